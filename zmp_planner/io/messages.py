"""This package's own messages, read from ROS or from a bag."""

from typing import Any

import numpy as np

from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload


def decode_payload(message: Any) -> Payload:
    """The load in a `zmp_planner/Payload`, in which zeros stand for what is not given.

    Older bags lack the later fields.
    """

    def given(name: str) -> Any:
        values = getattr(message, name, ())
        return tuple(values) if any(values) else None

    size, offset = given("size"), given("box_offset")
    return Payload(
        float(message.mass),
        given("com") or Payload.com,
        given("inertia") or Payload.inertia,
        given("mass_range"),
        size,
        tuple(np.add(message.com, offset or 0.0)) if size or offset else None,
        float(getattr(message, "max_tilt_deg", 0)) or None,
        given("upright") or Payload.upright,
        float(getattr(message, "hang", 0)) or None,
        given("hang_range"),
        float(getattr(message, "sway_deg", Payload.sway_deg)),
        float(getattr(message, "bunk_mass", 0)),
    )


def decode_load(message: Any) -> Load:
    """What a `zmp_planner/PayloadState` says that the machine holds. Older bags have no doubt."""
    others = map(decode_payload, getattr(message, "alternative", ()))
    return Load(decode_payload(message.payload), next(others, None))
