"""YAML read by what each key means, not by how its value happens to be spelt.

`1e3`, `1000` and `"1000.0"` are the same number. An unknown or repeated key is an error, since a
misspelt safety setting must never be ignored.
"""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from zmp_planner.errors import InputError, SeveralProblems, unknown_name
from zmp_planner.io.files import MEGABYTE, read_text

FORMAT = 1
_MAX_SIZE = 8 * MEGABYTE
_MAX_DEPTH = 50
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class LocatedError(InputError):
    """Already names its file and line."""


@dataclass(frozen=True)
class Entry:
    """A value in a file, which knows where it stands."""

    node: yaml.Node
    file: Path
    name: str = ""

    def error(self, problem: object) -> LocatedError:
        where = f"{self.file}, line {self.node.start_mark.line + 1}"
        return LocatedError(
            f"{where}: {self.name}: {problem}" if self.name else f"{where}: {problem}"
        )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this entry's place to an error that has none."""
        try:
            yield
        except LocatedError:
            raise
        except SeveralProblems as error:
            place = Entry(self.node, self.file)
            located = (
                each if str(self.file) in each else place.error(each) for each in error.problems
            )
            raise SeveralProblems([str(each) for each in located]) from error
        except InputError as error:
            raise Entry(self.node, self.file).error(error) from error

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_text(self) -> bool:
        return isinstance(self.node, yaml.ScalarNode) and not self.is_null

    @property
    def is_null(self) -> bool:
        return isinstance(self.node, yaml.ScalarNode) and self.node.value.lower() in (
            "",
            "~",
            "null",
        )

    def mapping(self) -> dict[str, Entry]:
        """With any keys."""
        if self.is_null:
            return {}
        if not self.is_mapping:
            raise self.error("expected keys and values")
        entries = {}
        for key_node, value in self.node.value:
            key = Entry(key_node, self.file, self.name)
            if (text := key.text()) in entries:
                raise key.error(f"the key {text!r} is repeated")
            entries[text] = Entry(value, self.file, f"{self.name}.{text}".lstrip("."))
        return entries

    def fields(
        self,
        required: Iterable[str] = (),
        optional: Iterable[str] = (),
        retired: Container[str] = (),
    ) -> dict[str, Entry]:
        """With these keys only. `retired` ones are read from old files, and never suggested."""
        entries, required = self.mapping(), list(required)
        known = [*required, *optional]
        for key, entry in entries.items():
            if key not in known and key not in retired:
                raise Entry(entry.node, self.file, self.name).error(unknown_name("key", key, known))
        if missing := [key for key in required if key not in entries]:
            raise self.error(f"{missing[0]!r} is missing")
        return entries

    def items(self) -> list[Entry]:
        if self.is_null:
            return []
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error("expected a list")
        return [
            Entry(node, self.file, f"{self.name}[{k}]") for k, node in enumerate(self.node.value)
        ]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value")
        return str(self.node.value).strip()

    def number(self) -> float:
        text = self.text().replace("\N{MINUS SIGN}", "-")
        if not text:
            raise self.error("this is blank; it needs a finite number")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            raise self.error(f"{self.text()!r} is not a finite number")
        return value

    def number_or_none(self) -> float | None:
        """Only a written `null` turns a rule off: a value left blank may be a slip."""
        return None if self.is_null and self.text() else self.number()

    def integer(self) -> int:
        if not (value := self.number()).is_integer():
            raise self.error(f"{value:g} is not a whole number")
        return int(self.text()) if self.text().isdecimal() else int(value)

    def truth(self) -> bool:
        if self.text().lower() not in _TRUTH:
            raise self.error(f"{self.text()!r} is neither true nor false")
        return _TRUTH[self.text().lower()]

    def numbers(self, count: int | None = None) -> tuple[float, ...]:
        values = tuple(item.number() for item in self.items())
        if count is not None and len(values) != count:
            raise self.error(f"expected {count} numbers, not {len(values)}")
        return values

    def named_numbers(self) -> dict[str, float]:
        return {key: entry.number() for key, entry in self.mapping().items()}

    def path(self) -> Path:
        """Relative to the file that names it."""
        if not self.text():
            raise self.error("expected a path")
        return self.file.parent / Path(self.text().replace("\\", "/")).expanduser()


def read_document(
    path: Path, required: Iterable[str], optional: Iterable[str]
) -> tuple[Entry, dict[str, Entry]]:
    """A file's top entry and its fields. `format` is always allowed."""
    text = read_text(path, _MAX_SIZE)
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_DEPTH:
                raise InputError(f"{path} is nested more than {_MAX_DEPTH} deep")
        node = yaml.compose(text, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: this is not valid YAML: {error.problem}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if node is None:
        raise InputError(f"{path} is empty")
    top = Entry(node, path)
    if (version := top.mapping().get("format")) is not None and version.integer() != FORMAT:
        raise version.error(f"this release reads format {FORMAT}, not {version.text()}")
    return top, top.fields(required, ["format", *optional])
