"""The display node: all that is only for looking at, kept away from the control loops."""

import contextlib
import math
import os
import time
from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid, Path
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from zmp_planner import msg
from zmp_planner.arrays import Array
from zmp_planner.drive.traversability.standing import standable_share
from zmp_planner.errors import InputError, Refusal
from zmp_planner.plots.obstacles import wire_frames
from zmp_planner.ros import convert, markers, names
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.map_input import MapInput
from zmp_planner.ros.node import LATCHED, BaseNode
from zmp_planner.ros.obstacle_input import ObstacleInput
from zmp_planner.stability.loaded_machine import LoadedMachine
from zmp_planner.stability.scene import Environment
from zmp_planner.world.terrain.local_terrain import LocalTerrain
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

_MESH_NODES = 110  # along the longer side
_GRID_CELLS = 200
_ARM_CHANGE = 0.2  # rad or m that makes the standable grid worth drawing again


class DisplayNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_display")
        os.nice(10)
        self._machine, self._map = MachineInput(self, self._outdate), MapInput(self, self._outdate)
        self._obstacles = ObstacleInput(self, self._outdate)
        self._local_terrain: LocalTerrain | None = None
        self._drawn: tuple[Array, Array] | None = None
        self._drawing, self._next_drawing = False, 0.0
        self._margin = msg.ZmpMargin(margin=math.nan)
        self._paths = self.create_publisher(Path, names.PATH, LATCHED)
        self._grids = self.create_publisher(OccupancyGrid, names.STANDABLE, LATCHED)
        self._terrains = self.create_publisher(MarkerArray, names.TERRAIN_MARKERS, LATCHED)
        self._routes = self.create_publisher(MarkerArray, names.PLAN_MARKERS, LATCHED)
        self._machines = self.create_publisher(MarkerArray, names.MACHINE_MARKERS, 1)
        self._transforms = self.create_publisher(TFMessage, names.TF, 1)
        self.create_subscription(msg.Plan, names.PLAN, self._on_plan, LATCHED)
        self.create_subscription(
            msg.ZmpMargin, names.MARGIN, lambda m: setattr(self, "_margin", m), 1
        )
        self.on_clock_jump.append(lambda: self._on_plan(msg.Plan()))
        self.every(0.1, self._draw_machine)
        self.every(0.5, self._consider_ground)

    def wind_down(self) -> bool:
        self._next_drawing = math.inf
        return True

    def _outdate(self) -> None:
        self._local_terrain = self._drawn = None

    def _on_plan(self, message: Any) -> None:
        """A failed request clears the old route."""
        shown, path = [Marker(action=Marker.DELETEALL)], Path(header=message.header)
        with contextlib.suppress(Refusal):
            if message.status == message.OK:
                plan = convert.decode_plan(message)
                path = convert.encode_path(plan, message.header)
                shown += markers.route(
                    Header(frame_id=message.header.frame_id), self._machine.loaded, plan
                )
        self._paths.publish(path)
        self._routes.publish(MarkerArray(markers=shown))

    def _draw_machine(self) -> None:
        now, sensors, margin = self.now(), self._machine.sensors, self._margin
        if not self._machines.get_subscription_count():
            return
        shown = [Marker(action=Marker.DELETEALL)]
        with contextlib.suppress(Refusal):
            loaded, (terrain, frame) = self._machine.loaded, self._map.get()
            if self._local_terrain is None:
                self._local_terrain = loaded.local_terrain(terrain)
            q = sensors.q(now)
            base_pose = self._local_terrain.fit_base_pose(*sensors.pose(now, frame), q=q)
            header = Header(frame_id=frame)
            if np.isfinite(base_pose.z).all():
                self._publish_view(convert.header(now, frame), base_pose.position[0])
                shown = markers.machine_boxes(header, "machine", loaded, base_pose, q)
                shown += markers.balance(
                    header, loaded, base_pose, q, (margin.x, margin.y), margin.margin
                )
        self._machines.publish(MarkerArray(markers=shown))

    def _publish_view(self, header: Header, place: Array) -> None:
        """A level frame at the machine, for RViz's camera. The machine's own may not be in tf."""
        name = self.resolve_topic_name(names.VIEW_FRAME).lstrip("/")
        view = TransformStamped(header=header, child_frame_id=name)
        shift = view.transform.translation
        shift.x, shift.y, shift.z = place.tolist()
        self._transforms.publish(TFMessage(transforms=[view]))

    def _consider_ground(self) -> None:
        """Draw it again if the map, the load, the arm or the machine's whereabouts have changed."""
        now, sensors = self.now(), self._machine.sensors
        try:
            loaded, (terrain, frame) = self._machine.loaded, self._map.get()
        except Refusal:
            return
        box, q = terrain.extent, loaded.machine.home
        pose = np.array([box.west + box.east, box.south + box.north, 0]) / 2
        with contextlib.suppress(Refusal):
            pose, q = sensors.pose(now, frame), sensors.q(now)
        if self._drawn is not None:
            moved = np.abs(pose - self._drawn[0])[:2].max() > self.settings["display.radius"] / 4
            if not moved and np.abs(q - self._drawn[1]).max(initial=0) < _ARM_CHANGE:
                return
        if not self._drawing and time.monotonic() >= self._next_drawing:
            self._drawn, self._drawing = (pose, q), True
            self._next_drawing = time.monotonic() + self.settings["display.period"]
            work = self.in_background(lambda: self._draw_ground(loaded, terrain, frame, pose, q))
            work.add_done_callback(self._on_drawn)

    def _on_drawn(self, work: Any) -> None:
        self._drawing = False
        if work.exception() is not None:
            self.get_logger().error(f"cannot draw the ground: {work.exception()}")

    def _draw_ground(
        self, loaded: LoadedMachine, terrain: Terrain, frame: str, pose: Array, q: Array
    ) -> None:
        extent, radius = terrain.extent, self.settings["display.radius"]
        low = np.maximum(pose[:2] - radius, (extent.west, extent.south))
        high = np.minimum(pose[:2] + radius, (extent.east, extent.north))
        if (high <= low).any():
            raise InputError("the machine is far off the map")
        bounds = Bounds(*low, *high)
        cells = terrain.cells(bounds, most=_MESH_NODES)
        mesh = markers.terrain(Header(frame_id=frame), *cells.centres(), cells.heights)
        obstacles = self._obstacles.get(frame)
        lines = wire_frames(obstacles, terrain, bounds, 1.5 * loaded.support.size[0])
        shown = [mesh, markers.obstacles(Header(frame_id=frame), lines)]
        self._terrains.publish(MarkerArray(markers=shown))

        size = float(max(loaded.support.size[0] / 5, (high - low).max() / _GRID_CELLS))
        x, y = (np.arange(low[k] + size / 2, high[k] + size / 2, size) for k in (0, 1))
        scene = Environment(terrain, obstacles, tuple(pose)).scene(loaded, bounds)
        cost = np.nan_to_num(100 * (1 - standable_share(scene, q, x, y)), nan=-1)
        grid = OccupancyGrid(
            header=convert.header(self.get_clock().now().nanoseconds * 1e-9, frame)
        )
        grid.info.resolution, grid.info.width, grid.info.height = size, len(x), len(y)
        grid.info.origin.position = convert.point([*low, 0])
        grid.data = array("b", np.rint(cost).astype(np.int8).tobytes())
        self._grids.publish(grid)
