"""The time that a request may take, and the means to cancel and watch it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal, Status

TIMEOUT = 30.0
"""The usual one (s)."""
_MOST_EFFORT = 100  # times the usual


@dataclass
class Budget:
    """The time that one request may take.

    Long loops call `check`, so that a deadline or a cancellation reaches into them.
    """

    timeout: float = float("inf")
    cancel: threading.Event | None = None
    progress: Callable[[str], None] | None = None
    stage: str = "starting"
    began: float = field(default_factory=time.perf_counter)
    hurried: bool = False
    """Whether the deadline made a planner settle for less than it would have tried."""
    reached: list[Array] = field(default_factory=list)
    """Places (N, 2) that the search has got to from the start, to show if it fails."""
    effort: float = float("inf")
    """What a search may still spend before it gives up.

    It is in seconds on a common core, but is counted and not timed, so that it is the same in
    every run.
    """
    thoroughness: float = 1.0
    """The share of the usual effort that it is allowed."""
    spent_before: float = 0.0
    """The seconds of the caller's timeout that earlier work has taken."""

    @property
    def elapsed(self) -> float:
        """The wall time (s) since the request began."""
        return time.perf_counter() - self.began

    @property
    def remaining(self) -> float:
        return self.timeout - self.elapsed

    @property
    def is_short(self) -> bool:
        """Whether a checked plan in hand is now worth more than a better one later."""
        return self.remaining < 4 * self.elapsed

    @property
    def is_spent(self) -> bool:
        return bool(self.effort <= 0)

    def allow(self, effort: float) -> None:
        """Give the search that much `effort` (s) from now on, as it is `scaled`."""
        self.effort = self.scaled(effort)

    def scaled(self, effort: float) -> float:
        """A usual `effort` (s), and so much more as the timeout is longer than usual."""
        longer = min(max(self.timeout / TIMEOUT, 1), _MOST_EFFORT)
        return float(effort * longer * self.thoroughness)

    def check(self) -> None:
        """Raise a `Refusal` if the request is cancelled or out of time."""
        if self.cancel is not None and self.cancel.is_set():
            raise Refusal(Status.CANCELLED, f"cancelled while {self.stage}")
        if self.remaining <= 0:
            given = self.timeout + self.spent_before
            raise Refusal(Status.TIMEOUT, f"no plan within {given:g} s: still {self.stage}")

    def enter(self, stage: str) -> None:
        """Name the work that begins now."""
        self.stage = stage
        if self.progress is not None:
            self.progress(stage)
        self.check()
