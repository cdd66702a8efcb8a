"""Which way a machine faces, and what of it the model does not cover."""

import numpy as np
import pytest
import yaml

import zmp_planner as zp
from zmp_planner.cli.main import main

MASS = '<inertial><mass value="{}"/><inertia ixx="900" iyy="900" izz="900"/></inertial>'
LIMIT = '<limit lower="-1" upper="1" velocity="1" effort="{}"/>'
WHEEL = '<origin rpy="1.5708 0 0"/><geometry><cylinder radius="0.5" length="0.3"/></geometry>'


def part(name, parent, xyz, shape, kind="fixed", axis="0 0 1", effort=1, mass=500):
    if not shape.startswith("<"):
        shape = f'<geometry><box size="{shape}"/></geometry>'
    return (
        f'<link name="{name}">{MASS.format(mass)}<collision>{shape}</collision></link>'
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}"/>'
        f'<origin xyz="{xyz}"/><axis xyz="{axis}"/>{LIMIT.format(effort)}</joint>'
    )


def tracks(length, names=("left_track", "right_track")):
    return "".join(
        part(name, "body", f"0 {y} -0.6", f"{length} 0.5 0.8")
        for name, y in zip(names, (1.25, -1.25), strict=True)
    )


def wheels(steered=False):
    parts = []
    for end, x in (("front", 1.2), ("rear", -1.2)):
        for side, y in (("left", 1), ("right", -1)):
            parent, place = "body", f"{x} {y} -0.5"
            if steered and x > 0:
                parts.append(part(f"{side}_pin", "body", place, "0.1 0.1 0.1", "revolute"))
                parent, place = f"{side}_pin", "0 0 0"
            parts.append(part(f"{end}_{side}_wheel", parent, place, WHEEL, "continuous", "0 1 0"))
    return "".join(parts)


BOOM = part("boom", "body", "1 0 1", "1 0.4 0.4", "revolute", "0 1 0") + part(
    "tool", "boom", "3 0 0", "0.5 0.5 0.5"
)


def drafted(folder, parts, yaw=0.0):
    """The machine file of a machine that faces `yaw` in its root link."""
    (folder / "m.urdf").write_text(
        f'<robot name="m"><link name="root"/><link name="body">{MASS.format(6000)}<collision>'
        '<geometry><box size="2 1.6 0.8"/></geometry></collision></link>'
        '<joint name="turn" type="fixed"><parent link="root"/><child link="body"/>'
        f'<origin rpy="0 0 {yaw}"/></joint>{parts}</robot>'
    )
    assert main(["init", str(folder / "m.urdf"), "-o", str(folder / "m.yaml")]) == 0
    return folder / "m.yaml"


def heading(machine):
    return machine.tree.link_frames["body"][1][:2, 0]


@pytest.mark.parametrize("quarters", range(4))
@pytest.mark.parametrize("gear", [tracks(4), tracks(2.2), wheels()], ids=["long", "wide", "wheels"])
def test_init_finds_the_front_and_check_misses_it(tmp_path, gear, quarters):
    file = drafted(tmp_path, gear, quarters * np.pi / 2)
    machine = zp.load_machine(file)
    assert heading(machine) == pytest.approx((1, 0), abs=1e-3)
    assert not any("face" in warning for warning in machine.warnings)
    content = yaml.safe_load(file.read_text())
    right = content["root_pose"]["rpy"][2]
    for wrong, words in ((1, "by -1.5708"), (-1, "by +1.5708"), (2, "faces backward")):
        content["root_pose"]["rpy"][2] = right + wrong * np.pi / 2
        file.write_text(yaml.safe_dump(content))
        assert words in " ".join(zp.load_machine(file).warnings)


@pytest.mark.parametrize("quarters", [0, 1, 3])
def test_without_names_the_arm_shows_the_front(tmp_path, quarters):
    file = drafted(tmp_path, tracks(2.2, "ab") + BOOM, quarters * np.pi / 2)
    assert heading(zp.load_machine(file)) == pytest.approx((1, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("words", "parts"),
    [
        ("", wheels() + BOOM),
        ("", wheels(steered=True)),
        (
            "'hinge' is between the base",
            part("hinge", "body", "0 0 0", "1 1 1", "revolute")
            + tracks(4).replace('"body"', '"hinge"'),
        ),
        (
            "'hook' is planned as driven",
            tracks(4)
            + BOOM
            + part("hook", "tool", "0 0 -1", "0.5 0.5 0.5", "revolute", "0 1 0", 0),
        ),
    ],
    ids=["skid", "car", "turntable", "hanging"],
)
def test_odd_axles_and_hanging_joints_are_warned_of(tmp_path, words, parts):
    warnings = [
        d for d in zp.load_machine(drafted(tmp_path, parts)).warnings if "not modelled" in d
    ]
    assert [words in warning for warning in warnings] == [True] * bool(words)


def axle(parent, name, x):
    return "".join(
        part(f"{name}_{side}_wheel", parent, f"{x} {y} -0.5", WHEEL, "continuous", "0 1 0")
        for side, y in (("left", 1), ("right", -1))
    )


BENDING = (
    axle("body", "rear", -0.3)
    + part("waist", "body", "1.2 0 0", "0.2 0.2 0.2", "revolute", "0 0 -1", mass=3000)
    + part("beam", "waist", "1.5 0 0", "0.2 1.6 0.2", "revolute", "1 0 0")
    + axle("beam", "front", 0)
)


@pytest.mark.parametrize("quarters", [0, 1])
@pytest.mark.parametrize(
    ("parts", "said", "rear", "front", "corners"),
    [(wheels(steered=True), "Ackermann", 2.4, 0, 4), (BENDING, "articulated", 1.5, 1.5, 3)],
    ids=["car", "bending"],
)
def test_init_and_check_tell_how_it_steers(
    tmp_path, capsys, quarters, parts, said, rear, front, corners
):
    file = drafted(tmp_path, parts, quarters * np.pi / 2)
    machine = zp.load_machine(file)
    steering = machine.vehicle.steered
    assert (steering.rear, steering.front) == pytest.approx((rear, front), abs=1e-3)
    assert (len(machine.support.polygon), machine.warnings) == (corners, ())
    assert main(["check", str(file)]) == 0
    assert said in capsys.readouterr().out
    request = zp.Request(zp.State(), zp.Relocation(9, 6), safety=zp.Safety(soil="hard"))
    assert zp.Planner(machine).plan(zp.Plane(), request).ok
    content = yaml.safe_load(file.read_text())
    del content["steering"]
    content["support"].pop("oscillating", None)
    file.write_text(yaml.safe_dump(content))
    warnings = " ".join(zp.load_machine(file).warnings)
    assert f"give `steering: {{kind: {said.lower()}" in warnings
    assert ("give `oscillating: front`" in warnings) == (corners == 3)


def test_check_says_why_a_mesh_is_missing_and_names_every_blank(tmp_path, capsys):
    mesh = '<geometry><mesh filename="package://absent/a.stl"/></geometry>'
    (tmp_path / "m.urdf").write_text(
        f'<robot name="m"><link name="a">{MASS.format(6000)}<collision>{mesh}</collision></link>'
        "</robot>"
    )
    main(["init", str(tmp_path / "m.urdf"), "-o", str(tmp_path / "m.yaml")])
    assert main(["check", str(tmp_path / "m.yaml")]) == 2
    said = capsys.readouterr().err
    for words in ("'absent'", "ROS_PACKAGE_PATH", "tracks.length", "tracks.shoe_width"):
        assert words in said


def test_a_frame_that_does_not_move_gets_no_load_chart(tmp_path, capsys):
    bed = part("bed", "body", "-1 0 1", "0.4 1.5 0.4", "revolute", "0 1 0")
    assert main(["check", str(drafted(tmp_path, tracks(4) + bed))]) == 0
    assert "there is no load chart" in capsys.readouterr().out
