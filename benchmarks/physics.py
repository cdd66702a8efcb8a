"""The closed loop in MuJoCo, which shares no contact code with the planner."""

from collections import defaultdict

import numpy as np
from cases import TREE, plain_swing, play
from soil_run import FIRM, HARD, quaternion

import zmp_planner as zp
from benchmarks.common import on_all_cores, reference_planner, spread, table, true_lag
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.planning.request import environment_of, joint_ends, loaded_machine_of
from zmp_planner.simulation.in_mujoco import PERIOD, MujocoSimulator
from zmp_planner.simulation.simulate import TIPPED_DEG, against_ground
from zmp_planner.soil.ground_models import grip
from zmp_planner.terrain.surfaces import Bounds

_SWINGS = 50
_POSE_NOISE = (0.02, 0.02, 0.004)
_LONGEST = 900  # s


def run(routes):
    results = defaultdict(list)
    for found in (*on_all_cores(_drive, routes), *on_all_cores(_swing, range(_SWINGS))):
        for name, figures in found.items():
            results[name].append(figures)
    rows = []
    for name, runs in results.items():
        arrived, tilts = zip(*runs, strict=True)
        rollovers = sum(tilt > TIPPED_DEG for tilt in tilts)
        rows.append((name, len(runs), sum(arrived), rollovers, spread(tilts, digits=1)))
    table("MuJoCo", ("Motion", "Runs", "Arrived", "Rollovers", "Tilt (deg), median / worst"), rows)


def _swing(seed):
    """Slope, direction and slews are drawn again until both ends keep the default rules."""
    rng, planner = np.random.default_rng(seed), reference_planner()
    while True:
        terrain = zp.Plane(rng.uniform(14, 26), rng.uniform(0, 360))
        first, last = rng.uniform(-np.pi, np.pi, 2)
        start, goal = zp.State(joints={"slew": first}), zp.Manipulation({"slew": last})
        request = zp.Request(start, goal, TREE, zp.Safety(soil="firm"))
        if (plan := planner.plan(terrain, request)).ok and not plan.recovery_time:
            break
    motions = {
        "swings on firm soil, planned": trajectory_of(plan),
        "the same, slewing at the limits": plain_swing(planner.machine, first, last),
    }
    outcomes = {name: play(planner.machine, terrain, request, it) for name, it in motions.items()}
    return {
        name: (not (outcome.stopped or outcome.left_at or outcome.tipped), outcome.tilt_deg.max())
        for name, outcome in outcomes.items()
    }


def _drive(path):
    scenario, found = zp.load_scenario(path), {}
    for name, stiffness in (("firm", FIRM), ("hard", HARD)):
        pilot, miss, tilt = _pilot_in_mujoco(scenario, stiffness, true_lag(sum(path.name.encode())))
        if miss is None:
            break
        arrived = pilot.state == "ARRIVED" and miss <= 0.5 and tilt <= TIPPED_DEG
        if not arrived:
            print(
                f"- {path.stem} on {name}: tilt {tilt:.0f}, {miss:.2f} m short; {pilot.reason}",
                flush=True,
            )
        found[f"drives on {name} soil"] = arrived, tilt
    return found


def _pilot_in_mujoco(scenario, stiffness, lag):
    """The pilot, how far (m) from the goal it ended, and the most tilt. No plan gives None."""
    machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
    start, goal, names = request.start, request.goal, machine.joint_names
    scene = environment_of(terrain, request).scene(
        loaded_machine_of(machine, terrain, request),
        Bounds.around((start.x, goal.x), (start.y, goal.y), 120),
    )
    place, q = np.array([start.x, start.y, start.yaw]), joint_ends(machine, request)[0]
    world = MujocoSimulator(scene, place, q, stiffness, grip(request.safety.friction), lag)
    pilot, rng = zp.Pilot(machine, terrain, request), np.random.default_rng(0)
    poses, resting = [], 0.0
    while resting < 2 and world.time < _LONGEST and world.pose()[2, 2] > 0.2:
        measured = world.measure()
        joints = dict(zip(names, measured.q, strict=True))
        state = zp.State(*rng.normal(measured.pose, _POSE_NOISE), joints)
        poses.append(world.pose())
        command = pilot.step(world.time, state, quaternion(poses[-1]))
        if len(poses) == 1 and not pilot.plan.ok:
            return pilot, None, None
        targets = np.array([command.joints[name] for name in names])
        world.advance(command.speed, command.turn_rate, lambda _, targets=targets: targets)
        resting += PERIOD * (pilot.state in ("ARRIVED", "STOPPED"))
    tilt, _ = against_ground(scene, world.pads.ends.reshape(-1, 2), np.array(poses))
    return pilot, float(np.hypot(*(poses[-1][:2, 3] - (goal.x, goal.y)))), float(tilt.max())
