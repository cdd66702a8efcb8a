"""What a user asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Integral
from types import NoneType

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.budget import TIMEOUT
from zmp_planner.drive.methods import require_method
from zmp_planner.errors import (
    InputError,
    items_of,
    require_radians,
    require_range,
    require_type,
    wrong_type,
)
from zmp_planner.goals.goal import Goal, State
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.plausibility import MayTip
from zmp_planner.stability.inflation import Departure
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.safety import Safety
from zmp_planner.stability.scene import Environment
from zmp_planner.world.keep_out import polygon_of
from zmp_planner.world.obstacles import SHAPES, AnyObstacle
from zmp_planner.world.soil.ground_models import IDEAL
from zmp_planner.world.terrain.surfaces import Ridge, Terrain
from zmp_planner.world.zones import MAX_ZONES, SoilZone

MAX_OBSTACLES = 100_000
MAX_DISTANCE = 5000.0
JOINT_TOLERANCE = 0.02
"""How far (rad or m) a measured start may lie outside a joint's range."""
_HINGE_TOLERANCE = 0.05  # rad, so that a goal may hold a whole measured state


@dataclass(frozen=True)
class Request:
    """What a `Planner` is asked. `base_limits` replaces the machine's; `timeout` is in seconds."""

    start: State
    goal: Goal
    payload: Payload = field(default_factory=Payload)
    safety: Safety = field(default_factory=Safety)
    base_limits: BaseLimits | None = None
    obstacles: Sequence[AnyObstacle] = ()
    seed: int = 0
    timeout: float = TIMEOUT
    keep_out: Sequence[Sequence[tuple[float, float]]] = ()
    """Polygons, each as its corners' x and y, that no part of the machine enters."""
    soil_zones: Sequence[SoilZone] = ()
    method: str = "auto"
    """How a drive is planned: `hybrid_a_star`, `paper`, or `auto` to go by the ground."""

    def __post_init__(self) -> None:
        require_type("start", self.start, State)
        require_type("goal", self.goal, Goal)
        require_type("payload", self.payload, Payload)
        require_type("safety", self.safety, Safety)
        require_type("base_limits", self.base_limits, BaseLimits, NoneType)
        zones = items_of("keep_out", self.keep_out, "a sequence of polygons")
        object.__setattr__(self, "keep_out", tuple(map(polygon_of, zones)))
        soil_zones = tuple(items_of("soil_zones", self.soil_zones, "a sequence of SoilZone"))
        object.__setattr__(self, "soil_zones", soil_zones)
        require_range("the number of soil zones", len(soil_zones), 0, MAX_ZONES)
        for zone in soil_zones:
            require_type("each of soil_zones", zone, SoilZone)
        if self.safety.soil == IDEAL and soil_zones:
            raise InputError("soil_zones need a soil, but it is ideal")
        if not isinstance(self.obstacles, list | tuple):
            obstacles = items_of("obstacles", self.obstacles, "a sequence of Obstacle")
            object.__setattr__(self, "obstacles", obstacles)
        require_range("the number of obstacles", len(self.obstacles), 0, MAX_OBSTACLES)
        for each in {type(each): each for each in self.obstacles}.values():
            require_type("each of obstacles", each, *SHAPES.values())
        object.__setattr__(self, "goal", self.goal.among(self.obstacles))
        require_method(self.method)
        require_range("seed", self.seed, 0, 2**64)
        if not isinstance(self.seed, Integral):
            raise wrong_type("seed", self.seed, "a whole number")
        require_range("timeout", self.timeout, 1e-3, 86400)

    @property
    def ends(self) -> Array:
        """The x and y (m) of the start, and of each place that the goal is about: (N, 2)."""
        return np.array([(self.start.x, self.start.y), *self.goal.targets], dtype=float)


Stages = Sequence[tuple[int, Request]]
"""Through a job's samples: the first of each step, with its request."""


def stage_at(stages: Stages, sample: int) -> Request:
    """The request that is in hand at a sample."""
    return [stages[0][1], *(request for first, request in stages if first <= sample)][-1]


# A loaded machine works out its collision pairs once, and most requests repeat the last one's.
_loaded = lru_cache(maxsize=8)(LoadedMachine)


def loaded_machine_of(machine: Machine, terrain: Terrain, request: Request) -> LoadedMachine:
    """The machine with the request's load, rules and limits, and the soil named."""
    require_type("machine", machine, Machine)
    require_type("terrain", terrain, Terrain)
    require_type("request", request, Request)
    says_it_is_real = bool(request.soil_zones or request.safety.height_error)
    is_the_papers = isinstance(terrain, Ridge) and not says_it_is_real
    safety = request.safety.with_soil(IDEAL) if is_the_papers else request.safety.with_soil()
    return _loaded(machine, request.payload, safety, request.base_limits or machine.base_limits)


def environment_of(terrain: Terrain, request: Request) -> Environment:
    """The terrain with the request's obstacles."""
    start = request.start
    pose = start.x, start.y, start.yaw
    obstacles, zones = request.obstacles, request.soil_zones
    aim, departure = request.goal.aim(obstacles), Departure(pose, start.joints)
    return Environment(terrain, obstacles, pose, request.keep_out, zones, aim, departure)


def joint_ends(machine: Machine, request: Request) -> tuple[Array, Array]:
    """The joints at the start, and at the goal as far as it names them. Refuses bad values."""
    start = machine.pose(request.start.joints, machine.home, JOINT_TOLERANCE)
    goal = machine.pose(request.goal.joints, start)
    if machine.hanger and (free := [n for n in machine.hanger.joints if n in request.goal.joints]):
        raise InputError(f"joint {free[0]!r} hangs freely, and cannot be given a goal")
    if (hinge := machine.support.hinge) is not None:
        end, name = (
            start[hinge.joint] * (not request.goal.relocates),
            machine.joint_names[hinge.joint],
        )
        if abs(request.goal.joints.get(name, end) - end) > _HINGE_TOLERANCE:
            raise InputError(
                f"joint {name!r} steers, and cannot be given a goal: a drive ends with it "
                "straight, and an arm motion leaves it as it is"
            )
        goal[hinge.joint] = end
    for joint, travel in zip(machine.joints, goal - start, strict=True):
        if not joint.slides:
            require_radians(f"the travel of joint {joint.name!r}", travel)
    return start, goal


def require_described(machine: Machine) -> None:
    """Raise `InputError` if the machine's file leaves out what its balance rests on."""
    for finding in machine.warnings:
        if isinstance(finding, MayTip):
            raise InputError(f"{machine.name} cannot be planned for safely: {finding}")
