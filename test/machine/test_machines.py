import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from cases import DRY, IDEAL, MACHINES, TREE, altered, hills, scene_for, written
from oracle import FELLER_BUNCHER, Robot, assert_keeps_the_contract

import zmp_planner as zp
from zmp_planner.analysis.capacity import load_chart, tipping_slope
from zmp_planner.model.machine.reduced import derive_reduced_arm
from zmp_planner.planning.request import loaded_machine_of
from zmp_planner.plots.shapes import load_places
from zmp_planner.rules.margin import MARGIN
from zmp_planner.rules.slack import rest_slacks

LIMITS = {
    "speed": 1.5,
    "reverse_speed": 1,
    "acceleration": 0.7,
    "yaw_rate": 0.6,
    "yaw_acceleration": 0.5,
}


def test_the_derived_reduced_model_is_the_papers(machine):
    derived = derive_reduced_arm(
        machine.tree, machine.dynamics, machine.home, machine.grip, machine.arm
    )
    assert derived.slew == 0
    assert derived.reach == pytest.approx([0, 1, -2, 1, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"links": {"cabin": {"mass": -1}}}, "links.cabin.mass is -1"),
        ({"links": {"cabn": {"mass": 1}}}, "did you mean 'cabin'"),
        ({"links": {"cabin": {"inertia": [1, -2, 1]}}}, "negative principal moment"),
        ({"links": {"head": {"mass": 90000}}}, "tips over on level ground"),
        ({"joints": {"slew": {}}}, "joints.slew.acceleration is missing"),
        ({"joints": {"slew": {"acceleration": 90}}}, "looks like degrees"),
        ({"joints": {"boom": {"acceleration": 1, "lower": -70}}}, "looks like degrees"),
        ({"joints": {"grip": {"acceleration": 1}}}, "movable joint"),
        ({"hold": {"boom": -0.5}}, "both planned and held"),
        ({"payload_frame": "grap"}, "did you mean 'grip'"),
        ({"support": {"wheels": [[0, 0], [1, 1], [2, 2]]}}, "not in a line"),
        ({"support": {"polygon": [[2, 2], [0, 0.5], [-2, 2], [-2, -2], [2, -2]]}}, "not convex"),
        (
            {
                "support": {
                    "tracks": {"length": 4, "width": 3, "shoe_width": 0.5},
                    "polygon": [[3, 0], [-2, 1], [-2, -1]],
                }
            },
            "beyond the tracks",
        ),
        ({"format": 2}, "reads format 1"),
    ],
)
def test_nonsense_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(zp.InputError, match=re.escape(cause)):
        zp.load_machine(altered(tmp_path, **changes))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('type="continuous"', 'type="floating"', "joint type 'floating'"),
        ('<mass value="5000"/>', '<mass value="nan"/>', "link 'cabin'"),
        ('<child link="boom"/>', '<child link="stick"/>', "root link"),
        (
            '<box size="3 3 0.96"/>',
            '<mesh filename="cabin.stl"/>',
            "link 'cabin': the mesh cabin.stl is not at",
        ),
        ("</robot>", "", "not well-formed"),
    ],
)
def test_a_bad_urdf_is_refused_by_name(old, new, cause):
    with pytest.raises(zp.InputError, match=cause):
        zp.load_machine("feller_buncher", FELLER_BUNCHER.replace(old, new))


def test_xacro_is_expanded_with_its_arguments(tmp_path):
    text = FELLER_BUNCHER.replace(
        'name="feller_buncher">', 'name="x" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    )
    (tmp_path / "m.xacro").write_text(text.replace('"5000"', '"${2 * $(arg half)}"'))
    assert (
        zp.load_machine(altered(tmp_path, urdf="m.xacro", xacro_args={"half": 3000})).mass == 24650
    )
    with pytest.raises(zp.InputError, match="xacro cannot expand"):
        zp.load_machine(altered(tmp_path, urdf="m.xacro"))


def test_tipping_slopes_and_the_load_chart_lie_on_the_rules_edge(machine):
    def margin(terrain, q, payload):
        scene = scene_for(machine, terrain, zp.Request(zp.State(), zp.Manipulation(), payload))
        return rest_slacks(
            scene,
            scene.fit_base_pose(0, 0, 0),
            q,
            driving=False,
        )[MARGIN][0]

    ideal, firm = (
        loaded_machine_of(
            machine,
            zp.Plane(),
            zp.Request(zp.State(), zp.Manipulation(), safety=zp.Safety(soil=soil)),
        )
        for soil in ("ideal", "firm")
    )
    left = np.degrees(tipping_slope(ideal, np.array([np.pi / 2])))[0]
    assert margin(zp.Plane(left, 90), machine.home, zp.Payload()) == pytest.approx(-0.15, abs=1e-6)
    forward = tipping_slope(replace(firm, payload=TREE), np.zeros(1))[0]
    assert np.degrees(forward) == pytest.approx(25.6, abs=0.5)
    chart, on_soil = (load_chart(each, np.radians(10), np.pi / 2, 2.4) for each in (ideal, firm))
    assert np.nanmax(on_soil.mass - chart.mass) <= 0 < np.nanmean(chart.mass - on_soil.mass)
    # Whatever the chart allows at a place, a pose that puts the load there can hold.
    reach = machine.reduced.reach_range(machine.home, machine.lower, machine.upper)
    for share, slew in ((0.0, 1.6), (0.1, 0.0), (0.3, 1.6)):
        q = machine.home + np.interp(share, (0, 1), reach) * machine.reduced.reach
        q[0] = slew
        x, y, _ = load_places(replace(ideal, payload=TREE), q[None])[0]
        assert np.hypot(x, y) < chart.reaches[-1]
        ring = np.searchsorted(chart.reaches, np.hypot(x, y)) - 1
        sector = round(np.arctan2(y, x) / chart.bearings[1])
        assert (
            margin(zp.Plane(10, 90), q, zp.Payload(chart.mass[ring, sector], (0, 0, 2.4))) > -0.02
        )


def test_the_example_excavator_swings_and_drives():
    machine, load, terrain = zp.load_machine("excavator_20t"), zp.Payload(1500), hills(1, 1.2)
    robot = Robot((MACHINES / "excavator_20t.urdf").read_text(), load, "load")
    assert machine.mass == 20000
    assert machine.reduced is not None
    for goal in (zp.Manipulation({"slew": 2.5, "boom": 0.9}), zp.Relocation(35, 20)):
        request = zp.Request(zp.State(), goal, load)
        plan = zp.Planner(machine).plan(terrain, request)
        assert_keeps_the_contract(machine, terrain, request, plan, robot, (3.6, 2.8, 0.6))


def test_a_vehicle_with_no_arm_drives_and_travels():
    machine, terrain = zp.load_machine("wheeled_carrier"), hills(2)
    for goal in (
        zp.Relocation(-30, 35, yaw=1.0),
        zp.Manipulation(base_travel=-3),
        zp.Manipulation(),
    ):
        request = zp.Request(zp.State(), goal, zp.Payload(1000, (0, 0, 0.5)), DRY)
        plan = zp.Planner(machine).plan(terrain, request)
        assert plan.ok, plan.message
        assert plan.joints.position.shape == (len(plan.time), 0)
        assert zp.verify(machine, terrain, request, plan) == []


def test_without_a_reduced_model_the_full_one_serves(tmp_path):
    content = yaml.safe_load(altered(tmp_path).read_text())
    del content["reduced"]
    content["joints"] = {name: content["joints"][name] for name in ("slew", "stick")}
    machine = zp.load_machine(
        written(tmp_path, content | {"hold": {"boom": -0.5, "head_pitch": 1.0}})
    )
    request = zp.Request(zp.State(), zp.Manipulation({"slew": 2}, "reduced"), TREE, IDEAL)
    assert machine.reduced is None
    assert zp.Planner(machine).plan(zp.Plane(12, 90), request).ok


ZX200_LINKS = {
    "base_link": (7434, [0, 0, 0.5], [4.2, 2.8, 0.9], [0, 0, 0.5]),
    "body_link": (9086, [-1.3, 0, 0.7], [3.2, 2.7, 1.2], [-1.2, 0, 0.65]),
    "boom_link": (2130, [2.3, 0, 1.7], [5.6, 0.5, 0.5], [2.4, 0, 1.5], [0, -0.56, 0]),
    "arm_link": (1010, [0.8, 0, 0.9], [2.9, 0.4, 0.4], [0.95, 0, 1.1], [0, -0.855, 0]),
    "bucket_link": (660, [0.6, 0, 0.4], [1.2, 1.0, 1.0], [0.6, 0, 0.5]),
}


def zx200_file(shared):
    joints = {"swing_joint": 0, "boom_joint": -0.34, "arm_joint": 0.85, "bucket_joint": 0.0}
    return {
        "urdf": str(shared / "urdf/hitachi_zx200.urdf"),
        "support": {"tracks": {"length": 3.37, "width": 2.8, "shoe_width": 0.6}},
        "base_limits": LIMITS,
        "joints": {
            name: {"speed": 0.6, "acceleration": 0.8, "home": home} for name, home in joints.items()
        },
        "payload_frame": "bucket_end_link",
    }


def test_the_placeholder_masses_of_the_zx200_are_refused(shared, tmp_path):
    with pytest.raises(zp.InputError, match=r"mass is 0\.751 kg .* placeholders"):
        zp.load_machine(written(tmp_path, zx200_file(shared)))


def test_the_zx200_with_its_real_masses(shared, tmp_path):
    links, robot = {}, ElementTree.parse(shared / "urdf/hitachi_zx200.urdf").getroot()
    for name, (mass, com, *shape) in ZX200_LINKS.items():
        links[name] = {
            "mass": mass,
            "com": com,
            "inertia": [mass] * 3,
            "shapes": [dict(zip(("size", "xyz", "rpy"), shape, strict=False))],
        }
        inertial = robot.find(f"link[@name='{name}']/inertial")
        inertial.find("mass").set("value", str(mass))
        inertial.find("origin").set("xyz", " ".join(map(str, com)))
        inertial.find("inertia").attrib.update(dict.fromkeys(("ixx", "iyy", "izz"), str(mass)))
    machine = zp.load_machine(written(tmp_path, zx200_file(shared) | {"links": links}))
    load = zp.Payload(800)
    reference = Robot(ElementTree.tostring(robot, encoding="unicode"), load, "bucket_end_link")
    assert machine.reduced is not None
    for terrain, goal in (
        (zp.Plane(13, 90), zp.Manipulation({"swing_joint": 3})),
        (hills(1, 1.0), zp.Relocation(30, 15)),
    ):
        request = zp.Request(zp.State(), goal, load, IDEAL)
        plan = zp.Planner(machine).plan(terrain, request)
        assert_keeps_the_contract(machine, terrain, request, plan, reference, (3.37, 2.8, 0.6))


def test_the_timber_crane_on_a_carrier(shared, tmp_path):
    carrier = """<link name="carrier"><inertial><origin xyz="0 0 0.9"/><mass value="11000"/>
      <inertia ixx="8000" iyy="25000" izz="30000" ixy="0" ixz="0" iyz="0"/></inertial>
      <collision><origin xyz="0 0 0.7"/><geometry><box size="5 2.8 1"/></geometry></collision>
      </link>
      <joint name="mount" type="fixed"><parent link="carrier"/><child link="K0_mounting_base"/>
      <origin xyz="0.5 0 1.3"/></joint></robot>"""
    urdf = (shared / "urdf/epsilon_timber_crane.urdf").read_text().replace("</robot>", carrier)
    robot = ElementTree.fromstring(urdf)
    links = {
        link.get("name"): {"shapes": []}
        for link in robot.findall("link")
        if link.find("collision/geometry/mesh") is not None
    }
    links["K2_boom"] = {"shapes": [{"size": [3.5, 0.3, 0.3], "xyz": [-1.75, 0, 0]}]}
    links["K3_arm"] = {"shapes": [{"size": [0.3, 0.3, 3], "xyz": [0.3, 0, 1.5]}]}
    planned = {
        "theta1_slewing_joint": 0,
        "theta2_boom_joint": 0.9,
        "theta3_arm_joint": 0.1,
        "q4_big_telescope": 0.3,
    }
    held = {
        "theta7_tilt_joint": 1.57,
        "boom_cylinder_piston_in_barrel_linear_joint": 1.8,
        "arm_cylinder_piston_in_barrel_linear_joint_right": 1.6,
        "arm_cylinder_piston_in_barrel_linear_joint_left": 1.6,
    }
    content = {
        "support": {"tracks": {"length": 5, "width": 2.8, "shoe_width": 0.7}},
        "base_limits": LIMITS,
        "joints": {
            name: {"speed": 0.5, "acceleration": 0.6, "home": home}
            for name, home in planned.items()
        },
        "hold": held,
        "links": links,
        "payload_frame": "K8_tool_center_point",
    }
    machine = zp.load_machine(written(tmp_path, content), urdf)
    load = zp.Payload(600, (0, 0, 0.3), (500, 500, 20))
    mimics = {"q5_small_telescope": ("q4_big_telescope", 1, 0)}
    reference = Robot(urdf, load, "K8_tool_center_point", held, mimics)
    swing = zp.Manipulation({"theta1_slewing_joint": 3, "q4_big_telescope": 1.0})
    for terrain, goal in ((zp.Plane(14, 90), swing), (hills(1, 1.0), zp.Relocation(30, 15))):
        request = zp.Request(zp.State(), goal, load, IDEAL)
        plan = zp.Planner(machine).plan(terrain, request)
        assert_keeps_the_contract(machine, terrain, request, plan, reference, (5, 2.8, 0.7))
