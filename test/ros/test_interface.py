"""Everything that the launch files, the configs and the manual name must exist."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from ament_index_python import get_package_prefix
from cases import RELEASED, ROOT
from harness import simulation

import zmp_planner as zp
from zmp_planner import msg
from zmp_planner.ros.parameters import DEFAULTS

PREFIX = Path(get_package_prefix("zmp_planner"))
MANUAL = (ROOT / "docs/ros.md").read_text()
RVIZ_TYPES = {
    "MarkerArray": "MarkerArray",
    "Path": "Path",
    "Map": "OccupancyGrid",
    "SetGoal": "PoseStamped",
    "PublishPoint": "PointStamped",
}


_LOAD = """
import rclpy
from zmp_planner.ros.node import BaseNode
rclpy.init()
arm = rclpy.create_node("arm_controller", automatically_declare_parameters_from_overrides=True)
print(BaseNode("zmp_planner").settings.safety.margin, *arm.get_parameter("joints").value)
"""


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    """The topics and services of the running nodes, with their types by role."""
    with simulation(tmp_path_factory.mktemp("graph")) as ros:
        ros.start("planner", "monitor", "follower", "display")

        def served():
            found = {}
            for name in ("zmp_planner", "zmp_monitor", "zmp_follower", "zmp_display"):
                if name not in ros.node.get_node_names():
                    return None
                for kind in ("publisher", "subscriber", "service"):
                    lister = getattr(ros.node, f"get_{kind}_names_and_types_by_node")
                    for topic, types in lister(name, "/"):
                        found.setdefault(topic, {})[kind] = types[0]
            last = {
                "/zmp_planner/manipulate/_action/status",
                "/diagnostics",
                "/zmp_planner/stop",
                "/zmp_planner/machine_markers",
            }
            return last <= found.keys() and len(found["/zmp_planner/margin"]) == 2 and found

        return ros.wait_for(served)


@pytest.mark.parametrize("file", sorted((ROOT / "launch").iterdir()), ids=lambda file: file.name)
def test_launch_files(graph, file):
    text, launch = file.read_text(), ElementTree.parse(file)
    for node in launch.iterfind(".//node[@pkg='zmp_planner']"):
        assert os.access(PREFIX / "lib/zmp_planner" / node.get("exec"), os.X_OK)
    assert {param.get("name") for param in launch.iterfind(".//param[@name]")} <= DEFAULTS.keys()
    assert {"/" + remap.get("from") for remap in launch.iter("set_remap")} <= graph.keys()
    assert set(re.findall(r"\$\(var (\w+)\)", text)) == {
        arg.get("name") for arg in launch.iterfind("arg")
    }
    for path in re.findall(r'\$\(find-pkg-share zmp_planner\)/([^" ]+)', text):
        assert (PREFIX / "share/zmp_planner" / path).is_file()
    taken = {
        arg.get("name")
        for arg in ElementTree.parse(ROOT / "launch/planner.launch.xml").iterfind("arg")
    }
    assert {arg.get("name") for arg in launch.iterfind("include/arg")} <= taken


def test_the_rviz_config(graph):
    manager = yaml.safe_load((ROOT / "config/zmp_planner.rviz").read_text())[
        "Visualization Manager"
    ]
    users = [item for item in manager["Displays"] + manager["Tools"] if "Topic" in item]
    assert len(users) == 6
    for item in users:
        assert (
            max(graph[item["Topic"]["Value"]].values()).split("/")[-1]
            == RVIZ_TYPES[item["Class"].split("/")[1]]
        )


def test_the_parameter_file_holds_every_default():
    found = {}
    for key, value in yaml.safe_load((ROOT / "config/zmp_planner.yaml").read_text())["/**"][
        "ros__parameters"
    ].items():
        found |= (
            {f"{key}.{name}": each for name, each in value.items()}
            if isinstance(value, dict)
            else {key: value}
        )
    assert found == DEFAULTS


def test_the_vehicles_files_load_and_suit_the_machine(machine):
    found = subprocess.run(
        [
            sys.executable,
            "-c",
            _LOAD,
            "--ros-args",
            "--params-file",
            ROOT / "config/vehicle.yaml",
            "--params-file",
            ROOT / "config/neighbours.yaml",
        ],
        capture_output=True,
        text=True,
        env=os.environ | {"ROS_DOMAIN_ID": "19"},
    )
    assert found.stdout.split() == ["0.3", *machine.joint_names], found.stderr


def test_the_zx200s_parameters_are_known():
    found = yaml.safe_load((ROOT / "config/zx200/params.yaml").read_text())["/**"][
        "ros__parameters"
    ]
    machine = yaml.safe_load((ROOT / "config/zx200" / found.pop("machine")).read_text())
    for group, values in found.items():
        for name, value in values.items():
            assert type(value) is type(DEFAULTS[f"{group}.{name}"])
    assert found["follower"]["held_joints"] == list(machine["hold"])
    assert found["imu"]["link"] in machine["links"]


def test_the_controllers_stop_gently_and_leave_room_for_the_plan(machine):
    config = yaml.safe_load((ROOT / "config/neighbours.yaml").read_text())
    tracks, limits = config["diff_drive_controller"]["ros__parameters"], machine.base_limits
    for axis, speed, acceleration in (
        ("linear.x", limits.speed, limits.acceleration),
        ("angular.z", limits.yaw_rate, limits.yaw_acceleration),
    ):
        assert tracks[f"{axis}.max_velocity"] >= speed
        assert 1.9 < tracks[f"{axis}.max_deceleration"] / -acceleration < 2.2
    arm = config["arm_controller"]["ros__parameters"]["constraints"]
    assert arm["decelerate_on_cancel"]
    assert all(arm[name]["max_deceleration_on_cancel"] > 0 for name in machine.joint_names)


def test_the_manual_lists_every_topic_service_and_parameter(graph):
    own = ("/rosout", "/parameter_events", "parameter", "/get_type_description", "/tf", "/_")
    public = [name.removeprefix("/") for name in graph if not any(part in name for part in own)]
    assert [
        name for name in [*public, *DEFAULTS] if not re.search(rf"`/?{re.escape(name)}`", MANUAL)
    ] == []


def test_every_released_topic_and_service_is_there(graph):
    present = {f"{kind} {name}: {each}" for name in graph for kind, each in graph[name].items()}
    assert set(json.loads((RELEASED / "released.json").read_text())["graph"]) - present == set()


def test_the_statuses_are_the_librarys():
    assert [getattr(msg.Plan, status.value) for status in zp.Status] == list(zp.Status)


@pytest.mark.parametrize("in_checkout", [True, False])
def test_sources_and_generated_messages_import_together(tmp_path, in_checkout):
    code = "from zmp_planner import Planner, __file__, msg, srv; print(__file__)"
    found = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT if in_checkout else tmp_path, text=True
    )
    assert Path(found.strip()).is_relative_to(ROOT / "zmp_planner" if in_checkout else PREFIX)


def test_colcon_finds_only_this_package_in_a_users_workspace():
    listed = subprocess.check_output(
        ["colcon", "--log-base", os.devnull, "list", "-n", "--base-paths", ROOT, ROOT / "tools"],
        text=True,
    )
    assert listed.split() == ["zmp_planner"]
