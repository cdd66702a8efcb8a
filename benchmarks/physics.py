"""The closed loop in MuJoCo, which shares no contact code with the planner."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from cases import DRY, TREE, plain_swing, play
from soil_run import SoilRun, quaternion

import zmp_planner as zp
from benchmarks.common import on_all_cores, reference_planner, spread, table, true_lag
from zmp_planner.planning.plan import trajectory_of
from zmp_planner.planning.request import environment_of, joint_ends, loaded_machine_of
from zmp_planner.simulation.in_mujoco import PERIOD, MujocoSimulator
from zmp_planner.simulation.simulate import TIPPED_DEG, against_ground
from zmp_planner.simulation.site import Localiser, Site
from zmp_planner.world.soil.ground_models import GROUND_MODELS
from zmp_planner.world.terrain.surfaces import Bounds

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


def planned_swing(machine, seed, load=TREE):
    """Slope, direction and slews are drawn again until both ends keep the default rules."""
    rng, planner = np.random.default_rng(seed), zp.Planner(machine)
    while True:
        terrain = zp.Plane(rng.uniform(14, 26), rng.uniform(0, 360))
        first, last = rng.uniform(-np.pi, np.pi, 2)
        start, goal = zp.State(joints={"slew": first}), zp.Manipulation({"slew": last})
        request = zp.Request(start, goal, load, DRY)
        if (plan := planner.plan(terrain, request)).ok and not plan.recovery_time:
            return zp.Scenario(machine, terrain, request), plan


def _swing(seed):
    planner = reference_planner()
    scenario, plan = planned_swing(planner.machine, seed)
    terrain, request, (first, last) = (
        scenario.terrain,
        scenario.request,
        plan.joints.position[[0, -1], 0],
    )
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
    vehicle = scenario.machine.vehicle.answering_in(true_lag(sum(path.name.encode())))
    for soil in ("firm", "hard"):
        done = pilot_in_mujoco(scenario, soil, vehicle)
        if done.refused:
            break
        if not done.arrived:
            print(
                f"- {path.stem} on {soil}: tilt {done.tilt:.0f}, {done.miss:.2f} m short; "
                f"{done.pilot.reason}",
                flush=True,
            )
        found[f"drives on {soil} soil"] = done.arrived, done.tilt
    return found


@dataclass
class MujocoRun(SoilRun):
    tilt: float = 0.0
    """The most, in degrees."""


def pilot_in_mujoco(scenario, soil, vehicle, site=None):
    """On the soil of that name at a `site`, with a machine that answers as `vehicle`."""
    machine, terrain, request = scenario.machine, scenario.terrain, scenario.request
    start, names, site = request.start, machine.joint_names, site or Site()
    end = request.goal.place or (start.x, start.y)
    scene = site.scene(
        environment_of(terrain, request),
        loaded_machine_of(machine, terrain, request),
        Bounds.around((start.x, end[0]), (start.y, end[1]), 120),
    )
    place, q = np.array([start.x, start.y, start.yaw]), joint_ends(machine, request)[0]
    world = MujocoSimulator(scene, place, q, GROUND_MODELS[soil], scene.safety.least_grip, vehicle)
    run, rng = MujocoRun(zp.Pilot(machine, terrain, request)), np.random.default_rng(0)
    poses, bends, resting, localiser = [], [], 0.0, Localiser(site)
    while resting < 2 and world.time < _LONGEST and world.pose()[2, 2] > 0.2:
        measured = world.measure()
        joints = dict(zip(names, measured.q, strict=True))
        pose = localiser.measure(world.time, measured.pose)
        state = zp.State(*rng.normal(pose, _POSE_NOISE), joints)
        poses.append(world.pose())
        bends.append(measured.q)
        command = run.pilot.step(world.time, state, quaternion(poses[-1]))
        run.plans = run.plans or [run.pilot.plan]
        targets = np.array([command.joints[name] for name in names])
        world.advance(
            command.speed, command.turn_rate, lambda _, q=targets: q, command.steering_angle
        )
        if run.pilot.state in ("ARRIVED", "STOPPED"):
            resting += PERIOD
        else:
            run.track.append(np.r_[measured.pose, measured.q])
            run.rotations.append(poses[-1][:3, :3])
            run.heights.append(poses[-1][2, 3])
    run.tilt = against_ground(scene, world.pads.ends[:, 0], np.array(poses), np.array(bends))[
        0
    ].max()
    run.rolled, run.miss = bool(run.tilt > TIPPED_DEG), math.dist(poses[-1][:2, 3], end[:2])
    return run
