"""The compiled core, whose source is in native/. SI units and radians.

`axes` are a base's three axes in the map, one after another: its rotation matrix, transposed.
An argument of the wrong shape or range raises `ValueError`, and one of the wrong type `TypeError`.
A `body` is a row of `soil.mass.mass_distribution`.
"""

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from zmp_planner.arrays import Array

class Tape:
    """Instructions as in native/tape.hpp."""

    def __init__(
        self,
        instructions: Sequence[tuple[int, int, int, int, float]],
        registers: int,
        inputs: int,
        outputs: int,
        /,
    ) -> None: ...
    def run(self, rows: Array, /) -> Array:
        """From (N, inputs) to (N, outputs)."""

class Prisms:
    """Rows as in `stability.prisms`. They are looked up in strips of the given width."""

    def __init__(self, table: Array, strip_width: float, /) -> None: ...
    def gaps(
        self, positions: Array, axes: Array, boxes: Array, inflation: Array, horizon: float, /
    ) -> Array:
        """(N, boxes): never too wide, but one wider than `horizon` may come out as infinite.

        `boxes` (1 or N, boxes, 4, 3) are three half edges and a centre, in the base frame.
        `inflation` (1 or N, boxes, 3) is as in `stability.inflation`.
        """

class HeightField:
    def __init__(self, coefficients: Array, origin: ArrayLike, size: ArrayLike, /) -> None: ...
    def heights(self, x: Array, y: Array, /) -> Array: ...
    def fit_planes(self, poses: Array, passes: Sequence[Array], /) -> Array:
        """(N, 3): z, rise ahead and rise to the left. See native/base_pose.hpp."""

    def least_heights(
        self, positions: Array, axes: Array, points: Array, peaks: HeightField, most: float
    ) -> Array:
        """(N, 1): of base-frame points (P, 3) or (N, P, 3), over this and over `peaks`."""
    def largest_gaps(self, positions: Array, axes: Array, probes: Array, /) -> Array:
        """(N, 1): the most that ground is above or below base-frame `probes` (P, 2)."""

class Undercarriage:
    """`contacts` are rows of x, y, length and area, in strips that run along the belts.

    `spring_rate` (N/m) is that of all its springs together, and infinite if it has none.
    """

    def __init__(
        self,
        contacts: Array,
        strip_length: int,
        middle: ArrayLike,
        half_size: ArrayLike,
        spring_rate: float,
        sag: float,
        /,
    ) -> None: ...

def axes_of(yaw: Array, rise_ahead: Array, rise_left: Array) -> Array:
    """(N, 9): the base's axes in the map."""

def tipping(
    ground: HeightField,
    undercarriage: Undercarriage,
    stiffness: float,
    mass: float,
    centres: Array,
    positions: Array,
    axes: Array,
    /,
) -> Array:
    """(N, 10): four margins, four barriers and two tilts. See native/tipping.hpp."""

class DriveResponse:
    """See native/soil_model.hpp."""

    def __init__(self, controller: ArrayLike, belts: ArrayLike, steering: ArrayLike, /) -> None: ...

class SoilModel:
    """See native/soil_model.hpp."""

    position: Array
    axes: Array
    velocity: Array
    spin: Array
    steering_angle: float
    steering_rate: float
    is_tipping: bool
    def __init__(
        self,
        ground: HeightField,
        undercarriage: Undercarriage,
        response: DriveResponse,
        stiffness: float,
        friction: float,
        mass: float,
        body: Array,
        position: Array,
        axes: Array,
        step_share: float,
        stiffnesses: HeightField | None,
        frictions: HeightField | None,
        /,
    ) -> None: ...
    def drive(
        self, speed: float, turn_rate: float, body: Array, seconds: float, /, angle: float = 0.0
    ) -> None: ...
    def set_moving(self, speed: float, turn_rate: float, /) -> None: ...
    def hold(self, body: Array, seconds: float, /) -> None: ...
    def slides_along(self, body: Array, arcs: Array, lever: float, /) -> Array: ...
    def copy(self) -> SoilModel: ...

class Reference:
    """See native/tracker.hpp."""

    def __init__(
        self,
        samples: Array,
        step: float,
        length: float,
        limits: ArrayLike,
        shifts: ArrayLike,
        turning: ArrayLike,
        steering: ArrayLike,
        /,
    ) -> None: ...

class Mode:
    def __init__(self, hold_at: float, arm_moving: bool, stopping: bool, /) -> None: ...

class Tracker:
    """See native/tracker.hpp."""

    clock: float
    clock_rate: float
    top_speed: float
    pace: float
    calm: float
    lag: float
    turn_share: float
    side_slip: float
    astray: float
    error: Array
    zmp_shift: float
    is_settled: bool
    base_has_moved: bool
    def __init__(self, lag: float, /) -> None: ...
    def reset(self, lag: float, /) -> None: ...
    def follow(self, reference: Reference, clock: float, /) -> None: ...
    def advance(self, elapsed: float, mode: Mode, /) -> None: ...
    def observe(self, pose: Array, /) -> None: ...
    def command(self, mode: Mode, feedback: bool, /) -> tuple[float, float, float]: ...

class RehearsalSettings:
    """See native/rehearsal.hpp."""

    def __init__(
        self,
        *,
        lag: float,
        pose_noise: float,
        seed: int,
        most_position_error: float,
        most_yaw_error: float,
        energy_factor: float,
        lean: float,
        most_friction: float,
        for_jolts: bool,
    ) -> None: ...

class Rehearsal:
    """See native/rehearsal.hpp."""

    samples: Array
    tipped: bool
    strayed: bool
    def __init__(
        self,
        vehicle: SoilModel,
        reference: Reference,
        bodies: Array,
        arm_moves: Sequence[tuple[float, float]],
        settings: RehearsalSettings,
        pause: Callable[[], None],
        /,
    ) -> None: ...
    def jolt_upsets(self, rate: float, pause: Callable[[], None], /) -> list[int]: ...

def roll_along(reference: Reference, most_error: float, most_yaw_error: float, /) -> Array:
    """Rows of the clock, the pose and the error, for a machine that never moves sideways."""

class Lattice:
    """See native/lattice.hpp, whose structs are rows here."""

    TILE: int
    HEADINGS: int
    def __init__(
        self, west: float, south: float, size: float, rows: int, columns: int, /
    ) -> None: ...
    def fill(self, tiles: list[int], prices: Array, /) -> None: ...

class CostToGo:
    """See native/lattice.hpp."""

    rim: Array
    border: float
    def __init__(
        self, lattice: Lattice, sources: Array, sign: int, tried: Array, targets: Array, /
    ) -> None: ...
    def at(self, poses: Array, /) -> Array: ...
    def slowest_from(self, pose: Array, /) -> float: ...

class Wave:
    """See native/wave.hpp, whose structs are rows here."""

    pending: int
    has_met_the_border: bool
    def __init__(self, cells: ArrayLike, sign: int, /) -> None: ...
    def __len__(self) -> int: ...
    def follow(self, guide: CostToGo, inflation: float, /) -> None: ...
    def pop(self, count: int, /) -> Array: ...
    def close(self, states: Array, arcs: Array, costs: Array, /) -> None: ...
    def find(self, poses: Array, /) -> Array: ...
    def states(self, numbers: ArrayLike, /) -> Array: ...

def swing(pivots: Array, times: Array, length: float) -> Array:
    """The bob's places (M * N, 3) below M paths of a pivot (M, N, 3), at `times` (M, N)."""
