"""Tools that hang on passive joints, and the forwarder with its bunk."""

from types import SimpleNamespace

import numpy as np
import pinocchio as pin
import pytest
import yaml
from cases import IDEAL, ROOT, built_in

import zmp_planner as zp
from zmp_planner.cli.main import main
from zmp_planner.execution.sensing.margin import read_zmp
from zmp_planner.model.machine.pendulum import Pendulum

FILES = ROOT / "zmp_planner/machines"
LOGS = zp.Payload(700, size=(3, 0.5, 0.5), inertia=(30, 540, 540))


def test_the_grapple_swings_with_the_periods_that_its_urdf_gives():
    machine, model = built_in("forwarder"), pin.buildModelFromUrdf(str(FILES / "forwarder.urdf"))
    assert machine.mass == pytest.approx(sum(each.mass for each in model.inertias))
    assert "tip" not in machine.joint_names
    data, q = model.createData(), pin.neutral(model)
    inertias = np.diag(pin.crba(model, data, q))[-2:]
    stiffness = -np.diag(pin.computeGeneralizedGravityDerivatives(model, data, q))[-2:]
    lengths = Pendulum.of(machine.hanger, zp.Payload()).lengths
    found = [lengths.max(), lengths.min()]
    assert found == pytest.approx(9.81 * inertias / np.abs(stiffness), rel=0.03)


def test_a_reach_brings_the_hanging_jaws_to_the_point_on_a_slope():
    machine, slope = built_in("forwarder"), zp.Plane(10, 90)
    request = zp.Request(zp.State(), zp.Reach(2, 5, 0.6, grasp=LOGS), safety=IDEAL)
    plan = zp.Planner(machine).plan(slope, request)
    assert zp.verify(machine, slope, request, plan) == []
    joints = dict(zip(plan.joint_names, plan.joints.position[-1], strict=True))
    rest = zp.at_rest(machine, slope, zp.State(joints=joints | {"tip": 0.3, "tilt": 0.1}))
    pivot = rest.base @ np.r_[machine.pivots(plan.joints.position[-1])[0], 1]
    ground = zp.ground_height(slope, 2, 5)
    assert pivot[:3] == pytest.approx((2, 5, ground + 0.6 + 1.2), abs=0.05)
    assert rest.tool[:3, 3] == pytest.approx(pivot[:3] - (0, 0, 1.2))


def test_what_a_machine_does_not_have_is_an_error(planner):
    forwarder, home = zp.Planner(built_in("forwarder")), zp.State()
    laden = zp.Request(home, zp.Manipulation(), zp.Payload(bunk_mass=1))
    assert "has no `bunk`" in planner.plan(zp.Plane(), laden).message
    for who, goal, cause in (
        (forwarder, zp.Manipulation({"tilt": 0.2}), "hangs freely"),
        (forwarder, zp.Reach(2, 5, 1, yaw=1), "hangs plumb"),
        (planner, zp.Job([zp.Stow()]), "a stow needs"),
    ):
        plan = who.plan(zp.Plane(), zp.Request(home, goal))
        assert (plan.status, cause in plan.message) == (zp.Status.INVALID_REQUEST, True)


@pytest.mark.parametrize(
    ("passive", "cause"),
    [
        (["tipp"], "tip"),
        (["telescope"], "neither slide"),
        (["stick"], "Take it out of `joints`"),
        (["tip", "hinge"], "hangs from the other"),
    ],
)
def test_bad_passive_joints_are_named(tmp_path, passive, cause):
    content = yaml.safe_load((FILES / "forwarder.yaml").read_text())
    content |= {"urdf": str(FILES / "forwarder.urdf"), "passive": passive}
    (path := tmp_path / "machine.yaml").write_text(yaml.safe_dump(content))
    with pytest.raises(zp.InputError, match=cause):
        zp.load_machine(path)


def drafted(urdf, tmp_path):
    main(["init", str(urdf), "-o", str(tmp_path / "draft.yaml")])
    return yaml.safe_load((tmp_path / "draft.yaml").read_text())


def test_init_finds_the_forwarders_passive_joints(tmp_path):
    assert drafted(FILES / "forwarder.urdf", tmp_path)["passive"] == ["tip", "tilt"]


def test_init_finds_those_of_a_real_crane(shared, tmp_path):
    draft = drafted(shared / "urdf/epsilon_timber_crane.urdf", tmp_path)
    assert draft["passive"] == ["theta6_tip_joint", "theta7_tilt_joint"]
    assert "theta8_rotator_joint" in draft["hold"]


def test_the_monitor_goes_by_the_measured_swing():
    machine = built_in("forwarder")
    q, load = machine.home, machine.loads(zp.Payload(2000))[0]
    plumb = q[machine.joint_names.index("boom")] + q[machine.joint_names.index("stick")]
    imu = SimpleNamespace(up=np.eye(3)[2], specific_force=None, spin=None, spin_rate=None)

    def zmp(angles):
        sensors = SimpleNamespace(
            q=lambda _: q,
            joints=SimpleNamespace(rates=lambda: np.zeros((3, len(q)))),
            imu=lambda _: imu,
            imu_mount=None,
            rates=lambda _: np.zeros((2, 2)),
            passive=lambda _: angles,
        )
        return read_zmp(machine, load, sensors, 0.0, None, np.eye(4)).zmp

    assert zmp(np.array([plumb, 0.0])) == pytest.approx(zmp(None), abs=1e-6)
    # At 0.3 rad, it pulls along its link with the cosine of its weight.
    (x, _, z), sin, cos = machine.pivots(q)[0], np.sin(0.3), np.cos(0.3)
    whole, still = machine.mass + 2000, zmp(None)[0]
    swung = (whole * still - 2320 * (sin**2 * x - sin * cos * z)) / (whole - 2320 * sin**2)
    assert zmp(np.array([plumb + 0.3, 0.0]))[0] == pytest.approx(swung, abs=1e-3)
