"""Loads, ground and motions that tests and benchmarks share."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import yaml
from scipy import ndimage

import zmp_planner as zp
from zmp_planner.drive.traversability.standing import standable_share
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.rules.slack import least_slack, rest_slacks
from zmp_planner.simulation.simulate import simulate
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.terrain.surfaces import Bounds

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
MACHINES = ROOT / "zmp_planner/machines"
RELEASED = ROOT / "test/release"
SHARED = ROOT.parent / "shared"
TREE = zp.Payload(4000, (0, 0, 2.4), (14400, 14400, 250))
BARE = zp.Safety(margin=0, friction=None, soil="ideal")
IDEAL = zp.Safety(soil="ideal")
DRY = zp.Safety(soil="firm", grip=1.05, height_error=0.05)
"""Good ground, well surveyed."""
ORDINARY = zp.Safety(soil="firm", grip=0.6, height_error=0.08)
SWUNG = {"slew": np.pi / 2, "boom": -0.7, "stick": -np.pi + 1.4, "head_pitch": np.pi / 2 - 0.7}


@cache
def example(name):
    scenario = zp.load_scenario(EXAMPLES / f"{name}.yaml")
    return scenario, zp.Planner(scenario.machine).plan(scenario.terrain, scenario.request)


def on_ideal_ground(path):
    """A scenario file, with the paper's ground in place of its soil."""
    scenario = zp.load_scenario(path)
    return replace(scenario, request=replace(scenario.request, safety=IDEAL))


def sampled(height, half=40.0, cell=0.5, **more):
    """A map of `height(x, y)` around the origin."""
    axis = np.arange(-half, half + cell / 2, cell)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    layers = {name: layer(x, y) for name, layer in more.items()}
    return zp.ElevationMap(height(x, y) + 0 * x, (-half, -half), cell, **layers)


def hills(seed, relief=2.0, origin=(-60.0, -60.0)):
    """120 m of rolling, bumpy ground."""
    noise = np.random.default_rng(seed).normal(size=(2, 121, 121))
    broad, bumps = (
        ndimage.gaussian_filter(layer, sigma) for layer, sigma in zip(noise, (9, 1.2), strict=True)
    )
    return zp.ElevationMap(relief * broad / broad.std() + 0.05 * bumps / bumps.std(), origin, 1.0)


def scene_for(machine, terrain, request=None, half=20.0):
    request = request or zp.Request(zp.State(), zp.Manipulation())
    bounds = Bounds.around(request.start.x, request.start.y, half)
    return environment_of(terrain, request).scene(
        loaded_machine_of(machine, terrain, request), bounds
    )


def trapezoid(distance, speed, acceleration):
    """Times and positions of a bang-bang motion."""
    speed = min(speed, np.sqrt(abs(distance) * acceleration) + 1e-9)
    duration = abs(distance) / speed + speed / acceleration
    time = np.linspace(0, duration, int(duration / 0.02) + 2)
    rising = np.minimum(time, speed / acceleration)
    falling = np.maximum(time - duration + speed / acceleration, 0)
    covered = acceleration * (rising**2 - falling**2) / 2 + speed * (time - rising)
    return time, np.sign(distance) * covered


def plain_swing(machine, start=0.0, goal=np.pi):
    """The slew alone, at its limits, with the base at the origin."""
    time, slew = trapezoid(goal - start, np.pi / 4, np.pi / 2)
    position = np.tile(machine.home, (len(time), 1))
    position[:, 0] = start + slew
    return Trajectory(time, 0 * time, 0 * time, 0 * time, position)


def play(machine, terrain, request, motion, **options):
    """In MuJoCo."""
    return simulate(machine, terrain, request, motion, **options)


def straight_drive(machine, distance, speed=2.0, acceleration=0.9):
    time, x = trapezoid(distance, speed, acceleration)
    return Trajectory(time, x, 0 * time, 0 * time, np.tile(machine.home, (len(time), 1)))


def write_motion(path, machine, motion):
    """With only the keys that another planner has to give."""
    base = {key: getattr(motion, key).tolist() for key in ("x", "y", "yaw")}
    joints = {"position": motion.position.tolist()}
    path.write_text(
        json.dumps(
            {
                "time": motion.time.tolist(),
                "joint_names": machine.joint_names,
                "base": base,
                "joints": joints,
            }
        )
    )
    return path


def rough_ground(rng, length=5.0, half=12):
    """Tilted, hilly, bumpy ground, steeper and rougher by the draw, for `half` lengths each way."""
    cell = length / rng.choice([5, 10])
    axis = np.arange(-half * length, half * length, cell)
    heights = rng.uniform(-0.15, 0.15) * axis[:, None] + rng.uniform(-0.15, 0.15) * axis
    # The wavelength in machine lengths, and the most that its typical slope may be.
    for size, slope in ((2.0, 0.22), (0.6, 0.08), (0.2, 0.07)):
        layer = ndimage.gaussian_filter(rng.normal(size=heights.shape), size * length / cell)
        heights += layer * rng.uniform(0.4, 1) * slope / np.gradient(layer, cell)[0].std()
    return zp.ElevationMap(heights, (axis[0], axis[0]), cell)


LOADS = {
    "feller_buncher": TREE,
    "excavator_20t": zp.Payload(1500),
    "wheeled_carrier": zp.Payload(1500, (0, 0, 0.5), (300, 500, 500)),
}


@cache
def built_in(name):
    return zp.load_machine(name)


def written(tmp_path, content):
    (tmp_path / "machine.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return tmp_path / "machine.yaml"


def altered(tmp_path, **changes):
    """A file of the reference machine, with some keys changed."""
    content = yaml.safe_load((MACHINES / "feller_buncher.yaml").read_text())
    return written(tmp_path, content | {"urdf": str(MACHINES / "feller_buncher.urdf")} | changes)


def random_drive(seed):
    """Any built-in machine, loaded two times in three, between any two places."""
    rng = np.random.default_rng([1, seed])
    machine = built_in(list(LOADS)[seed % 3])
    length, bearing = machine.support.size[0], rng.uniform(-np.pi, np.pi)
    x, y = rng.uniform(1, 7) * length * np.array([np.cos(bearing), np.sin(bearing)])
    request = zp.Request(
        zp.State(-x, -y, rng.uniform(-np.pi, np.pi)),
        zp.Relocation(x, y, rng.uniform(-np.pi, np.pi) if rng.random() < 0.2 else None),
        LOADS[machine.name] if rng.random() < 2 / 3 else zp.Payload(),
        replace(DRY, soil=str(rng.choice(["soft", "firm", "firm", "hard"]))),
        obstacles=[
            zp.Obstacle(*rng.uniform(-8, 8, 2) * length, 0.3) for _ in range(rng.integers(12))
        ],
        seed=seed,
    )
    return zp.Scenario(machine, rough_ground(rng, length), request)


def random_swing(seed):
    """A loaded arm between two slews and reaches, on a plane or on rough ground."""
    rng = np.random.default_rng([2, seed])
    machine = built_in(list(LOADS)[seed % 3 // 2])
    reach = machine.reduced.reach_range(machine.home, machine.lower, machine.upper)
    ends = machine.home + np.outer(0.6 * rng.uniform(*reach, 2), machine.reduced.reach)
    ends[:, 0] = rng.uniform(-np.pi, np.pi, 2)
    start, goal = (dict(zip(machine.joint_names, q.tolist(), strict=True)) for q in ends)
    request = zp.Request(
        zp.State(joints=start),
        zp.Manipulation(goal),
        LOADS[machine.name],
        replace(DRY, soil=str(rng.choice(["soft", "firm", "firm", "hard"]))),
        seed=seed,
    )
    plane = zp.Plane(rng.uniform(8, 24), rng.uniform(0, 360))
    return zp.Scenario(machine, plane if seed % 2 else rough_ground(rng), request)


def far_drive(seed, distance=100.0, *, wall=False):
    """Across rough ground, with the tree for odd seeds. Both ends are places to stand and turn."""
    rng, machine = np.random.default_rng([3, seed]), built_in("feller_buncher")
    request = zp.Request(
        zp.State(-distance / 2),
        zp.Relocation(distance / 2, 0),
        TREE if seed % 2 else zp.Payload(),
        DRY,
        seed=seed,
    )
    while True:
        terrain = rough_ground(rng, half=distance / 10 + 10)
        scene = scene_for(machine, terrain, request, distance + 1)
        ends = np.array([-distance, distance]) / 2
        if standable_share(scene, machine.home, ends, np.zeros(1)).min() == 1:
            break
    if wall:
        cells = terrain.cells(terrain.extent)
        x, y = cells.centres()
        cells.heights[np.ix_(np.abs(x) < 1.1, np.abs(y) < 15)] += 2.0
        terrain = cells.as_map()
    return zp.Scenario(machine, terrain, request)


def steered_drive(machine, seed):
    """A random drive on rough ground among a few trunks, between places that it can stand on."""
    rng, length = np.random.default_rng([7, seed]), machine.support.size[0]
    terrain = rough_ground(rng, length, 16)
    safety = replace(DRY, soil=str(rng.choice(["soft", "firm", "firm", "hard"])))
    trunks = [zp.Obstacle(*rng.uniform(-8, 8, 2) * length, 0.3) for _ in range(rng.integers(12))]
    while True:
        bearing, (yaw, last_yaw) = rng.uniform(-np.pi, np.pi), rng.uniform(-np.pi, np.pi, 2)
        x, y = rng.uniform(1, 9) * length * np.array([np.cos(bearing), np.sin(bearing)])
        goal = zp.Relocation(x, y, last_yaw if rng.random() < 0.3 else None)
        request = zp.Request(
            zp.State(-x, -y, yaw), goal, safety=safety, obstacles=trunks, seed=seed
        )
        scene = scene_for(machine, terrain, request, 20 * length)
        ends = scene.fit_base_pose([-x, x], [-y, y], [yaw, last_yaw])
        if least_slack(rest_slacks(scene, ends, machine.home, driving=True)).min() > 0:
            return zp.Scenario(machine, terrain, request)


def lane(width=14.0, half=40.0):
    """Two rows of trunks along x, with that much room (m) between them."""
    places = np.arange(-half, half, 1.0)
    return [zp.Obstacle(x, side * (width / 2 + 0.3), 0.3) for x in places for side in (1, -1)]


def hanging_swing(seed):
    """Slope, load and slews are drawn until both ends keep the rules. Returns the plan too."""
    rng, machine = np.random.default_rng([8, seed]), built_in("feller_buncher")
    planner = zp.Planner(machine)
    while True:
        terrain = zp.Plane(rng.uniform(0, 20), rng.uniform(0, 360))
        load = zp.Payload(rng.uniform(1000, 4000), hang=rng.uniform(0.8, 2.0))
        first, last = rng.uniform(-np.pi, np.pi, 2)
        boom = rng.uniform(-0.8, -0.55)
        arm = {"boom": boom, "stick": -np.pi - 2 * boom + 0.6}
        start, goal = zp.State(joints=arm | {"slew": first}), zp.Manipulation({"slew": last})
        request = zp.Request(start, goal, load, [IDEAL, DRY][seed % 2])
        plan = planner.plan(terrain, request)
        if plan.status not in (zp.Status.START_UNSTABLE, zp.Status.GOAL_UNSTABLE):
            return zp.Scenario(machine, terrain, request), plan
