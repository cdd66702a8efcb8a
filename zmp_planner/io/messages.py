"""This package's own messages, read from ROS or from a bag."""

from typing import Any

import numpy as np

from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload


def decode_payload(message: Any) -> Payload:
    """The load in a `zmp_planner/Payload`, in which zeros stand for what is not given.

    Older bags lack the later fields.
    """
    centre = tuple(np.add(message.com, message.box_offset))
    upright, lengths = (getattr(message, key, ()) for key in ("upright", "hang_range"))
    return Payload(
        float(message.mass),
        tuple(message.com) if any(message.com) else Payload.com,
        tuple(message.inertia),
        tuple(message.mass_range) if any(message.mass_range) else None,
        tuple(message.size) if any(message.size) else None,
        centre if any(message.size) or any(message.box_offset) else None,
        float(message.max_tilt_deg) or None,
        tuple(upright) if any(upright) else Payload.upright,
        float(getattr(message, "hang", 0)) or None,
        tuple(lengths) if any(lengths) else None,
        float(getattr(message, "sway_deg", Payload.sway_deg)),
        float(getattr(message, "bunk_mass", 0)),
    )


def decode_load(message: Any) -> Load:
    """What a `zmp_planner/PayloadState` says that the machine holds. Older bags have no doubt."""
    others = map(decode_payload, getattr(message, "alternative", ()))
    return Load(decode_payload(message.payload), next(others, None))
