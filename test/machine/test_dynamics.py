import casadi as ca
import numpy as np
import pytest
from cases import TREE, scene_for
from hypothesis import given
from hypothesis import strategies as st
from oracle import FELLER_BUNCHER, Robot

import zmp_planner as zp
from zmp_planner.model.machine.batch import Batched
from zmp_planner.model.machine.dynamics import GRAVITY, zmp_of

seeds = st.integers(0, 2**31)

ODD_URDF = """<robot name="odd">
  <link name="base"><inertial><origin xyz="0.1 0 0.5" rpy="0.3 0.2 0.1"/><mass value="900"/>
    <inertia ixx="100" iyy="200" izz="250" ixy="10" ixz="-5" iyz="3"/></inertial></link>
  LINKS
  <joint name="turn" type="continuous"><parent link="base"/><child link="a"/>
    <origin xyz="0.2 0.1 1" rpy="0.1 -0.2 0.4"/><axis xyz="0 0.6 0.8"/></joint>
  <joint name="slide" type="prismatic"><parent link="a"/><child link="b"/>
    <origin xyz="0.3 0 0.2" rpy="0 0.5 0"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="1" velocity="1" effort="1"/></joint>
  <joint name="copy" type="prismatic"><parent link="b"/><child link="c"/><axis xyz="0 0 1"/>
    <limit lower="-0.2" upper="0.5" velocity="0.25" effort="1"/>
    <mimic joint="slide" multiplier="-0.5" offset="0.1"/></joint>
  <joint name="branch" type="revolute"><parent link="a"/><child link="d"/>
    <origin xyz="-0.4 0 0"/><axis xyz="0 1 0"/>
    <limit lower="0.2" upper="1" velocity="1" effort="1"/></joint>
  <joint name="bolt" type="fixed"><parent link="c"/><child link="e"/>
    <origin xyz="0 0.2 0" rpy="1 0 1"/></joint>
</robot>""".replace(
    "LINKS",
    "".join(
        f'<link name="{name}"><inertial><origin xyz="0.1 0.0{k} 0.2" rpy="0.{k} 0.4 -0.2"/>'
        f'<mass value="{k}0"/>'
        '<inertia ixx="3" iyy="4" izz="5" ixy="0.3" ixz="0.2" iyz="-0.1"/></inertial></link>'
        for k, name in enumerate("abcde", 1)
    ),
)


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    file = tmp_path_factory.mktemp("odd") / "odd.yaml"
    file.write_text("""
support: {polygon: [[1.2, 0], [0, 1], [-1, 0.8], [-1, -0.8], [0, -1]]}
base_limits: {speed: 1, reverse_speed: 1, acceleration: 1, yaw_rate: 1, yaw_acceleration: 1}
joints: {turn: {speed: 1, acceleration: 1}, slide: {acceleration: 1}}
hold: {branch: 0.7}
payload_frame: e
""")
    return zp.load_machine(file, ODD_URDF)


@pytest.mark.parametrize(
    ("slew", "speeds", "accelerations", "expected"),
    [
        (0, 0, 0, (0.8807, 1.2393)),
        (np.pi / 2, 0, 0, (0, 2.1200)),
        (np.pi / 2, [np.pi / 4, 0, 0, 0, 0], 0, (0, 2.4109)),
        (0, 0, [np.pi / 2, 0, 0, 0, 0], (0.8807, 0.4985)),
        (0, [0.5, 0.2, -0.3, 0.4, 0.1], [1, -0.5, 0.5, 1, -1], (1.0196, 0.7096)),
    ],
)
def test_reference_values_on_a_30_degree_slope(machine, slew, speeds, accelerations, expected):
    up = scene_for(machine, zp.Plane(30, 90)).fit_base_pose(0, 0, 0).up[0]
    q, base = machine.pose({"slew": slew}, machine.home), np.r_[GRAVITY * up, np.zeros(6)]
    wrench = machine.dynamics.inertial_wrench(
        q, speeds, accelerations, base, machine.loads(TREE)[0]
    )
    assert zmp_of(wrench)[0] == pytest.approx(expected, abs=6e-5)


def assert_matches(machine, robot, payload, seed):
    rng = np.random.default_rng(seed)
    (q, qd, qdd), base = rng.normal(size=(3, len(machine.joints))), rng.normal(size=(3, 3))
    ours = machine.dynamics.inertial_wrench(q, qd, qdd, base.ravel(), machine.loads(payload)[0])[0]
    theirs = robot.wrench(machine.joint_names, q, qd, qdd, *base)
    assert ours == pytest.approx(theirs, abs=1e-7 * np.abs(theirs).max())


@given(seeds)
def test_a_moving_base_matches_pinocchio(machine, seed):
    assert_matches(machine, Robot(FELLER_BUNCHER, TREE), TREE, seed)


@given(seeds)
def test_mimics_branches_and_rotated_frames_match_pinocchio(odd, seed):
    load = zp.Payload(50, (0.1, 0.2, 0.3), (4, 5, 6))
    robot = Robot(ODD_URDF, load, "e", {"branch": 0.7}, {"copy": ("slide", -0.5, 0.1)})
    assert_matches(odd, robot, load, seed)


def test_a_mimic_joints_limits_bind_its_driver(odd):
    assert (odd.upper[1], odd.speed[1]) == pytest.approx((0.6, 0.5))


@given(seeds)
def test_derivatives_match_finite_differences(machine, seed):
    rng, load = np.random.default_rng(seed), machine.loads(TREE)[0]
    state, nudge = rng.normal(size=(2, 3, 1, 5))
    _, jacobian = machine.dynamics.linearised(*state, load)
    above, below = (
        machine.dynamics.linearised(*(state + sign * 1e-6 * nudge), load)[0] for sign in (1, -1)
    )
    assert np.einsum("woj,oj->w", jacobian[0], nudge[:, 0]) == pytest.approx(
        (above - below)[0] / 2e-6, abs=0.01, rel=1e-6
    )


@pytest.mark.parametrize("count", [1, 15, 16, 17, 300, 529])
def test_a_batch_of_any_size_gives_each_row_its_own_result(machine, count):
    q = np.random.default_rng(count).normal(size=(count, 5))
    rows = [machine.dynamics.first_moment(row, np.zeros(10))[0] for row in q]
    assert np.array_equal(machine.dynamics.first_moment(q, np.zeros(10)), rows)


@pytest.mark.parametrize("count", [0, 1, 15, 16, 17, 100])
def test_the_compiled_tape_gives_what_casadi_gives(count):
    x = ca.SX.sym("x", 3)
    batched = Batched(
        [x],
        ca.vertcat(
            x[0] ** 2, 2 * x[1], -x[2], ca.sin(x[0]) - 3 * ca.cos(x[1]), 0, x[1] + x[0] * x[2]
        ),
    )
    rows = np.random.default_rng(count).integers(-2, 2, (count, 3)) * 0.7
    expected = np.reshape([batched.function(row).full() for row in rows], (count, 6))
    assert np.array_equal(batched(rows), expected)
