"""Generated sites: a hydraulic machine among standing trees, on rough ground that is mismapped."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from cases import LOADS, TREE, built_in, rough_ground, scene_for

import zmp_planner as zp
from zmp_planner.rules.slack import least_slack, rest_slacks
from zmp_planner.simulation.site import Site

_HALF = 90.0  # m of ground each way from the origin
_STEMS_PER_HECTARE = 20, 100
_DISTANCE = 40, 100  # m
_HEIGHT_ERROR, _POSITION_ERROR, _GRIP = (0.03, 0.1), (0.0, 0.08), (0.55, 0.9)
_HELD_TREE = replace(TREE, size=(0.6, 0.6, 8), centre=(0, 0, 3.4))


@cache
def hydraulic_feller_buncher():
    return zp.load_machine(Path(__file__).with_name("feller_buncher_hydraulic.yaml"))


def stems(rng, count, half):
    """Trunks of 0.2 to 0.6 m across, strewn over a square."""
    rows = rng.uniform((-half, -half, 0.1), (half, half, 0.3), (count, 3))
    return [zp.Obstacle(*row) for row in rows.tolist()]


def forest_drive(seed):
    """The scenario, which states the errors' sizes, and the `Site` that has them.

    Two in three are the feller buncher, half of those with a tree; the others are the excavator,
    half of those with a full bucket. The ends are drawn until the machine can stand at both.
    """
    rng, is_loaded = np.random.default_rng([9, seed]), seed % 2
    machine, load = hydraulic_feller_buncher(), _HELD_TREE
    if seed % 3 == 2:
        machine, load = built_in("excavator_20t_hydraulic"), LOADS["excavator_20t"]
    error, wander, grip = (rng.uniform(*each) for each in (_HEIGHT_ERROR, _POSITION_ERROR, _GRIP))
    safety = zp.Safety(soil="firm", height_error=error, position_error=wander, grip=grip)
    terrain = rough_ground(rng, half=_HALF / 5)
    trees = stems(rng, int(rng.uniform(*_STEMS_PER_HECTARE) * (_HALF / 50) ** 2), _HALF)
    while True:
        bearing, yaw = rng.uniform(-np.pi, np.pi, 2)
        x, y = rng.uniform(*_DISTANCE) / 2 * np.array([np.cos(bearing), np.sin(bearing)])
        payload = load if is_loaded else zp.Payload()
        request = zp.Request(
            zp.State(-x, -y, yaw), zp.Relocation(x, y), payload, safety, obstacles=trees, seed=seed
        )
        scene = scene_for(machine, terrain, request, _DISTANCE[1])
        ends = scene.fit_base_pose([-x, x], [-y, y], [yaw, bearing])
        if least_slack(rest_slacks(scene, ends, machine.home, driving=True)).min() > 0:
            return zp.Scenario(machine, terrain, request), Site(error, wander, grip, seed=seed)
