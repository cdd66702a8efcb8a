"""Arm poses that are worth driving with."""

import numpy as np

from zmp_planner.arm.space import least_times
from zmp_planner.arrays import Array, Mask, wrap
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.scene import Environment
from zmp_planner.stability.states import RestState
from zmp_planner.world.terrain.surfaces import Bounds, Plane

PRIMARY = 3
"""The first poses are the present one and the best all-rounders."""
_SLEWS = np.pi / 4 * np.array([0, 4, 2, -2, 1, -1, 3, -3])
_RANDOM_POSES = 200
_RANDOM_KEPT = 4
_END_LOSS = 0.2  # firm soil leaves 0.64 of the grade that tips a track's end, and 0.81 of a side's
_GRADE_PER_SECOND = 0.002  # what a second of arm motion is worth, in tipping grade


def driving_poses(loaded: LoadedMachine, start: Array, rng: np.random.Generator) -> Array:
    """The arm poses (K, joints) that a search may drive with.

    They are `start`, all-rounders, poses that lean the weight each way, and then random ones.
    """
    machine = loaded.machine
    if not machine.arm.any():
        return start[None]
    # A joint without ends takes the nearer way home.
    home = np.where(np.isinf(machine.upper), start + wrap(machine.home - start), machine.home)
    home = np.where(machine.arm, home, start)
    lower = np.where(np.isinf(machine.lower), start - np.pi, machine.lower)
    upper = np.where(np.isinf(machine.upper), start + np.pi, machine.upper)
    random = np.where(machine.arm, rng.uniform(lower, upper, (_RANDOM_POSES, len(start))), start)
    regular, leaning = [home], []
    if (reduced := machine.reduced) is not None:
        random[::2, reduced.slew] = home[reduced.slew]
        for turn in _SLEWS:
            slewed = home.copy()
            slewed[reduced.slew] += turn
            if np.isinf(machine.upper[reduced.slew]):
                slewed[reduced.slew] = start[reduced.slew] + wrap((slewed - start)[reduced.slew])
            if lower[reduced.slew] <= slewed[reduced.slew] <= upper[reduced.slew]:
                leaning.append(slewed)
                if turn in (0, np.pi):
                    reaches = np.linspace(*reduced.reach_range(slewed, lower, upper), 9)
                    regular += list(slewed + np.outer(reaches, reduced.reach))
    regular_ranked = _ranked(loaded, start, np.array(regular))
    random_ranked = _ranked(loaded, start, random)
    poses = [start, *regular_ranked[:1], home] if reduced else [start, home, *random_ranked[:1]]
    poses += [*regular_ranked[1:3], *leaning, *random_ranked[:_RANDOM_KEPT]]
    table = np.array(poses)
    return table[np.sort(np.unique(table.round(6), axis=0, return_index=True)[1])]


def _ranked(loaded: LoadedMachine, start: Array, poses: Array) -> Array:
    """The poses that are clear of the machine and well off the ground, steadiest first."""
    configuration, support = ArmConfiguration(loaded, poses), loaded.support
    normals, offsets = support.edges
    centres = configuration.centres
    grades = (offsets - loaded.safety.margin - centres[..., :2] @ normals.T) / centres[..., 2:]
    # A harmonic mean, so that the worst edge counts most and the others still count. On soil a
    # machine rocks every way, so the worst counts more; and its ends bear less than its sides.
    power = 4 if loaded.soil.yields else 1
    grades = grades * (1 - _END_LOSS * loaded.soil.yields * normals[:, 0] ** 2)
    steadiness = (np.maximum(grades, 1e-3) ** -power).mean(axis=2).max(axis=0) ** (-1 / power)
    seconds = least_times(loaded.machine, start, poses)
    height = 0.12 * support.size[0]
    if support.hinge is not None:  # its front frame may be lower than that, in every pose
        height = min(height, 0.99 * configuration.lowest.max())
    usable = (configuration.self_clearance > 0.02) & (configuration.lowest > height)
    if loaded.pendulum is not None:
        usable &= _hangs_clear(loaded, configuration, height)
    elif (limit := loaded.payload.max_tilt_deg) is not None:
        usable &= configuration.payload_axis[:, 2] > np.cos(np.radians(limit))
    order = np.argsort(_GRADE_PER_SECOND * seconds - steadiness, kind="stable")
    return poses[order[usable[order]]]


def _hangs_clear(loaded: LoadedMachine, configuration: ArmConfiguration, height: float) -> Mask:
    """Whether what hangs is that high (m) above level ground, with room to swing."""
    scene = Environment(Plane(), (), (0, 0, 0)).scene(loaded, Bounds.around(0, 0))
    level = scene.fit_base_pose(0, 0, 0).repeated(len(configuration.q))
    ground, _, machine = HANGING_CLEARANCE.slacks(RestState(scene, level, configuration))
    return (ground > height) & (machine > height / 2)
