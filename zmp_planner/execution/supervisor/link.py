"""What the supervisor needs from its surroundings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from zmp_planner.arrays import Array
from zmp_planner.errors import Refusal
from zmp_planner.execution.protocol import Offer
from zmp_planner.execution.sensing.margin import Reading
from zmp_planner.goals.goal import State
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.world.obstacles import AnyObstacle
from zmp_planner.world.terrain.local_terrain import LocalTerrain
from zmp_planner.world.terrain.surfaces import Terrain


@dataclass(frozen=True)
class World:
    """What a plan is valid for, as its owners have it now. It is asked for anew at each tick.

    A new map, load or set of obstacles is a new object, and so another world.
    """

    loaded: LoadedMachine
    terrain: Terrain
    frame: str
    obstacles: Sequence[AnyObstacle] = ()
    alternative: Payload | None = None
    """What the machine may hold in place of the payload of `loaded`."""

    @property
    def load(self) -> Load:
        """What the machine holds."""
        return Load(self.loaded.payload, self.alternative)

    def holding(self, payload: Payload) -> "World":
        """The same, if the machine were known to hold that."""
        return replace(self, loaded=self.loaded.holding(payload), alternative=None)

    def has_the_load_of(self, other: "World") -> bool:
        """Whether the machine and its load are the very same in both."""
        return self.loaded is other.loaded and self.alternative == other.alternative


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
    def passive(self) -> Array | None:
        """The positions (rad) of the joints that hang, if all of them are measured."""

    def steady(self) -> float:
        """A clock (s) for timeouts, which runs even while a simulated one waits."""

    def start(self, work: Callable[[], Any]) -> Pending: ...
    def offer(self, offer: Offer) -> None: ...
    def load(self) -> Load: ...
    def set_load(self, load: Load) -> None:
        """Tell the load's owner that this is what the machine holds from now on."""

    def announce(self, plan: Plan, plan_id: int) -> None:
        """The supervisor has replanned by itself."""

    def propose(self, plan: Plan) -> None:
        """A recovery, which runs only if it is asked for."""

    def log(self, problem: Refusal) -> None:
        """Why the machine is being stopped, or an internal error."""
