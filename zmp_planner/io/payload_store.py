"""The file in which the payload outlives the nodes."""

import fcntl
import json
import os
from dataclasses import asdict
from pathlib import Path

from zmp_planner.errors import InputError
from zmp_planner.io.files import read_text, replacing
from zmp_planner.machine.payload import Payload

_LARGEST = 100_000  # bytes


def read_payload(path: Path) -> tuple[int, Payload] | None:
    """The revision and the payload; None if there is no file. Raises `InputError`."""
    if not path.exists():
        return None
    try:
        stored = json.loads(read_text(path, _LARGEST))
        given = dict(stored["payload"])
        if not any(given.get("com", ())):  # as in the message that set it, zeros are not given
            given.pop("com", None)
        return int(stored["revision"]) % 2**32, Payload(**given)
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def write_payload(path: Path, revision: int, payload: Payload) -> None:
    """Unless the file holds a later revision. A power cut leaves the old one or the new."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if _stored_revision(path) < revision:
                with replacing(path) as scratch, scratch.open("w") as file:
                    json.dump({"revision": revision, "payload": asdict(payload)}, file, indent=2)
                    file.flush()
                    os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error


def _stored_revision(path: Path) -> int:
    try:
        return (read_payload(path) or (0,))[0]
    except InputError:
        return 0
