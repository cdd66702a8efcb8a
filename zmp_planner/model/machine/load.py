"""What the machine is known to hold, which is one of two payloads while it grips or lets go."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from zmp_planner.errors import Refusal, Status
from zmp_planner.model.machine.payload import MOST_SWAY_DEG, Payload
from zmp_planner.model.machine.pendulum import DRIVING_SWAY


@dataclass(frozen=True)
class Load:
    """The machine holds `payload`, or else `alternative` if there is one.

    A job gives it an alternative as it begins to wait at a pick or a place. That stays until the
    job proceeds or the payload is set, whatever ends or restarts meanwhile.
    """

    payload: Payload = field(default_factory=Payload)
    alternative: Payload | None = None

    def __post_init__(self) -> None:
        if self.alternative == self.payload:
            object.__setattr__(self, "alternative", None)

    @property
    def cases(self) -> tuple[Payload, ...]:
        """Each payload that it may be."""
        return (self.payload,) if self.alternative is None else (self.payload, self.alternative)

    @property
    def remarks(self) -> list[str]:
        """What a caller has to be told of it, if it is in doubt."""
        if self.alternative is None:
            return []
        return [
            f"the machine holds either {_in_words(self.payload)} or "
            f"{_in_words(self.alternative)}, until the job proceeds or the payload is set"
        ]

    @property
    def can_be_planned_for(self) -> bool:
        """Whether one payload stands for all its cases. They may only differ in what is held."""
        bunks = {each.bunk_mass for each in self.cases}
        return len(bunks) == 1 and sum(each.has_mass for each in self.cases) <= 1

    def to_plan_for(self) -> Payload:
        """The payload whose plans suit every case. Raises a `Refusal` if there is none."""
        if self.alternative is None:
            return self.payload
        if not self.can_be_planned_for:
            raise Refusal(Status.STALE_STATE, "no plan suits both of the loads that may be held")
        held = max(self.cases, key=lambda each: each.heaviest)
        sway_deg = max(each.sway_deg for each in self.cases)
        return replace(held, mass_range=(0.0, held.heaviest), sway_deg=sway_deg)

    def after_a_stop(self) -> Load:
        """With the sway that a stop may add to what hangs, where nothing measures that."""
        more = math.degrees(DRIVING_SWAY)
        cases = (
            replace(each, sway_deg=min(each.sway_deg + more, MOST_SWAY_DEG)) for each in self.cases
        )
        return Load(*cases)


def _in_words(payload: Payload) -> str:
    held = f"{payload.mass or payload.heaviest:g} kg" if payload.has_mass else "nothing"
    return f"{held} with {payload.bunk_mass:g} kg in the bunk" if payload.bunk_mass else held
