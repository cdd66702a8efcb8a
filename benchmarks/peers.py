"""Other planners, set up as a user of each would."""

import math
import time

import casadi as ca
import numpy as np
import toppra
from ompl import base as ob
from ompl import geometric as og
from ompl import util as ou
from scipy import ndimage

from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.world.terrain.surfaces import Bounds

ou.setLogLevel(ou.LogLevel.LOG_NONE)
ou.RNG.setSeed(1)


def edge_rows(machine, margin):
    normals, offsets = machine.support.edges
    zeros = np.zeros((len(offsets), 1))
    return np.c_[zeros, zeros, offsets - margin, -normals[:, 1], normals[:, 0], zeros]


def plain_ipopt(machine, load, up, goal, reduced, intervals=30):
    """Multiple shooting with a free final time. Returns a call that gives the duration or None."""
    directions = machine.reduced.directions if reduced else np.eye(len(goal))
    target = np.linalg.lstsq(directions, goal - machine.home, rcond=None)[0]
    problem, size = ca.Opti(), len(target)
    duration, r = problem.variable(), problem.variable(size, intervals + 1)
    rate, push = problem.variable(size, intervals + 1), problem.variable(size, intervals)
    step, base = duration / intervals, np.r_[GRAVITY * up, np.zeros(6), load]
    rows = edge_rows(machine, 0.01) / (machine.mass * GRAVITY)
    for k in range(intervals):
        problem.subject_to(r[:, k + 1] == r[:, k] + step * rate[:, k] + step**2 / 2 * push[:, k])
        problem.subject_to(rate[:, k + 1] == rate[:, k] + step * push[:, k])
        q = machine.home + directions @ r[:, k]
        qd = directions @ rate[:, k]
        qdd = directions @ push[:, k]
        problem.subject_to(
            rows @ machine.dynamics.wrench.function(ca.vertcat(q, qd, qdd, base)) >= 0
        )
        if np.isfinite(machine.effort).any():
            efforts = machine.dynamics._efforts.function(ca.vertcat(q, qd, qdd, base))
            problem.subject_to(problem.bounded(-1, efforts / np.minimum(machine.effort, 1e12), 1))
        if np.isfinite(machine.pump_flow):
            oil = problem.variable(len(goal))
            problem.subject_to([oil >= qd * machine.flow[0] / machine.pump_flow, ca.sum1(oil) <= 1])
            problem.subject_to(oil >= -qd * machine.flow[1] / machine.pump_flow)
        for joint in np.nonzero(directions.any(axis=1))[0]:
            problem.subject_to(
                problem.bounded(machine.lower[joint], q[joint], machine.upper[joint])
            )
            for value, limit in ((qd, machine.speed), (qdd, machine.acceleration)):
                problem.subject_to(problem.bounded(-limit[joint], value[joint], limit[joint]))
    problem.subject_to(
        [r[:, 0] == 0, r[:, -1] == target, rate[:, 0] == 0, rate[:, -1] == 0, duration >= 0.1]
    )
    problem.minimize(duration)
    problem.solver("ipopt", {"expand": True, "print_time": False}, {"print_level": 0, "sb": "yes"})
    solve = problem.to_function("swing", [duration, r], [duration])
    return lambda: float(solve(5.0, np.outer(target, np.linspace(0, 1, intervals + 1))))


def toppra_line(machine, load, up, goal, with_zmp):
    """The duration of the straight joint path, or None if it cannot be timed."""
    path = toppra.SplineInterpolator([0, 1], [machine.home, goal])
    constraints = [
        toppra.constraint.JointVelocityConstraint(np.c_[-machine.speed, machine.speed]),
        toppra.constraint.JointAccelerationConstraint(
            np.c_[-machine.acceleration, machine.acceleration]
        ),
    ]
    if with_zmp:
        rows = edge_rows(machine, 0.0) / (machine.mass * GRAVITY)
        base = np.r_[GRAVITY * up, np.zeros(6)]
        constraints.append(
            toppra.constraint.SecondOrderConstraint(
                lambda q, qd, qdd: machine.dynamics.inertial_wrench(q, qd, qdd, base, load)[0],
                lambda _: -rows,
                lambda _: np.zeros(len(rows)),
                len(goal),
            )
        )
    grid = np.linspace(0, 1, 200)
    motion = toppra.algorithm.TOPPRA(
        constraints, path, grid, parametrizer="ParametrizeConstAccel"
    ).compute_trajectory(0, 0)
    return None if motion is None else float(motion.duration)


def rrt_connect(scenario, limit=10.0, radius=3.0, simplifying=1.0):
    """The length of OMPL's Reeds-Shepp path, checked at rest every 0.5 m with the arm at home.

    Also the time (s) to find it, which leaves out OMPL's own simplifier. The length is after that.
    """
    began = time.perf_counter()
    start, goal = scenario.request.start, scenario.request.goal
    box = Bounds.around((start.x, goal.x), (start.y, goal.y), 60)
    stands = _static_check(scenario, box)
    space, bounds = ob.ReedsSheppStateSpace(radius), ob.RealVectorBounds(2)
    for axis, (low, high) in enumerate(((box.west, box.east), (box.south, box.north))):
        bounds.setLow(axis, low)
        bounds.setHigh(axis, high)
    space.setBounds(bounds)
    setup = og.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: stands(state.getX(), state.getY(), state.getYaw()))
    setup.getSpaceInformation().setStateValidityCheckingResolution(0.5 / space.getMaximumExtent())
    bearing = math.atan2(goal.y - start.y, goal.x - start.x)
    headings = [bearing + turn * math.pi / 8 for turn in sorted(range(-7, 9), key=abs)]
    heading = next((yaw for yaw in headings if stands(goal.x, goal.y, yaw)), bearing)
    ends = [space.allocState(), space.allocState()]
    for state, (x, y, yaw) in zip(
        ends, ((start.x, start.y, start.yaw), (goal.x, goal.y, heading)), strict=True
    ):
        state.setX(x)
        state.setY(y)
        state.setYaw((yaw + math.pi) % math.tau - math.pi)
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(og.RRTConnect(setup.getSpaceInformation()))
    setup.solve(limit)
    seconds = time.perf_counter() - began
    if not setup.haveExactSolutionPath():
        return None, seconds
    if simplifying:
        setup.simplifySolution(simplifying)
    return setup.getSolutionPath().length(), seconds


def _static_check(scenario, box):
    """Margin, friction, roughness and centre line for one pose, as lean as plain NumPy allows."""
    machine, safety, support = scenario.machine, scenario.request.safety, scenario.machine.support
    cells = scenario.terrain.cells(box, 8)
    spline = ndimage.spline_filter(np.nan_to_num(cells.heights))
    centre = machine.centre_of_mass(machine.home, machine.loads(scenario.request.payload)[0])[0]
    contacts, (normals, offsets) = len(support.contacts), support.edges
    points = np.r_[support.contacts, support.hull_samples(0.5)]
    terms = np.c_[np.ones(len(points)), points]
    fit = np.linalg.pinv(terms[:contacts])

    def stands(x, y, yaw):
        cos, sin, shrink = math.cos(yaw), math.sin(yaw), np.ones(2)
        for count in (contacts, len(points)):
            places = (points[:count] * shrink) @ ((cos, sin), (-sin, cos)) + (x, y)
            index = ((places - cells.origin) / cells.size).T
            heights = ndimage.map_coordinates(spline, index, cval=np.nan, prefilter=False)
            plane = fit @ heights[:contacts]
            rise = plane[1:] / shrink
            shrink = 1 / np.hypot(1, rise)
            if math.isnan(plane[0]):
                return False
        grade, zmp = math.hypot(*rise), centre[:2] - centre[2] * rise
        band = support.size[1] * max(0.5 - 0.4 * math.degrees(math.atan(grade)) / 45, 0.1)
        return bool(
            grade <= (safety.friction or math.inf)
            and (not safety.centre_line or abs(zmp[1]) <= band)
            and (offsets - normals @ zmp).min() >= safety.margin
            and np.abs(heights - terms @ plane).max() <= safety.max_roughness * math.hypot(1, grade)
        )

    return stands
