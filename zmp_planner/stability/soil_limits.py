"""What soil takes from a motion's margin and speed.

These are estimates, good enough that most motions pass their first rehearsal, which decides.
"""

import numpy as np

from zmp_planner.arrays import Array, least_in, least_of, windows
from zmp_planner.model.machine.dynamics import GRAVITY
from zmp_planner.model.vehicle.steering import ACROSS_SHARE
from zmp_planner.model.vehicle.support import Support
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.states import RestState
from zmp_planner.world.soil.contact import DIRECTIONS, ENERGY_RESERVE
from zmp_planner.world.soil.doubt import BUMP_WIDTH, bump_speed

CRAWL = 0.06
"""Machine lengths a second. So slow a machine has less energy than any bump gives it."""
_ENERGY_FACTOR = 1.5 * ENERGY_RESERVE  # well beyond what rehearsal will ask for
_MOST_ROCKING_RATE = 0.1  # of sqrt(g / length), the rate at which a machine falls over a crest

LEAN_ERROR = np.radians(2.0)
"""What a mounted IMU and the soil model together may be off by."""
_LEAN_FACTOR = 1.5  # motion leans a machine further than standing does
_LEAST_STEERING = 0.35  # slower turns than this gives gain nothing
_CORRECTION_SHARE = 0.35  # of the speed limit, as in native/tracker.cpp
_ROCKING_LENGTH = 0.25  # machine lengths over which a change of lean is felt as one jolt
_ROCKING_PER_ROUGHNESS = 8.0  # rad/m, for each metre of roughness over the machine's length squared


def shift_per_tilt(state: RestState) -> Array:
    """How far (m) a radian of tilt moves the ZMP at rest, (N, 4) by `DIRECTIONS`."""
    up = state.base_pose.up
    return state.configuration.height[:, None] * (1 + (up[:, :2] @ DIRECTIONS.T / up[:, 2:]) ** 2)


def reserve_of(state: RestState) -> Array:
    """The further tilt (N,), in rad, that the machine can bear at rest in any direction."""
    return least_of((state.tipping.margin / shift_per_tilt(state)).T)


def rocking_of(support: Support, roughness: Array) -> Array:
    """How fast (rad/m) ground of that roughness (N,) changes pitch and roll, (N, 2)."""
    return _ROCKING_PER_ROUGHNESS * roughness[:, None] / support.size[0] ** 2 * (1, 1)


def most_lean(state: RestState) -> Array:
    """How far (rad) soil and bumps may let the machine lean from its resting plane, (N,)."""
    sinking = _LEAN_FACTOR * np.hypot(*state.tipping.tilt.T)
    # A rigid track may pivot on the highest bump, until its edge meets the deepest hollow.
    rocking = np.arctan(2 * state.roughness / (state.scene.support.size[1] / 2))
    return LEAN_ERROR + np.nansum([sinking, rocking], axis=0)


def steering_left(state: RestState) -> Array:
    """The share (N,) of its level-ground steering that the machine has left, from 1 to 0.

    A track steers with the grip that the slope leaves it, and the two tracks have to pull equally,
    so the lighter one sets the limit.
    """
    support, friction = state.scene.support, state.conditions.grip
    holding = np.tan(state.base_pose.slope) / (ACROSS_SHARE * friction)
    if not state.scene.loaded.steering.turns_on_the_spot:
        return np.clip(1 - holding, 0, 1)
    off_centre = np.abs(state.zmp[..., 1] - support.centre[1]).max(axis=0) / (support.size[1] / 2)
    return np.clip(1 - holding, 0, 1) * np.clip(1 - off_centre, 0, 1)


def scrub_demand(state: RestState) -> Array:
    """The moment (N,) that scraping takes in a turn, over what the lighter track can give.

    Beyond about 1.4 that track spins, and the machine turns late or not at all.
    """
    support = state.scene.support
    off_centre = np.abs(state.zmp[..., 1] - support.centre[1]).max(axis=0)
    lever = np.maximum(support.gauge / 2 - off_centre, support.gauge / 20)
    return ACROSS_SHARE * state.tipping.spread / lever


def traction_used(state: RestState) -> tuple[Array, Array]:
    """The share (N,) of their grip that tracks need on a straight, and what a spot turn adds.

    A rigid track lies on its bumps, more steeply than the resting plane. The weights are fitted to
    the runs in which the soil model's tracks have spun.
    """
    grade = np.abs(state.base_pose.rise_ahead) + 2 * state.roughness / state.scene.support.size[0]
    return grade / state.conditions.grip, np.minimum(scrub_demand(state), 2) / 3


def safe_turn_rate(state: RestState) -> Array:
    """The turn rate (N,), in rad/s, at which scraping tracks do not feed a tall machine's roll."""
    support = state.scene.support
    squat = np.minimum(support.size[1] / 2 / state.configuration.height, 1)
    rate = state.scene.loaded.steering.fastest_turn * squat
    rate = rate * np.maximum(steering_left(state), _LEAST_STEERING) ** 2
    # The heavier track drags the machine along at its own speed, which the follower has to undo.
    undone = _CORRECTION_SHARE * state.scene.base_limits.speed / (support.size[1] / 2)
    return np.minimum(rate, undone)


def most_rocking_rate(support: Support) -> float:
    """How fast (rad/s) a plan lets bumps pitch or roll the machine."""
    return _MOST_ROCKING_RATE * float(np.sqrt(GRAVITY / support.size[0]))


def safe_speed(
    state: RestState,
    barrier: Array,
    reserve: Array,
    rocking: Array,
    *,
    reverse: bool = False,
    error: Array | None = None,
) -> Array:
    """The speed (N,), in m/s, at which neither locked tracks nor bumps are likely to tip it.

    `barrier` is as in `Tipping`, and `reserve` as from `reserve_of`. `rocking` (N, 2) is how fast
    pitch and roll change on the map (rad/m). `error` (m) is the height error, if not as is known.
    """
    support, height = state.scene.support, state.configuration.height
    error = state.conditions.height_error if error is None else error
    # A machine that is shorter than a bump follows its curve, and rocks no faster than that.
    unmapped = np.minimum(rocking_of(support, error), error[:, None] / BUMP_WIDTH**2)
    rocking = np.hypot(rocking, unmapped)

    # Each mass has about the height of the centre of mass as its radius of gyration.
    inertia = 2 * height**2
    # Locking keeps the angular momentum about the leading edge, so only a share turns to tipping.
    leading = 2 * reverse
    to_edge = np.maximum(state.tipping.margin[:, leading], 0)
    energy = np.tile(inertia[:, None] * rocking**2, 2)
    locking = height**2 / (inertia + to_edge**2)
    energy[:, leading] = (np.sqrt(energy[:, leading]) + np.sqrt(locking)) ** 2
    squared = 2 * GRAVITY * barrier / np.maximum(_ENERGY_FACTOR * energy, 1e-9)
    # Tracks that are thrown off the ground cannot steer.
    steering = most_rocking_rate(support) / np.maximum(np.hypot(*rocking.T), 1e-9)
    speeds = np.sqrt(least_of(squared.T)), steering, bump_speed(support, reserve, height, error)
    return np.maximum(least_of(speeds), CRAWL * support.size[0])


def track_pace(loaded: LoadedMachine, speed: Array, yaw_rate: Array) -> Array:
    """How fast (m/s) the ends of the tracks pass over the ground."""
    return np.hypot(speed, yaw_rate * loaded.hull_radius)


def safe_speed_along(state: RestState, travelled: Array, *, reverse: bool) -> Array:
    """The `safe_speed` on a path, along which the tracks have `travelled` (N,) metres."""
    pose, reach = state.base_pose, _ROCKING_LENGTH * state.scene.support.size[0]
    lean = state.tipping.tilt - np.arctan(np.c_[pose.rise_ahead, pose.rise_left])
    around = windows(travelled, reach / 2, reach / 2)
    rocking = (-least_in(-lean, around) - least_in(lean, around)) / reach
    # Rocking outlasts its cause.
    rocking = -least_in(-rocking, windows(travelled, reach, 0))
    near = windows(travelled, reach, reach)
    barrier, reserve = (least_in(each, near) for each in (state.tipping.barrier, reserve_of(state)))
    return safe_speed(state, barrier, reserve, rocking, reverse=reverse)
