"""Broken rules, in words."""

from __future__ import annotations

from dataclasses import dataclass

from zmp_planner.stability.rig import Rig

_WORDS = {
    "known_ground": "the machine is on or beside unknown ground, or off the map",
    "normal_force": "the machine leaves the ground",
    "margin": "the ZMP's margin is {margin:.2f} m, {by:.3f} m less than required",
    "margin_at_rest": "the ZMP's margin at rest is {margin:.2f} m, {by:.3f} m less than required",
    "friction": "the motion needs a friction {by:.3f} higher than allowed",
    "friction_at_rest": "standing needs a friction {by:.3f} higher than allowed",
    "roughness": "ground under the hull is {by:.3f} m rougher than allowed",
    "centre_line": "the ZMP at rest is {by:.3f} m too far from the centre line",
    "slope": "the slope is {by:.2f} degrees over the cap",
    "ground_clearance": "the arm or load is {by:.3f} m too close to the ground",
    "obstacle_clearance": "the machine or load is {by:.3f} m too close to an obstacle",
    "self_clearance": "the arm or load cuts {by:.3f} m into the machine",
    "payload_tilt": "the load leans {by:.2f} degrees more than allowed",
}
SAFETY_RULES = frozenset(_WORDS)
"""As opposed to the limits of the machine's motion."""
_WORDS |= {
    "sideways": "the base moves sideways, {by:.3f} m/s beyond what sampling explains",
    "at_rest": "the machine is not at rest at an end of the motion",
}


@dataclass(frozen=True)
class Violation:
    """The worst instant of one broken rule. `excess` is in the rule's own unit."""

    rule: str
    excess: float
    time: float
    first_time: float
    """When the rule is first broken."""
    message: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"


def describe(rig: Rig, rule: str, slack: float) -> str:
    """What a negative slack means."""
    words = _WORDS.get(rule, "the limit is exceeded by {by:.3g}")
    return words.format(by=-slack, margin=rig.safety.margin + slack)
