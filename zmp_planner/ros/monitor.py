"""The monitor node: the live ZMP and its margin."""

import math

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from zmp_planner.errors import Refusal
from zmp_planner.execution.sensing.margin import worst_reading
from zmp_planner.msg import ZmpMargin
from zmp_planner.ros import convert, names
from zmp_planner.ros.inputs import MachineInput
from zmp_planner.ros.map_input import MapInput
from zmp_planner.ros.node import CONTROL_PERIOD, BaseNode
from zmp_planner.world.terrain.local_terrain import LocalTerrain


class MonitorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_monitor")
        self._local_terrain: LocalTerrain | None = None
        self._machine = MachineInput(self, self._drop_window, imu=True)
        self._map = MapInput(self, self._drop_window)
        self._margins = self.create_publisher(ZmpMargin, names.MARGIN, 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, names.DIAGNOSTICS, 10)
        self.as_time_passes(CONTROL_PERIOD, self._publish)

    def _drop_window(self) -> None:
        self._local_terrain = None

    def _ground(self) -> tuple[LocalTerrain, str]:
        (terrain, frame), loaded = self._map.get(), self._machine.loaded
        if self._local_terrain is None:
            self._local_terrain = loaded.local_terrain(terrain)
        return self._local_terrain, frame

    def _publish(self, now: float) -> None:
        required = self.settings.safety.margin
        margin = ZmpMargin(header=convert.header(now, "base_link"), required_margin=required)
        try:
            reading = worst_reading(
                lambda loaded: self._machine.read(loaded, self._ground),
                self._machine.loaded,
                self._machine.payload.load.alternative,
            )
        except Refusal as refusal:
            margin.level, margin.message = ZmpMargin.STALE, str(refusal)
            margin.x = margin.y = margin.margin = margin.margin_at_rest = math.nan
        else:
            least = reading.sure_margin
            margin.level = (
                ZmpMargin.OK
                if least >= required
                else ZmpMargin.WARN
                if least >= 0
                else ZmpMargin.ERROR
            )
            margin.message = (
                f"margin {reading.margin:.2f} m, {reading.margin_at_rest:.2f} m at rest"
            )
            margin.x, margin.y = reading.zmp.tolist()
            margin.margin, margin.margin_at_rest = reading.margin, reading.margin_at_rest
            margin.source = reading.source
        self._margins.publish(margin)
        status = DiagnosticStatus(
            level=bytes([margin.level]),
            name=f"{self.get_name()}: ZMP margin",
            message=margin.message,
            hardware_id=self.settings["machine"],
            values=[
                KeyValue(key=key, value=f"{getattr(margin, key):.3f}")
                for key in ("margin", "margin_at_rest", "required_margin")
            ],
        )
        self._diagnostics.publish(DiagnosticArray(header=margin.header, status=[status]))
