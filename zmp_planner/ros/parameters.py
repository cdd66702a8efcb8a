"""The nodes' parameters. config/zmp_planner.yaml explains each."""

from dataclasses import fields, replace
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from zmp_planner.drive.methods import require_method
from zmp_planner.errors import InputError, require_radians, require_range, unknown_name
from zmp_planner.execution.follower.interface import FollowerSettings
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.vehicle.response import DriveResponse
from zmp_planner.simulation.kinematic import Imperfections
from zmp_planner.simulation.lidar import Lidar
from zmp_planner.stability.safety import OPTIONAL_RULES, Safety
from zmp_planner.world.terrain.memory import DEFAULT_MEGABYTES
from zmp_planner.world.terrain.surfaces import LAYERS

UNSET = -1.0
"""ROS has no null, so this stands for it."""


def _group(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{key}": UNSET if value is None else value for key, value in values.items()}


DEFAULTS: dict[str, Any] = {
    "machine": "feller_buncher",
    "use_robot_description": False,
    "timeout": 30.0,
    "max_state_age": 0.5,
    "handover_time": 2.0,
    "method": "auto",
    **_group("map", {"layer": "elevation", "obstacle_layer": "", "max_age": 0.0}),
    **_group("map", {"memory": DEFAULT_MEGABYTES, "survey": "", "survey_frame": "map"}),
    **_group("map", {"survey_origin": [0.0, 0.0], "survey_yaw": 0.0}),
    **_group("frames", {"base": "", "pose_from_tf": False}),
    **_group("safety", vars(Safety(max_slope_deg=90.0)) | {"soil": ""}),
    **_group("base_limits", dict.fromkeys(field.name for field in fields(BaseLimits))),
    **_group("payload", {"mass": 0.0, "com": [0.0] * 3, "inertia": [0.0] * 3, "remember": True}),
    "payload.hang": 0.0,
    **_group("map", {f"{meaning}_layer": "" for meaning in LAYERS}),
    **_group("imu", {"xyz": [0.0] * 3, "rpy": [0.0] * 3, "link": ""}),
    **_group("follower", vars(FollowerSettings()) | {"planner_timeout": 1.0, "arm_action": ""}),
    **_group("follower", {"stamped_twist": True, "held_joints": [""], "brake_release_time": 0.0}),
    "follower.steering_joints": [""],
    **_group("display", {"radius": 100.0, "period": 5.0}),
    **_group("simulator", {"scenario": ""} | vars(Imperfections(lag=DriveResponse().lag))),
    **_group("simulator", {"map_size": 0.0, "map_cell": Lidar.cell, "map_noise": Lidar.noise}),
    "simulator.imu_link": "",
    **_group("simulator", {"height_error": 0.0, "position_error": 0.0, "grip": None}),
    **_group("replay", {"bag": "", "rate": 1.0, "loop": False, "lockstep": False}),
}
_RANGES = {
    "timeout": (1e-3, 86400),
    "max_state_age": (0.01, 60),
    "handover_time": (0.5, 60),
    "map.max_age": (0, 1e9),
    "map.survey_yaw": (-6.3, 6.3),
    "map.memory": (0, 1e5),
    "follower.planner_timeout": (0.2, 60),
    "follower.brake_release_time": (0, 10),
    "display.radius": (5, 500),
    "display.period": (0, 3600),
    "replay.rate": (0.01, 100),
}
_FROM_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


class Parameters:
    """Read once, at start-up. Every node takes them all, so that one file can serve every node."""

    def __init__(self, node: Node) -> None:
        for name in node._parameter_overrides:
            if name not in DEFAULTS and not name.startswith(_FROM_ROS):
                raise unknown_name("parameter", name, DEFAULTS)
        # Dynamic typing, because YAML makes an integer of `margin: 0`.
        self._values = {
            name: _like(default, name, node.declare_parameter(name, default, _descriptor()).value)
            for name, default in DEFAULTS.items()
        }
        for name, (low, high) in _RANGES.items():
            require_range(f"parameter {name}", self[name], low, high)
        require_method(self["method"])
        if len(self["imu.xyz"]) != 3 or len(self["imu.rpy"]) != 3:
            raise InputError("parameters imu.xyz and imu.rpy need 3 numbers each")
        if len(self["map.survey_origin"]) != 2:
            raise InputError("parameter map.survey_origin needs 2 numbers")
        for angle in self["imu.rpy"]:
            require_radians("parameter imu.rpy", angle, 6.3)
        rules = self.group("safety")
        rules.update({key: None for key in OPTIONAL_RULES if rules[key] == UNSET})
        rules["soil"] = rules["soil"] or None
        self.safety = Safety(**rules).with_soil()
        self.payload = Payload(
            **self.group("payload", "remember", "hang"), hang=self["payload.hang"] or None
        )

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def group(self, prefix: str, *without: str) -> dict[str, Any]:
        pairs = ((*name.partition(".")[::2], value) for name, value in self._values.items())
        return {key: value for group, key, value in pairs if group == prefix and key not in without}

    def checked(self, machine: Machine) -> Machine:
        """The machine. Raises `InputError` if a parameter names a link or a joint that it lacks."""
        for name in ("imu.link", "simulator.imu_link"):
            if self[name] and self[name] not in machine.tree.link_frames:
                raise unknown_name(f"link in {name},", self[name], machine.tree.link_frames)
        for name in set(self["follower.held_joints"]) - {"", *machine.held}:
            raise unknown_name("held joint in follower.held_joints,", name, machine.held)
        for name in set(self["follower.steering_joints"]) - {"", *machine.steering_joints}:
            what = "joint that steers, in follower.steering_joints,"
            raise unknown_name(what, name, machine.steering_joints)
        return machine

    def base_limits(self, defaults: BaseLimits) -> BaseLimits:
        given = {key: value for key, value in self.group("base_limits").items() if value != UNSET}
        return replace(defaults, **given)


def _descriptor() -> ParameterDescriptor:
    return ParameterDescriptor(dynamic_typing=True, read_only=True)


def _like(default: Any, name: str, value: Any) -> Any:
    """The value with the default's type. Integers and quoted numbers serve as floats."""
    try:
        if isinstance(default, list) and not isinstance(value, str):
            return [_like(default[0], name, item) for item in value]
        if isinstance(default, float) and not isinstance(value, bool):
            require_range(f"parameter {name}", float(value))
            return float(value)
    except (TypeError, ValueError):
        pass
    else:
        if type(value) is type(default):
            return value
    kind = {list: "a list", float: "a finite number", bool: "true or false", str: "text"}
    raise InputError(f"parameter {name} is {value!r}; it must be {kind[type(default)]}")
