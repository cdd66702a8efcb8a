"""Statuses and exceptions, shared by the library, the plan file and ROS."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from typing import Any

import numpy as np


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


class NotYet(Refusal):
    """An input has yet to arrive. A request may wait for it, for up to `patience` seconds."""

    def __init__(self, status: Status, message: str, patience: float = math.inf) -> None:
        super().__init__(status, message)
        self.patience = patience


class InternalError(Refusal):
    """An error that was not raised on purpose. It is this one's `__cause__`."""


def refusal_of(error: Exception) -> Refusal:
    """What a caller is told of any error."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError):
        return Refusal(Status.INVALID_REQUEST, str(error))
    refusal = InternalError(Status.NO_PATH, f"internal error: {error!r}")
    refusal.__cause__ = error
    return refusal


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
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f"; did you mean {close[0]!r}?" if close else "."
    return InputError(f"unknown {kind} {name!r}{hint} Known: {', '.join(names) or 'none'}")


def wrong_type(name: str, value: object, wanted: str) -> InputError:
    """The error for an argument that is not what is `wanted`, such as "a number"."""
    return InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def require_type(name: str, value: object, *kinds: type) -> None:
    """Refuse what is none of these kinds."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds).replace("NoneType", "None")
        raise wrong_type(name, value, f"of type {wanted}")


def items_of(name: str, values: Any, wanted: str) -> tuple[Any, ...]:
    """What a list, tuple, array or iterator holds. Anything else is refused."""
    if not isinstance(values, str | bytes | Mapping):
        try:
            return tuple(values)
        except TypeError:
            pass
    raise wrong_type(name, values, wanted)


def numbers_of(name: str, values: Any) -> tuple[float, ...]:
    """A sequence of finite numbers, as floats."""
    items = items_of(name, values, "a sequence of numbers")
    for item in items:
        require_range(name, item, -math.inf, math.inf)
    return tuple(map(float, items))


def axis_of(name: str, values: Any) -> tuple[float, ...]:
    """Three finite numbers that give a direction."""
    if len(axis := numbers_of(name, values)) != 3 or not 0 < math.hypot(*axis) < math.inf:
        raise InputError(f"{name} has to be an axis, such as [0, 0, 1], not {list(axis)}")
    return axis


def require_range(name: str, value: float, low: float = -1e9, high: float = 1e9) -> None:
    """Refuse what is no number, is not finite, or lies outside [low, high]."""
    try:
        is_finite = math.isfinite(value) and not getattr(value, "ndim", 0)
    except (TypeError, ValueError, OverflowError):
        raise wrong_type(name, value, "a number") from None
    if not is_finite:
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
        """Note an `InputError` from the block, and go on after it."""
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
    """An `InputError` with each of its causes listed in `problems`."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__("; also, ".join(problems))
        self.problems = problems

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return SeveralProblems, (self.problems,)


def require_truth(name: str, value: object) -> None:
    """Raises `InputError` for anything but True and False."""
    if not isinstance(value, int | np.bool_):
        raise wrong_type(name, value, "True or False")
