"""Meshes, packages, drafts and warnings: a machine as its user first describes it."""

import re

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.model.machine.box_fit import fit_boxes
from zmp_planner.model.machine.rigid import transform

LIMITS = (
    "base_limits: {speed: 1, reverse_speed: 1, acceleration: 0.5, yaw_rate: 0.5, "
    "yaw_acceleration: 0.5}"
)
TRACKS = "support: {tracks: {length: 3.4, width: 2.6, shoe_width: 0.6}}"
ARM = "joints: {slew: {acceleration: 1}, lift: {acceleration: 1, home: 0.6}}\npayload_frame: tip"


def block(size, xyz, rpy=(0, 0, 0)):
    return trimesh.creation.box(size, transform(xyz, rpy))


def link(name, geometry, mass, com="0 0 0", kind="collision", at="0 0 0"):
    return (
        f'<link name="{name}"><inertial><origin xyz="{com}"/><mass value="{mass}"/>'
        f'<inertia ixx="{mass}" iyy="{mass}" izz="{mass}"/></inertial>'
        f'<{kind}><origin xyz="{at}"/><geometry>{geometry}</geometry></{kind}></link>'
    )


def joint(name, parent, child, xyz, axis="0 0 1", kind="continuous"):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}"/><axis xyz="{axis}"/>'
        '<limit lower="0" upper="1.2" velocity="1"/></joint>'
    )


def digger(under='<box size="3.8 2.6 0.9"/>', at="0 0 0.45", kind="collision", share=1.0):
    return "".join(
        [
            '<robot name="digger">',
            link("under", under, 7000 * share, "0 0 0.4", at=at),
            link(
                "cab",
                '<box size="3 2.4 1.2"/>',
                8000 * share,
                "-1 0 0.6" if share == 1 else "0 0 0",
                at="-1 0 0.7",
            ),
            link("boom", '<box size="5 0.4 0.4"/>', 1500 * share, "2.5 0 0", kind, "2.8 0 0"),
            '<link name="tip"/>',
            joint("slew", "under", "cab", "0 0 1"),
            joint("lift", "cab", "boom", "0.6 0 0.8", "0 -1 0", "revolute"),
            joint("end", "boom", "tip", "5.5 0 0", kind="fixed"),
            "</robot>",
        ]
    )


def written(folder, urdf, *lines):
    (folder / "m.urdf").write_text(urdf)
    (folder / "m.yaml").write_text("\n".join(["urdf: m.urdf", LIMITS, *(lines or (TRACKS, ARM))]))
    return folder / "m.yaml"


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_boxes_cover_every_point_of_a_mesh(seed):
    rng = np.random.default_rng(seed)
    parts = [
        block(rng.uniform(0.1, 2, 3), rng.normal(size=3), rng.normal(size=3)) for _ in range(3)
    ]
    mesh = trimesh.util.concatenate(parts)
    points = np.r_[mesh.vertices, trimesh.sample.sample_surface(mesh, 2000, seed=seed)[0]]
    boxes = fit_boxes(mesh.triangles)
    beyond = [
        (np.abs((points - b.pose[:3, 3]) @ b.pose[:3, :3]) - b.half_size).max(axis=1) for b in boxes
    ]
    assert np.min(beyond, axis=0).max() < 1e-9
    assert len(boxes) <= 4


def test_a_bent_boom_gets_boxes_that_follow_it():
    boom = block((3, 0.4, 0.4), (1.3, 0, 0.8), (0, -0.55, 0)) + block(
        (3, 0.4, 0.4), (3.9, 0, 0.8), (0, 0.55, 0)
    )
    assert sum(8 * box.half_size.prod() for box in fit_boxes(boom.triangles)) < 1.6 * boom.volume


@pytest.mark.parametrize("kind", ["stl", "dae", "obj", "glb"])
def test_a_scaled_mesh_is_found_by_its_package(tmp_path, kind):
    for folder in ("parts/meshes", "robot"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "parts/package.xml").write_text("<package><name>digger_parts</name></package>")
    block((3800, 2600, 900), (0, 0, 0)).export(tmp_path / f"parts/meshes/under.{kind}")
    mesh = (
        f'<mesh filename="package://digger_parts/meshes/under.{kind}" scale="0.001 0.001 0.001"/>'
    )
    machine = zp.load_machine(written(tmp_path / "robot", digger(mesh)))
    assert np.ptp(machine.tree.shapes[0].box.corners, axis=0) == pytest.approx(
        (3.8, 2.6, 0.9), abs=1e-3
    )
    assert machine.warnings == ()


def test_xacro_finds_a_package_with_no_ros(tmp_path):
    (tmp_path / "package.xml").write_text("<package><name>nearby</name></package>")
    (tmp_path / "part.xacro").write_text(digger())
    include = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    include += '<xacro:include filename="$(find {})/part.xacro"/></robot>'
    assert zp.load_machine(written(tmp_path, include.format("nearby"))).mass == 16500
    with pytest.raises(zp.InputError, match="'absent' is neither installed nor near"):
        zp.load_machine(written(tmp_path, include.format("absent")))


def test_visual_shapes_serve_and_the_refusal_names_the_link(tmp_path):
    machine = zp.load_machine(written(tmp_path, digger(kind="visual")))
    request = zp.Request(
        zp.State(), zp.Manipulation({"slew": np.pi / 2}), obstacles=[zp.Obstacle(0, 4, 0.3)]
    )
    message = zp.Planner(machine).plan(zp.Plane(), request).message
    assert ", with link 'boom'" in message
    assert "warning: link 'boom' is checked by visual geometry" in message


@pytest.mark.parametrize(
    ("urdf", "lines", "words"),
    [
        (digger(at="0 0 -0.2"), (), "0.65 m underground.*root_pose"),
        (digger(at="0 0 1"), (), "floating 0.55 m"),
        (digger('<box size="2.6 3.8 0.9"/>'), (), "face sideways"),
        (digger('<box size="2.6 2.6 0.9"/>'), (), "support reaches 0.40 m beyond"),
        (
            digger(share=1e-5),
            (TRACKS, ARM, "links: {under: {mass: 7000}, cab: {mass: 8000}}"),
            "'cab' is centred on the origin",
        ),
        (digger(), (TRACKS, ARM, "links: {boom: {shapes: []}}"), "'boom' is not checked"),
        (digger(), (TRACKS,), "'slew', 'lift' are neither planned"),
        (digger(), (TRACKS, ARM.replace("tip", "under")), "payload_frame is on the base"),
    ],
    ids=lambda each: each[:24] if isinstance(each, str) and "<" not in each else "",
)
def test_a_doubtful_machine_opens_and_check_and_plans_warn(tmp_path, capsys, urdf, lines, words):
    machine = zp.load_machine(file := written(tmp_path, urdf, *lines))
    assert main(["check", str(file), "--soil", "ideal"]) == 0
    plan = zp.Planner(machine).plan(zp.Plane(), zp.Request(zp.State(), zp.Manipulation()))
    assert all(
        re.search(f"warning: .*{words}", text) for text in (capsys.readouterr().out, plan.message)
    )


@pytest.mark.parametrize("name", ["feller_buncher", "excavator_20t", "wheeled_carrier"])
def test_the_built_in_machines_raise_no_warning(name):
    assert zp.load_machine(name).warnings == ()


def test_every_problem_is_listed_at_once(tmp_path, capsys):
    lines = TRACKS, "joints: {slew: {}, lfit: {}}", "payload_frame:", "links: {cab: {mass: x}}"
    assert main(["check", str(written(tmp_path, digger('<mesh filename="no.stl"/>'), *lines))]) == 2
    problems = capsys.readouterr().err.splitlines()
    for words in (
        "'x' is not",
        "no.stl",
        "slew.acceleration",
        "did you mean 'lift'",
        "payload_frame",
    ):
        assert sum(words in line for line in problems) == 1


def test_init_stands_a_sideways_digger_on_its_tracks_and_asks_only_for_masses(tmp_path):
    (block((0.6, 3.8, 0.9), (1, 0.2, -1)) + block((0.6, 3.8, 0.9), (-1, 0.2, -1))).export(
        tmp_path / "u.stl"
    )
    (tmp_path / "m.urdf").write_text(digger('<mesh filename="u.stl"/>', share=1e-5))
    command = ["init", str(tmp_path / "m.urdf"), "-o", str(file := tmp_path / "new/m.yaml")]
    assert (main(command), main(command)) == (0, 2)
    assert file.read_text().count("# GUESS") == 8
    file.write_text(file.read_text().replace("mass: ,", "mass: 1500,").replace("1500", "12000", 1))
    machine = zp.load_machine(file)
    assert (machine.warnings, machine.joint_names) == ((), ("slew", "lift"))
    assert [*machine.support.size, machine.support.shoe_width] == pytest.approx(
        [3.61, 2.6, 0.6], abs=0.01
    )
    assert zp.Planner(machine).plan(zp.Plane(5), zp.Request(zp.State(), zp.Relocation(8, 2))).ok


def test_init_finds_wheels(tmp_path):
    parts = [link("belly", '<box size="4 1.6 1"/>', 9000, "0 0 0.5")]
    for k, place in enumerate(("2 1.1", "2 -1.1", "-2 1.1", "-2 -1.1")):
        parts += [
            link(f"w{k}", '<box size="1.2 0.5 1.2"/>', 200),
            joint(f"j{k}", "belly", f"w{k}", f"{place} -0.3", "0 1 0"),
        ]
    (tmp_path / "m.urdf").write_text(f'<robot name="r">{"".join(parts)}</robot>')
    assert main(["init", str(tmp_path / "m.urdf"), "-o", str(tmp_path / "m.yaml")]) == 0
    machine = zp.load_machine(tmp_path / "m.yaml")
    assert (machine.warnings, machine.joint_names, list(machine.support.size)) == ((), (), [4, 2.2])
    assert machine.centre_of_mass(machine.home, np.zeros(10))[0, 2] == pytest.approx(
        1.335, abs=0.01
    )
