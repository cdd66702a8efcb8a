"""Loads, ground and motions that tests and benchmarks share."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import zmp_planner as zp
from zmp_planner.physics.simulate import simulate
from zmp_planner.planning.request import environment_of, loaded_machine_of
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.terrain.surfaces import Bounds

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
RELEASED = ROOT / "test/release"
SHARED = ROOT.parent / "shared"
TREE = zp.Payload(4000, (0, 0, 2.4), (14400, 14400, 250))
BARE = zp.Safety(margin=0, friction=None)
SWUNG = {"slew": np.pi / 2, "boom": -0.7, "stick": -np.pi + 1.4, "head_pitch": np.pi / 2 - 0.7}


@cache
def example(name):
    scenario = zp.load_scenario(EXAMPLES / f"{name}.yaml")
    return scenario, zp.Planner(scenario.machine).plan(scenario.terrain, scenario.request)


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
    return environment_of(terrain, request).scene(loaded_machine_of(machine, request), bounds)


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
    loaded, environment = loaded_machine_of(machine, request), environment_of(terrain, request)
    return simulate(loaded, environment, motion, **options)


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
