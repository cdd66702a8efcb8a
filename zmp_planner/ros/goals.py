"""Goals from the messages that state them."""

from collections.abc import Callable
from typing import Any

from zmp_planner.errors import InputError, require_range, unknown_name
from zmp_planner.goals.goal import Goal
from zmp_planner.goals.job import MAX_STEPS, STEPS, Job, Pick, Place, Stow
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.goals.reach import Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.io.messages import decode_payload
from zmp_planner.ros import convert

Locate = Callable[[Any], list[float]]
"""Gives a stamped pose's x, y and yaw in the map."""


def decode_goal(message: Any, locate: Locate, step: int = 0) -> Goal:
    """That of a service's request or an action's goal; or only the job's `step` with that number.

    Raises `InputError` or a `Refusal`.
    """
    if not hasattr(message, "steps"):
        kinds = (("tool", "reach"), ("base_travel", "manipulation"), ("goal", "relocation"))
        return _step(next(kind for key, kind in kinds if hasattr(message, key)), message, locate)
    if step:
        try:
            return _step(message.steps[step - 1].kind, message.steps[step - 1], locate)
        except InputError as error:
            raise InputError(f"step {step}: {error}") from error
    require_range("the number of a job's steps", len(message.steps), 1, MAX_STEPS)
    steps = [decode_goal(message, locate, k + 1) for k in range(len(message.steps))]
    return Job(steps, message.keep_going, list(message.done))


def _step(kind: str, message: Any, locate: Locate) -> Goal:
    if kind not in STEPS:
        raise unknown_name("kind of step", kind, STEPS)
    if kind == "stow":
        return Stow()
    if kind == "manipulation":
        joints = convert.named_positions(message.joints)
        return Manipulation(joints, message.model or "auto", message.base_travel)
    if kind == "relocation":
        (x, y, yaw), via = locate(message.goal), [(each.x, each.y) for each in message.via]
        joints = convert.named_positions(message.joints)
        return Relocation(x, y, yaw if message.use_goal_yaw else None, joints, via)
    tool = message.tool
    x, y, yaw = locate(tool.goal)
    values: dict[str, Any] = {
        **({} if tool.obstacle and not tool.use_goal else {"x": x, "y": y}),
        **({"z": tool.z} if tool.use_z else {"height": tool.height}),
        "tolerance": tool.tolerance,
        "max_tilt_deg": tool.max_tilt_deg if tool.use_max_tilt else None,
        "upright": tool.upright.tolist(),
        "yaw": yaw if tool.use_goal_yaw else None,
        "grasp": decode_payload(tool.grasp) if tool.use_grasp else None,
        "drive": tool.drive,
        "obstacle": tool.obstacle,
    }
    if kind == "pick":
        return Pick(**values, any_order=message.any_order)
    return (Place if kind == "place" else Reach)(**values)
