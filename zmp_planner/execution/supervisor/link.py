"""What the supervisor needs from its surroundings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from zmp_planner.errors import Refusal
from zmp_planner.execution.protocol import Offer
from zmp_planner.execution.sensing.margin import Reading
from zmp_planner.goals.goal import State
from zmp_planner.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.obstacles import AnyObstacle
from zmp_planner.terrain.local_terrain import LocalTerrain
from zmp_planner.terrain.surfaces import Terrain


@dataclass(frozen=True)
class World:
    """What a plan is valid for. A new map or load is a new object, and so another world."""

    loaded: LoadedMachine
    terrain: Terrain
    frame: str
    obstacles: tuple[AnyObstacle, ...] = ()
    """Those that hold for every request, besides its own."""


class Pending(Protocol):
    """Slow work that has been started."""

    def done(self) -> bool: ...
    def result(self) -> Any: ...


class Link(Protocol):
    """The supervisor's surroundings. The first three raise a `Refusal` if an input is missing."""

    def world(self) -> World: ...
    def measure(self, frame: str) -> State:
        """The machine's state in `frame`, or in its sensors' own if that is empty."""

    def read(self, loaded: LoadedMachine, ground: LocalTerrain, frame: str) -> Reading: ...
    def steady(self) -> float:
        """A clock (s) for timeouts, which runs even while a simulated one waits."""

    def start(self, work: Callable[[], Any]) -> Pending: ...
    def offer(self, offer: Offer) -> None: ...
    def payload(self) -> Payload: ...
    def adopt(self, payload: Payload) -> None:
        """A plan for this load has begun, so it is the machine's load from now on."""

    def announce(self, plan: Plan, plan_id: int) -> None:
        """The supervisor has replanned by itself."""

    def propose(self, plan: Plan) -> None:
        """A recovery, which runs only if it is asked for."""

    def log(self, problem: Refusal) -> None:
        """Why the machine is being stopped, or an internal error."""
