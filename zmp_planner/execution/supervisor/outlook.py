"""The world as one goal sees it: with its own obstacles and payload, and its blind patch."""

from collections.abc import Sequence
from dataclasses import replace

from zmp_planner.execution.supervisor.link import World
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.agenda import Agenda
from zmp_planner.world.obstacles import AnyObstacle, merged
from zmp_planner.world.terrain.layers import Layered
from zmp_planner.world.terrain.surfaces import ElevationMap, GriddedTerrain, Terrain


class Outlook:
    """Adds what is one goal's own to the present world. It keeps nothing of an earlier world."""

    def __init__(self) -> None:
        self.own_obstacles: Sequence[AnyObstacle] = ()
        self.own_payload: Payload | None = None
        """One that the goal states, until its first plan makes it the machine's."""
        self.patch: ElevationMap | None = None
        """A guess at the ground that the machine hid as it set off."""
        self.aimed_at: AnyObstacle | None = None
        """The obstacle that the tool goes to, as last seen. The tool itself may hide it."""
        self._obstacles: tuple[tuple[object, ...], Sequence[AnyObstacle]] = (), ()
        self._terrain: tuple[Terrain, Terrain, Terrain] | None = None

    def on(self, world: World, agenda: Agenda | None) -> World:
        """The view of `world`, for a job that has got as far as `agenda`.

        As long as nothing changes, it is made of the same objects.
        """
        if self.own_payload is not None:
            world = world.holding(self.own_payload)
        obstacles = self._obstacles_in(world, agenda)
        return replace(world, terrain=self._terrain_in(world), obstacles=obstacles)

    def _obstacles_in(self, world: World, agenda: Agenda | None) -> Sequence[AnyObstacle]:
        sources = world.obstacles, self.own_obstacles, agenda, self.aimed_at
        if [*map(id, sources)] != [*map(id, self._obstacles[0])]:
            found = merged(self.own_obstacles, world.obstacles)
            found = found if agenda is None else agenda.obstacles(found)
            if (last := self.aimed_at) is not None:
                seen = next((each for each in found if each.id == last.id), None)
                self.aimed_at, found = seen or last, found if seen else merged(found, [last])
            self._obstacles = (*sources[:3], self.aimed_at), found
        return self._obstacles[1]

    def _terrain_in(self, world: World) -> Terrain:
        terrain, patch, made = world.terrain, self.patch, self._terrain
        if patch is None or not isinstance(terrain, GriddedTerrain):
            return terrain
        if made is None or made[0] is not terrain or made[1] is not patch:
            self._terrain = made = terrain, patch, Layered(terrain, patch)
        return made[2]
