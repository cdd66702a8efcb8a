"""Read text as people save it, and write files whole or not at all."""

import codecs
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from zmp_planner.errors import InputError, wrong_type

MEGABYTE = 1 << 20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def path_of(path: str | os.PathLike[str]) -> Path:
    """A caller's path. Raises `InputError` for what is none."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise wrong_type("the path", path, "a string or a Path")
    return Path(path)


def read_bytes(path: Path, limit: int) -> bytes:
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


def read_text(path: Path, limit: int, fallback: str = "") -> str:
    """A file's text. Raises `InputError`.

    `fallback` is the encoding of a file that is not Unicode; by default that is an error.
    """
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback:
            return data.decode(fallback)
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 text; save it as UTF-8"
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file to write, which takes `path`'s place only if the block ends well."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # a pipe or a device, which must not be replaced
        return
    target = path.resolve()
    scratch = target.with_name(f".{target.stem}.{os.getpid()}{target.suffix}")
    try:
        if target.is_dir():
            raise InputError(f"{path} cannot be written: it is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error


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
