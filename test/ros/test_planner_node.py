"""The services, with inputs as awkward as real ones."""

import subprocess

import numpy as np
import pytest
from cases import BARE, EXAMPLES, TREE, altered, hills, sampled
from geometry_msgs.msg import PointStamped, PoseStamped
from grid_map_msgs.msg import GridMap
from harness import (
    HOME,
    JOINTS,
    WITH_TREE,
    StandingMachine,
    drive_to,
    grid_map,
    status_becomes,
    swing_to,
)
from nav_msgs.msg import OccupancyGrid, Path
from oracle import FELLER_BUNCHER, Robot, assert_keeps_the_contract
from rclpy.qos import qos_profile_sensor_data
from scipy.interpolate import BPoly
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

import zmp_planner as zp
from zmp_planner import msg
from zmp_planner.execution.sensing.frames import seconds
from zmp_planner.ros import convert, names
from zmp_planner.ros.node import LATCHED
from zmp_planner.ros.stack import Stack
from zmp_planner.world.terrain.surfaces import Bounds

LEVEL = sampled(lambda x, y: 0)


@pytest.fixture(scope="module")
def ros():
    # The integers are on purpose: that is what YAML makes of `margin: 0`.
    with Stack(
        {**WITH_TREE, "safety.margin": 0, "safety.friction": -1, "safety.soil": "ideal"},
        lockstep=True,
    ) as nodes:
        nodes.start("planner", "follower", "monitor")
        nodes.machine = StandingMachine(nodes, qos=qos_profile_sensor_data)
        yield nodes
        assert [process.poll() for process in nodes.processes.values()] == [None] * 4


def stand_on(ros, terrain, bounds=None, x=0.0, y=0.0, yaw=0.0, start_index=(0, 0)):
    """An empty map goes first, to tell when the new one has arrived."""
    ros.machine.maps.publish(GridMap())
    status_becomes(ros, "NO_MAP", swing_to(0))
    pose = ros.machine.odometry.pose.pose
    pose.position = convert.point([x, y, 0])
    pose.orientation.z = float(np.sin(yaw / 2))
    pose.orientation.w = float(np.cos(yaw / 2))
    ros.machine.maps.publish(grid_map(terrain, bounds, start_index))
    ros.spin(0.2)
    status_becomes(ros, "OK", swing_to(0))


def test_the_curve_that_the_controller_rebuilds_keeps_its_rules_and_the_margin(ros):
    stand_on(ros, zp.Plane(30, 90), Bounds.around(0, 0, 20))
    sent = ros.listen(names.JOINT_TRAJECTORY, JointTrajectory)
    plan = ros.call(*swing_to(np.pi, "full")).plan
    arm, time = plan.arm, np.array([seconds(point.time_from_start) for point in plan.arm.points])
    assert (plan.status, arm.joint_names, seconds(arm.header.stamp)) == ("OK", JOINTS, 0)
    assert (np.diff(time) > 0).all()
    assert np.abs(arm.points[-1].velocities).max() <= 1e-7
    assert plan.min_margin == min(plan.zmp.margin) > 0 < plan.planning_time
    rows = np.array(
        [[point.positions, point.velocities, point.accelerations] for point in arm.points]
    )
    robot, gravity = Robot(FELLER_BUNCHER, TREE), 9.81 * np.array([0, -0.5, np.sqrt(0.75)])
    for given in (2, 3):
        curve = BPoly.from_derivatives(time, rows[:, :given])
        states = np.stack(
            [curve(np.arange(0, time[-1], 0.002), order) for order in range(3)], axis=1
        )
        wrench = np.array(
            [robot.wrench(JOINTS, *state, gravity, np.zeros(3), np.zeros(3)) for state in states]
        )
        assert ((1.615, 2.5) - np.abs(wrench[:, 3:5]) / wrench[:, 2:3]).min() > 0
        assert np.abs(states[:, 2]).max() <= np.pi / 2 + 1e-5
    ros.spin(0.3)
    assert sent == []


def test_the_ridge_with_the_requests_own_start_and_payload(ros, machine):
    stand_on(ros, zp.Ridge(), Bounds(-30, -20, 30, 85))
    start = PoseStamped(
        pose=convert.pose(np.zeros(3), np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]))
    )
    plan = ros.call(*drive_to(0, 63, use_start=True, start=start, use_payload=True)).plan
    request = zp.Request(zp.State(yaw=np.pi / 2), zp.Relocation(0, 63), safety=BARE)
    assert_keeps_the_contract(machine, zp.Ridge(), request, convert.decode_plan(plan))
    assert plan.duration < 33


def test_utm_coordinates_and_a_start_index(ros, machine):
    terrain = hills(5, origin=(499940.0, 5499940.0))
    stand_on(ros, terrain, x=499970.13, y=5499975.07, start_index=(17, 101))
    plan = ros.call(*drive_to(500030.11, 5500020.03)).plan
    assert (plan.base.y[0], plan.base.y[-1]) == pytest.approx((5499975.07, 5500020.03), abs=1e-6)
    request = zp.Request(zp.State(), zp.Relocation(500030.11, 5500020.03), TREE, BARE)
    assert_keeps_the_contract(machine, terrain, request, convert.decode_plan(plan))


def test_large_maps_are_joined_off_the_executor_and_the_latest_one_counts(ros):
    stand_on(ros, LEVEL)
    bounds = Bounds.around(0, 0, 300)
    for slope in (5, 10, 15, 60):
        ros.machine.maps.publish(grid_map(zp.Plane(slope), bounds))
        ros.spin(0.02)
    status_becomes(ros, "START_UNSTABLE", swing_to(0))
    ros.spin(0.5)
    assert ros.call(*swing_to(0)).plan.status == "START_UNSTABLE"
    broken = grid_map(zp.Plane(0), bounds)
    broken.layers = ["height"]
    ros.machine.maps.publish(broken)
    assert "grid map layer" in status_becomes(ros, "NO_MAP", swing_to(0)).message


def test_a_drive_on_real_lidar_from_a_grid_map_with_a_start_index(shared):
    scenario = zp.load_scenario(shared / "scenarios/routes/quebec_empty_1.yaml")
    start, goal = scenario.request.start, scenario.request.goal
    with Stack({"safety.grip": 1.05, "safety.height_error": 0.05}, lockstep=True) as ros:
        ros.start("planner")
        bounds = Bounds.around((start.x, goal.x), (start.y, goal.y), 80)
        StandingMachine(ros, start.x, start.y, start.yaw).maps.publish(
            grid_map(scenario.terrain, bounds, (31, 7))
        )
        plan = convert.decode_plan(ros.when_ready(*drive_to(goal.x, goal.y)))
    assert_keeps_the_contract(scenario.machine, scenario.terrain, scenario.request, plan)


def test_joint_states_in_pieces_and_a_hair_out_of_range(ros):
    stand_on(ros, LEVEL)
    whole = ros.machine.joint_states
    upper = JointState(
        name=["head_roll", "wheel", "slew"], position=[0.004, 9.0, 20.0], velocity=[np.nan] * 3
    )
    ros.machine.joint_states = [upper]
    assert "boom (0." in status_becomes(ros, "STALE_STATE", swing_to(21)).message
    ros.machine.joint_states = [upper, JointState(name=JOINTS[3:0:-1], position=HOME[3:0:-1])]
    plan = status_becomes(ros, "OK", swing_to(21))
    assert list(plan.arm.points[0].positions) == pytest.approx([20, *HOME[1:4], 0.004])
    upper.position[0] = 0.3
    assert "head_roll" in status_becomes(ros, "INVALID_REQUEST", swing_to(21)).message
    ros.machine.joint_states = whole


def test_each_bad_input_gets_its_status(ros):
    stand_on(ros, LEVEL)
    odometry, ros.machine.odometry = ros.machine.odometry, None
    assert "odometry" in status_becomes(ros, "STALE_STATE", drive_to(9, 0)).message
    ros.machine.odometry, odometry.header.frame_id = odometry, "odom"
    assert (
        "'odom' but the map is in 'map'"
        in status_becomes(ros, "FRAME_ERROR", drive_to(9, 0)).message
    )
    odometry.header.frame_id = "map"
    status_becomes(ros, "OK", drive_to(9, 0))
    for status, call in (
        ("GOAL_OFF_MAP", drive_to(900, 0)),
        ("INVALID_REQUEST", drive_to(np.nan, 0)),
        ("INVALID_REQUEST", swing_to(np.inf)),
        ("INVALID_REQUEST", swing_to(1, "quick")),
        ("INVALID_REQUEST", swing_to(1, timeout=-1.0)),
        ("INVALID_REQUEST", swing_to(1, use_payload=True, payload=msg.Payload(mass=-1.0))),
        ("TIMEOUT", drive_to(30, 30, timeout=0.001)),
    ):
        plan = ros.call(*call).plan
        assert (plan.status, len(plan.base.time), len(plan.arm.points)) == (status, 0, 0)
    rotated = grid_map(LEVEL)
    rotated.info.pose.orientation.z = 0.3
    ros.machine.maps.publish(rotated)
    assert "rotated" in status_becomes(ros, "NO_MAP", drive_to(9, 0)).message


@pytest.mark.parametrize("qos", [1, qos_profile_sensor_data], ids=["unlatched", "best effort"])
def test_maps_arrive_from_every_kind_of_publisher(ros, qos):
    stand_on(ros, sampled(lambda x, y: 0, 15, 1))
    publisher = ros.node.create_publisher(GridMap, names.GRID_MAP, qos)
    larger = grid_map(sampled(lambda x, y: 0, 30, 1))
    timer = ros.node.create_timer(0.2, lambda: publisher.publish(larger))
    status_becomes(ros, "OK", drive_to(20, 0))
    ros.node.destroy_timer(timer)
    ros.node.destroy_publisher(publisher)


def test_a_long_search_blocks_nothing_and_stop_cancels_it(ros):
    stand_on(ros, sampled(lambda x, y: 5 * (np.abs(x - 20) < 3), 400, 1))
    margins = ros.listen(names.MARGIN, msg.ZmpMargin)
    hopeless = ros.send(*drive_to(40, 0, timeout=300.0))
    assert ros.call(*swing_to(1)).plan.status == "OK"
    ros.wait_for(lambda: len(margins) > 25)
    assert not hopeless.done()
    assert ros.call(names.STOP, Trigger.Request()).success
    ros.wait_for(hopeless.done)
    assert hopeless.result().plan.status == "CANCELLED"


def test_a_goal_from_rviz_is_previewed_with_markers_a_path_and_a_grid(ros):
    stand_on(ros, sampled(lambda x, y: np.where(y < -25, np.nan, 2.5 * np.maximum(y - 20, 0))))
    ros.start("display")  # only now, or it might remember the ground of an earlier test
    paths = ros.listen(names.PATH, Path, LATCHED)
    grids = ros.listen(names.STANDABLE, OccupancyGrid, LATCHED)
    route, ground = (
        ros.listen(topic, MarkerArray, LATCHED)
        for topic in (names.PLAN_MARKERS, names.TERRAIN_MARKERS)
    )
    live = ros.listen(names.MACHINE_MARKERS, MarkerArray)
    states = ros.listen(names.FOLLOWER_STATE, msg.FollowerState)
    goals = ros.node.create_publisher(PoseStamped, names.PREVIEW_GOAL, 1)
    ros.wait_for(goals.get_subscription_count)
    goals.publish(goal := drive_to(25, 5)[1].goal)
    ros.wait_for(
        lambda: (
            paths
            and paths[-1].poses
            and abs(paths[-1].poses[-1].pose.position.x - goal.pose.position.x) < 0.01
        )
    )
    clicks = ros.node.create_publisher(PointStamped, names.PREVIEW_POINT, 1)
    ros.wait_for(clicks.get_subscription_count)
    clicks.publish(PointStamped(point=convert.point([-12, 3, 7])))
    ros.wait_for(lambda: abs(paths[-1].poses[-1].pose.position.x + 12) < 0.01)
    assert states[-1].state == "IDLE"
    views = ros.listen(names.TF, TFMessage)
    assert ros.wait_for(lambda: views)[-1].transforms[0].child_frame_id == "zmp_planner/view"
    relocation = drive_to(25, 5)
    relocation[1].joints = JointState(name=["slew"], position=[1.0])
    ros.call(*relocation)
    ros.wait_for(
        lambda: route and {"route", "arm move 1"} <= {marker.ns for marker in route[-1].markers}
    )
    assert len(route[-1].markers[1].colors) == len(route[-1].markers[1].points) > 50
    ros.wait_for(
        lambda: (
            live
            and {marker.ns for marker in live[-1].markers} == {"machine", "support polygon", "zmp"}
        )
    )
    grid = ros.wait_for(lambda: grids and {-1, 0, 100} <= set(grids[-1].data) and grids[-1])
    cells = np.reshape(grid.data, (grid.info.height, grid.info.width))
    rows = [int((y - grid.info.origin.position.y) / grid.info.resolution) for y in (-33, 0, 30)]
    assert list(cells[rows, grid.info.width // 2]) == [-1, 0, 100]
    assert ground[-1].markers[0].type == Marker.TRIANGLE_LIST


def test_missing_inputs_are_named_and_the_urdf_can_come_from_robot_description():
    with Stack({"use_robot_description": True}, lockstep=True) as ros:
        ros.start("planner")
        hasty = swing_to(1, timeout=0.5)
        assert "/grid_map" in status_becomes(ros, "NO_MAP", hasty).message
        StandingMachine(ros).maps.publish(grid_map(LEVEL))
        assert "robot_description" in status_becomes(ros, "STALE_STATE", hasty).message
        descriptions = ros.node.create_publisher(String, names.ROBOT_DESCRIPTION, LATCHED)
        descriptions.publish(String(data="<robot"))
        assert "well-formed" in status_becomes(ros, "INVALID_REQUEST", swing_to(1)).message
        descriptions.publish(String(data=FELLER_BUNCHER.replace("0.785398163", "0.25")))
        assert status_becomes(ros, "OK", swing_to(1)).duration > 4
        unheard = ros.call(*swing_to(1, execute=True, timeout=1.0)).plan
        assert "follower is not running" in unheard.message


def test_a_survey_is_turned_into_the_maps_frame(machine):
    """The map's x axis is the raster's y axis, so the same place has another x, y and yaw."""
    survey = EXAMPLES / "hillside.asc"
    parameters = {"map.survey": str(survey), "map.survey_yaw": np.pi / 2, "safety.soil": "ideal"}
    with Stack(parameters | {"map.survey_origin": [30.0, -6.0]}, lockstep=True) as ros:
        ros.start("planner")
        StandingMachine(ros, 5.0, 2.0, 0.3)
        plan = ros.when_ready(*swing_to(0))
    assert plan.status == "OK", plan.message
    there = zp.at_rest(machine, zp.load_terrain(survey), zp.State(28, -1, 0.3 + np.pi / 2))
    assert plan.zmp.margin[0] == pytest.approx(there.margin, abs=0.005)


def test_plans_are_checked_with_the_latency_in_the_machines_file(tmp_path):
    late = altered(tmp_path, drive={"delay": 0.4, "lag": 0.6})
    with Stack({"machine": str(late)}, lockstep=True) as ros:
        ros.start("planner")
        StandingMachine(ros).maps.publish(grid_map(LEVEL))
        assert ros.when_ready(*swing_to(1)).drive_latency == 1.0


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"safety.margn": 0.5}, "did you mean 'safety.margin'"),
        ({"safety.margin": "wide"}, "must be a finite number"),
        ({"payload.com": [0, 0, 2.4]}, "write every number with a point"),
        ({"safety.friction": 0}, "safety.friction is 0"),
        ({"follower.steering_joints": ["slew"]}, "follower.steering_joints"),
        ({"machine": "missing.yaml"}, "missing.yaml does not exist"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_its_cause(parameters, cause):
    with Stack(parameters) as ros:
        ros.start("planner", stderr=subprocess.PIPE)
        errors = ros.processes["planner"].communicate(timeout=60)[1].decode()
        assert (ros.processes["planner"].returncode, "Traceback" in errors) == (2, False)
        assert cause in errors
