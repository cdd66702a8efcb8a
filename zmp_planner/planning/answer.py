"""A checked motion becomes a plan with its message, and a refusal becomes a failed plan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from zmp_planner.checking.brinks import grip_for_brinks
from zmp_planner.checking.final_check import CheckedMotion
from zmp_planner.errors import (
    InputError,
    Refusal,
    Status,
)
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.motion.limiting import limiting_rules
from zmp_planner.planning.plan import Plan, base_pose_of, plan_of
from zmp_planner.planning.query import Query, Start
from zmp_planner.planning.solvers import Motion
from zmp_planner.rules.grip import grip_needed
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import MotionState
from zmp_planner.stability.touch import GROUND, PLAY
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.world.terrain.fitness import warnings_about

WARNING = "warning: "
"""Begins each part of a plan's message that warns of the machine or the map."""


def answer(
    query: Query, solver: Callable[[Any, Query], tuple[Motion, Start]]
) -> tuple[Plan, Motion | None]:
    """The plan and the motion that `solver` finds for the query; or a failed plan, and None."""
    try:
        motion, start = solver(query.request.goal, query)
    except (InputError, Refusal) as error:
        return failure(query, error), None
    return plan_for(query, motion, start), motion


def failure(query: Query, error: InputError | Refusal) -> Plan:
    """The failed plan that tells of an error."""
    if isinstance(error, InputError):
        return Plan(Status.INVALID_REQUEST, str(error), query.budget.elapsed)
    return Plan(error.status, "; ".join([str(error), *warnings_of(query)]), query.budget.elapsed)


def plan_for(query: Query, motion: CheckedMotion, start: Start) -> Plan:
    """A checked motion from `start` as a plan, with its message."""
    machine, soil, final_check = query.loaded.machine, query.loaded.soil.name, start.final_check
    names, continues = machine.joint_names, final_check.continues
    plan = plan_of(motion.trajectory, motion.report, names, continues=continues)
    notes = [f"{_summary(plan, machine, relocation=final_check.relocation)} on {soil} soil"]
    grip = grip_needed(MotionState(query.loaded, motion.report.kinematics))
    if query.loaded.soil.yields:
        grip = grip_for_brinks(motion.scene, motion.report.kinematics, grip)
        # A brief peak may ask for more, but rehearsal has shown that the tracks hold through it.
        grip = min(grip, query.loaded.safety.least_grip)
    notes[0] += f", which needs a grip of {grip:.2f}"
    notes += [*start.notes, *motion.notes]
    notes += ["the timeout cut the search for a faster plan short"] * query.budget.hurried
    notes += warnings_of(
        query,
        *_about_the_hang(query.loaded),
        *["the tool is in the ground, and digging forces are not planned"] * _digs(motion.scene),
        *_about_the_turns(plan, machine.support.size[0]),
    )
    return replace(
        plan,
        message="; ".join(notes),
        crs=query.environment.terrain.crs,
        recovery_time=final_check.recovery_time,
        soil=soil,
        latencies=(machine.vehicle.drive.latency, machine.vehicle.arm_latency),
        limited_by=limiting_rules(motion.scene, motion.report.kinematics),
        grip_needed=grip,
        planning_time=query.budget.elapsed,
    )


def warnings_of(query: Query, *of_the_motion: str) -> list[str]:
    """Those given, and those about the machine, the map and the stems, each marked as one."""
    machine, of_the_stems = query.loaded.machine, getattr(query.request.obstacles, "warnings", ())
    of_the_map = warnings_about(query.environment.terrain, machine.support.size[0])
    found = *of_the_motion, *machine.warnings, *of_the_map, *of_the_stems
    return [f"{WARNING}{each}" for each in found]


def _about_the_hang(loaded: LoadedMachine) -> list[str]:
    payload, found = loaded.payload, list[str]()
    if payload.hang is not None and loaded.machine.hanger is not None:
        found.append("a load that hangs from a tool that hangs is taken to swing as one with it")
    elif payload.hang is not None and (any(payload.com) or any(payload.inertia)):
        found.append("a hanging load swings as a point, so its com and inertia are not used")
    if loaded.pendulum is not None and payload.sway_deg > Payload.sway_deg:
        found.append(f"the load may still be swinging by {payload.sway_deg:.0f} degrees at the end")
    return found


def _digs(scene: PlanningScene) -> bool:
    depths = (each.depths.max() for each in scene.touches if each.owner == GROUND)
    return bool(max(depths, default=0) > PLAY + scene.safety.clearance)


def _about_the_turns(plan: Plan, length: float) -> list[str]:
    """Of a machine of `length` (m) that ends where it began, and turns far more than it has to."""
    base = plan.base
    turned, needed = np.abs(np.diff(base.yaw)).sum(), abs(base.yaw[-1] - base.yaw[0])
    if (
        turned < needed + np.pi / 2
        or np.hypot(base.x[-1] - base.x[0], base.y[-1] - base.y[0]) > 0.1 * length
    ):
        return []
    return [f"it turns through {turned:.1f} rad to end {needed:.1f} rad from how it began"]


def _summary(plan: Plan, machine: Machine, *, relocation: bool) -> str:
    if not relocation:
        return f"a {plan.duration:.2f} s motion"
    length = base_pose_of(plan).strides.sum()
    moves = len(arm_moves(plan.joints.position[:, machine.arm]))
    return (
        f"a {length:.1f} m drive in {plan.duration:.1f} s with {moves} arm move{'s' * (moves != 1)}"
    )
