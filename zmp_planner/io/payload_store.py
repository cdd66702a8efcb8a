"""The file in which the payload outlives the nodes."""

import fcntl
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from zmp_planner.errors import InputError
from zmp_planner.io.files import read_text, replacing
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload

_LARGEST = 100_000  # bytes


def read_load(path: Path) -> tuple[int, Load] | None:
    """The revision and the load; None if there is no file. Raises `InputError`."""
    if not path.exists():
        return None
    try:
        stored = json.loads(read_text(path, _LARGEST))
        payload, other = _payload(stored["payload"]), stored.get("alternative")
        return int(stored["revision"]) % 2**32, Load(payload, other and _payload(other))
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def write_load(path: Path, revision: int, load: Load) -> None:
    """Unless the file holds a later revision. A power cut leaves the old one or the new."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if _stored_revision(path) < revision:
                with replacing(path) as scratch, scratch.open("w") as file:
                    json.dump({"revision": revision, **asdict(load)}, file, indent=2)
                    file.flush()
                    os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error


def _payload(stored: Any) -> Payload:
    given = dict(stored)
    if not any(given.get("com", ())):  # as in the message that set it, zeros are not given
        given.pop("com", None)
    return Payload(**given)


def _stored_revision(path: Path) -> int:
    try:
        return (read_load(path) or (0,))[0]
    except InputError:
        return 0
