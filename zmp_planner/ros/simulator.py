"""The simulator node: a stand-in for a machine, its controllers and its mapping."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from grid_map_msgs.msg import GridMap
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from zmp_planner.errors import InputError
from zmp_planner.execution.follower import ArmCommand
from zmp_planner.execution.sensors import seconds
from zmp_planner.execution.vehicle import Imperfections, Vehicle
from zmp_planner.io.scenario_file import load_scenario
from zmp_planner.planning.request import Relocation, joint_ends
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import CONTROL_PERIOD, LATCHED, BaseNode
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.terrain.local_terrain import LocalTerrain
from zmp_planner.terrain.surfaces import Bounds

FRAME = "map"
_SURROUNDINGS = 60.0  # m of map beyond the scenario's start and goal


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("zmp_simulator")
        if not self.settings["simulator.scenario"]:
            raise InputError("set simulator.scenario to a scenario file")
        scenario = load_scenario(self.settings["simulator.scenario"])
        start, goal, self._names = (
            scenario.request.start,
            scenario.request.goal,
            scenario.machine.joint_names,
        )
        self._ground = LocalTerrain(scenario.terrain, scenario.machine.support)
        self._vehicle = Vehicle(
            self._ground,
            np.array([start.x, start.y, start.yaw]),
            joint_ends(scenario.machine, scenario.request)[0],
            Imperfections(**self.settings.group("simulator", "scenario")),
            self.now(),
        )
        end = goal if isinstance(goal, Relocation) else start
        cells = scenario.terrain.cells(
            Bounds.around((start.x, end.x), (start.y, end.y), _SURROUNDINGS)
        )
        self._maps = self.create_publisher(GridMap, names.GRID_MAP, LATCHED)
        self._maps.publish(convert.encode_grid_map(cells, convert.header(self.now(), FRAME)))
        self._odometry = self.create_publisher(Odometry, names.ODOMETRY, 10)
        self._joints = self.create_publisher(JointState, names.JOINT_STATES, 10)
        self.create_subscription(TwistStamped, names.CMD_VEL, self._on_twist, 1)
        self.create_subscription(JointTrajectory, names.JOINT_TRAJECTORY, self._on_trajectory, 5)
        self.every(CONTROL_PERIOD, self._tick)

    def _on_twist(self, message: Any) -> None:
        self._vehicle.drive(message.twist.linear.x, message.twist.angular.z)

    def _on_trajectory(self, message: Any) -> None:
        time = np.array([seconds(point.time_from_start) for point in message.points])
        if tuple(message.joint_names) != self._names or not len(time) or (np.diff(time) <= 0).any():
            self.get_logger().error("rejecting a trajectory with other joints, or with bad times")
            return
        position, velocity = (
            np.array([getattr(p, key) for p in message.points])
            for key in ("positions", "velocities")
        )
        motion = Trajectory(time, time, time, time, position, velocity)
        self._vehicle.move_arm(ArmCommand(seconds(message.header.stamp) or self.now(), motion))

    def _tick(self) -> None:
        now, vehicle = self.now(), self._vehicle
        vehicle.advance(now)
        header, base_pose = convert.header(now, FRAME), vehicle.base_pose
        if not np.array_equal(measured := vehicle.measure().pose, vehicle.pose):
            base_pose = self._ground.fit_base_pose(*measured)
        odometry = Odometry(header=header, child_frame_id="base_link")
        odometry.pose.pose = convert.pose(base_pose.position[0], base_pose.rotation[0])
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = vehicle.rates.tolist()
        self._odometry.publish(odometry)
        position, velocity = convert.doubles(vehicle.q), convert.doubles(vehicle.qd)
        self._joints.publish(
            JointState(header=header, name=list(self._names), position=position, velocity=velocity)
        )
