"""Read text as people save it, and write files whole or not at all."""

import importlib
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

from bs4.dammit import UnicodeDammit

from zmp_planner.errors import InputError, wrong_type

MEGABYTE = 1 << 20
logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # or it complains of an empty file
_inputs: ContextVar[set[Path]] = ContextVar("inputs")


def path_of(path: str | os.PathLike[str]) -> Path:
    """A caller's path. Raises `InputError` for what is none."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise wrong_type("the path", path, "a string or a Path")
    return Path(path)


@contextmanager
def noting_inputs() -> Iterator[None]:
    """Within the block, `is_input` knows of every file that has been read."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    """For a file that is read by another library."""
    _inputs.get(set()).add(path)


def is_input(path: Path) -> bool:
    """Whether that file, by whatever name, has been read."""
    return path.is_file() and any(
        path.samefile(each) for each in _inputs.get(set()) if each.exists()
    )


def read_bytes(path: Path, limit: int) -> bytes:
    note_input(path)
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path} is {size / MEGABYTE:.0f} MB; the limit is {limit // MEGABYTE} MB"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error


def read_text(path: Path, limit: int) -> str:
    """A file's text, from Unicode or from what Windows saves. Raises `InputError`."""
    data = read_bytes(path, limit)
    encodings = [json.detect_encoding(data), "cp1252", "latin-1"]
    return UnicodeDammit(data, user_encodings=encodings).unicode_markup or ""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file to write, which takes `path`'s place only if the block ends well."""
    target = path.resolve()
    scratch = target.with_name(f".{target.stem}.{os.getpid()}{target.suffix}")
    try:
        if target.is_dir():
            raise InputError(f"{path} cannot be written: it is a folder")
        if path.exists() and not path.is_file():
            yield path  # a pipe or a device, which must not be replaced
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from error


def optional(module: str, extra: str, purpose: str, package: str = "") -> ModuleType:
    """Import a library that only some commands need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with this package's "
            f"`{extra}` and `all` extras: pip install {package or module.partition('.')[0]}"
        ) from error


def printable(text: str) -> str:
    """Users' text stays text: a control character in it must not reach a terminal or a file."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
