"""Statuses and exceptions, shared by the library, the plan file and ROS."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum


class Status(StrEnum):
    """The outcome of a request."""

    OK = "OK"
    INVALID_REQUEST = "INVALID_REQUEST"
    NO_MAP = "NO_MAP"
    STALE_STATE = "STALE_STATE"
    FRAME_ERROR = "FRAME_ERROR"
    START_OFF_MAP = "START_OFF_MAP"
    GOAL_OFF_MAP = "GOAL_OFF_MAP"
    START_UNSTABLE = "START_UNSTABLE"
    GOAL_UNSTABLE = "GOAL_UNSTABLE"
    NO_PATH = "NO_PATH"
    TIMEOUT = "TIMEOUT"
    CANCELLED = "CANCELLED"


class ZmpPlannerError(Exception):
    """The root of every error that this package raises on purpose."""


class InputError(ZmpPlannerError, ValueError):
    """A file, message or argument that cannot be used. The text names the cause."""


class Refusal(ZmpPlannerError):
    """Planning ends without a motion. `Planner.plan` turns this into a failed plan."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


@contextmanager
def unless_no_path() -> Iterator[None]:
    """Go on after the block if it finds no path, so that another way can be tried."""
    try:
        yield
    except Refusal as refusal:
        if refusal.status is not Status.NO_PATH:
            raise


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest correction."""
    names = list(known)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f"; did you mean {close[0]!r}?" if close else "."
    return InputError(f"unknown {kind} {name!r}{hint} Known: {', '.join(names) or 'none'}")


def require_range(name: str, value: float, low: float = -1e9, high: float = 1e9) -> None:
    """Refuse a number that is not finite or lies outside [low, high]."""
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}; it must be a finite number")
    if value < low:
        raise InputError(f"{name} is {value:g}; it must be at least {low:g}")
    if value > high:
        raise InputError(f"{name} is {value:g}; it must be at most {high:g}")


def require_radians(name: str, value: float, largest: float = 4 * math.pi + 1e-6) -> None:
    """Refuse an angle so large that it was most likely written in degrees."""
    require_range(name, value)
    if abs(value) > largest:
        raise InputError(
            f"{name} is {value:g}, which looks like degrees; give radians "
            f"({math.radians(value):.4f})"
        )


class Problems:
    """Gathers the errors of several steps, so that all can be mended at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except SeveralProblems as error:
            self.found += error.problems
        except InputError as error:
            self.found.append(str(error))

    def settle(self, source: str = "") -> None:
        """Raise if there are any. Each that does not begin with `source` is made to."""
        if self.found:
            named = [
                each if each.startswith(source) else f"{source}: {each}" for each in self.found
            ]
            raise SeveralProblems(list(dict.fromkeys(named)))


class SeveralProblems(InputError):
    def __init__(self, problems: list[str]) -> None:
        super().__init__("; also, ".join(problems))
        self.problems = problems

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return SeveralProblems, (self.problems,)
