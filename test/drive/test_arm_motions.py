"""A drive's arm moves cost no more checks than they have to, and no fewer."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TREE, scene_for

import zmp_planner as zp
from zmp_planner.arm.planner import ArmProblem, plan_arm
from zmp_planner.budget import Budget
from zmp_planner.checking.fault import Fault
from zmp_planner.checking.final_check import FinalCheck
from zmp_planner.drive.arm_motions import ArmMotions
from zmp_planner.errors import Refusal


def test_an_arm_move_that_has_passed_close_by_is_checked_again_and_reused(machine):
    request = zp.Request(zp.State(), zp.Manipulation(), TREE, safety=zp.Safety(soil="firm"))
    scene, stem = scene_for(machine, zp.Plane(8), request), zp.Obstacle(0, 0, 0.3)
    motions, end = (
        ArmMotions(Budget(), np.random.default_rng(0)),
        machine.pose({"slew": 1.0}, machine.home),
    )

    def move(scene, x):
        return motions.at(scene, np.array([x, 0, 0]), machine.home, end, at_an_end=False)

    first, again = move(scene, 0.0), move(scene, 0.05)
    assert np.array_equal(first.position, again.position)
    assert (again.x == 0.05).all()
    x, y, _ = machine.tool_frames(
        np.zeros((1, 3)), np.eye(3)[None], first.position[[len(first) // 2]]
    )[0][0]
    blocked = scene_for(machine, zp.Plane(8), replace(request, obstacles=[replace(stem, x=x, y=y)]))
    other = move(blocked, 0.1)
    assert other is None or not np.array_equal(other.position, first.position)


def test_no_arm_motion_is_checked_twice(machine):
    """On open ground, each setting of the optimiser gives the same one."""
    request = zp.Request(zp.State(), zp.Manipulation(), safety=zp.Safety(soil="firm"))
    scene, seen = scene_for(machine, zp.Plane(), request), []

    def refuse(scene, motion, budget):
        seen.append(motion.position.round(2).tobytes())
        checked = FinalCheck()(scene, motion, budget)
        fault = Fault.of(zp.Violation("margin", 1, 0, 0, "refused"), checked.report.kinematics)
        return replace(checked, report=replace(checked.report, faults=(fault,)))

    end, pose = machine.pose({"slew": 1.0}, machine.home), scene.fit_base_pose(0, 0, 0)
    problem = ArmProblem(scene, pose, machine.home, end, "reduced", refuse)
    with pytest.raises(Refusal):
        plan_arm(problem, Budget(), np.random.default_rng(0), 4)
    assert len(set(seen)) == len(seen) == 4
