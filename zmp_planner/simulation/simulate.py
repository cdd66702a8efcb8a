"""Drive the MuJoCo model as the nodes would drive a machine, and measure what happens."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from zmp_planner.arrays import Array, wrap
from zmp_planner.errors import InputError
from zmp_planner.execution.follower.arm import ArmController
from zmp_planner.execution.follower.follower import Follower
from zmp_planner.execution.follower.interface import FollowerSettings, Measurement
from zmp_planner.execution.follower.reference import ReferenceTrajectory
from zmp_planner.execution.pilot import WAITING, Pilot
from zmp_planner.execution.protocol import Phase
from zmp_planner.execution.supervisor.resume import resumption
from zmp_planner.execution.supervisor.states import Driving, Waiting
from zmp_planner.goals.goal import GOAL_RADIUS, State
from zmp_planner.goals.job import Job
from zmp_planner.goals.reach import Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.model.machine.load import Load
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.request import Request, Stages, environment_of, loaded_machine_of
from zmp_planner.planning.verify import resampled
from zmp_planner.simulation import mjcf
from zmp_planner.simulation.in_mujoco import PERIOD, MujocoSimulator
from zmp_planner.simulation.site import Localiser, Site
from zmp_planner.simulation.touches import Collision, Track, collisions
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.trajectory import Trajectory
from zmp_planner.world.soil.ground_models import GROUND_MODELS
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.surfaces import Bounds, Terrain

TIPPED_DEG = 45.0
_GIVE_UP_DEG = 80.0  # only the tracks touch the ground, so nothing after this is true
_AFTER = 2.0  # s of standing still
_SURROUNDINGS = 40.0  # m of ground beyond the route, where a new plan may lead
_LONGEST_STOP = 20.0  # s beyond the end of braking, after which a machine counts as sliding
_MOST_PLANS = 10  # new ones in a run
_SERVO_LEAD = (1, mjcf.SERVO_DAMPING_TIME, mjcf.SERVO_DAMPING_TIME * mjcf.ROTOR_TIME)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What happened in a simulated run. Arrays have one row for each instant."""

    time: Array
    pose: Array
    """(N, 4, 4): the base in the map."""
    q: Array
    tilt_deg: Array
    """Of the base against the plane of the ground under it."""
    lift: Array
    """How far (m) the lowest point of the higher side is off the ground."""
    slip: float
    """The share of the tracks' travel that did not move the machine."""
    tracking_error: Array
    stopped: str
    """Why the machine did not get to the motion's end; empty if it did."""
    left_at: tuple[float, str] | None
    """The motion's own time (s) at which the follower had to leave it, and why."""
    new_plans: int
    scene: PlanningScene
    stages: Stages
    misses: tuple[float, ...] = ()
    """How far (m) from its point the tool really was, each time that it was said to be there."""
    collisions: tuple[Collision, ...] = ()

    @property
    def tipped(self) -> bool:
        """Whether it ever tilted past `TIPPED_DEG`."""
        return bool(self.tilt_deg.max() > TIPPED_DEG)


def simulate(
    machine: Machine,
    terrain: Terrain,
    request: Request,
    motion: Trajectory,
    *,
    soil: str | None = None,
    site: Site | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    """Follow a motion on the softest ground of `soil`, by default the one that it is planned for.

    A machine that has to leave the motion gets new plans for its end, by the `request`'s rules.
    On a `site` that is not as mapped, the ground is also felt and guarded, as the nodes do.
    The `motion` is only the first of a job's. Its other steps, and the end of a reach, are planned
    from where the machine really is. `progress` is told the share that is done.
    """
    loaded, motion = loaded_machine_of(machine, terrain, request), resampled(motion)
    is_piloted = request.goal.ends_by_measurement or isinstance(request.goal, Job)
    places = np.r_[motion.poses[:, :2], request.ends[: None if is_piloted else 0]]
    bounds = Bounds.around(places[:, 0], places[:, 1], _SURROUNDINGS)
    environment, site = environment_of(terrain, request), site or Site()
    scene = environment.scene(loaded, bounds)
    base_pose = scene.fit_base_pose(motion.x, motion.y, motion.yaw, q=motion.position)
    if np.isnan(base_pose.z).any():
        raise InputError("the motion crosses unknown ground, which cannot be simulated")
    ground, vehicle, lead = GROUND_MODELS.get(soil or "", loaded.soil), machine.vehicle, 1
    if not (ground.yields or any(each.is_stated for each in (vehicle.drive, *vehicle.joints))):
        # The tracks answer at once and the servos are led, so that they make the very motion.
        vehicle, lead = vehicle.answering_in(drive=PERIOD), len(_SERVO_LEAD)
    answering = replace(loaded, machine=loaded.machine.with_vehicle(vehicle))
    reference = ReferenceTrajectory.of_motion(answering, motion, base_pose)
    if not (site.is_as_mapped or ground.yields):
        raise InputError("bumps, soil zones and a wandering pose need a soil, and this is ideal")
    true = replace(loaded, safety=replace(loaded.safety, soil=ground.name))
    scene = site.scene(environment, true, bounds)
    friction = site.grip or true.safety.least_grip
    body = MujocoSimulator(scene, motion.poses[0], motion.position[0], ground, friction, vehicle)
    run, stages = _Run(body, _SERVO_LEAD[:lead], Localiser(site), scene, progress), [(0, request)]
    request = request if is_piloted else _request_for(request, reference)
    if site.is_as_mapped and not is_piloted:
        follower, left_at = run.follow(reference)
        stopped, new_plans = "" if follower.phase is Phase.ARRIVED else follower.reason, 0
        may_go_on = follower.retiming or (follower.left_the_plan and request.goal.relocates)
        if may_go_on and not run.ending:
            rest = resumption(request, reference.plan, run.state(machine), machine)
            if loaded.pendulum is not None:
                rest = replace(rest, payload=Load(rest.payload).after_a_stop().payload)
            stopped, new_plans = run.go_on(_Replanner(machine, terrain, rest), machine)
    else:
        first = replace(reference.plan, soil=loaded.soil.name)
        stopped, plans = run.go_on(_Replanner(machine, terrain, request, first), machine)
        left_at, new_plans = run.left_at, max(plans - 1, 0)
    run.stand(_AFTER)
    time, poses, q, error, hanging = (np.array(column) for column in zip(*run.rows, strict=True))
    stages = run.stages or stages
    track = Track(time, BasePose.of(poses[:, :3, 3], poses[:, :3, :3]), q, hanging)
    touched = tuple(collisions(loaded, terrain, stages, track))
    tilt, lift = against_ground(scene, body.pads.ends[~body.pads.hinged].reshape(-1, 2), poses, q)
    stopped = run.ending or stopped
    figures = tilt, lift, body.slip, error, stopped, left_at, new_plans
    return Outcome(time, poses, q, *figures, scene, stages, tuple(run.misses), touched)


def _request_for(request: Request, reference: ReferenceTrajectory) -> Request:
    """The request, with the motion's end as its goal unless it ends at the request's own."""
    (x, y, yaw), goal = reference.trajectory.poses[-1].tolist(), request.goal
    if goal.place and math.dist(goal.place[:2], (x, y)) <= GOAL_RADIUS:
        return request
    if not goal.place and (goal.is_relative or not reference.rates.any()):
        return request  # whose rest is worked out from the motion
    joints = zip(reference.plan.joint_names, reference.trajectory.position[-1], strict=True)
    return replace(request, goal=Relocation(x, y, float(wrap(yaw)), dict(joints)))


class _Replanner(Pilot):
    """A pilot that shows its follower and its arm's controller, and may be given a plan."""

    def __init__(
        self, machine: Machine, terrain: Terrain, request: Request, first: Plan | None = None
    ) -> None:
        super().__init__(machine, terrain, request)
        if first is not None:
            self._link.given = first, None

    @property
    def parts(self) -> tuple[Follower, ArmController]:
        return self._follower, self._arm

    @property
    def in_hand(self) -> Request | None:
        """The request, or that of its job's step while that is carried out."""
        state = self._link.supervisor.state
        if self._work is None:
            return self._request
        if isinstance(state, Waiting):
            return state.request
        return state.active.request if isinstance(state, Driving) else None

    @property
    def payload_to_come(self) -> Payload:
        """While it waits."""
        waiting = self._link.supervisor.waiting
        assert waiting is not None
        return waiting.change.new

    @property
    def share(self) -> float:
        """Of its job, that is done."""
        return 0.0 if self._goal is None else self._link.supervisor.progress(self._goal).share


class _Run:
    """Steps the `body`, whose servos get the joints' derivatives with the weights `lead`."""

    def __init__(
        self,
        body: MujocoSimulator,
        lead: tuple[float, ...],
        localiser: Localiser,
        scene: PlanningScene,
        progress: Callable[[float], None],
    ) -> None:
        self._localiser, self._scene, self._progress = localiser, scene, progress
        self.stages: list[tuple[int, Request]] = []
        self.misses: list[float] = []
        self._body, self._lead, self._began = body, lead, body.time
        self._arm = ArmController(body.measure().q)
        self._angle = 0.0
        self._braked: tuple[float, Array] | None = None
        self.rows: list[tuple[float, Array, Array, float, Array]] = []
        self.ending = ""
        """Why the run cannot go on, whatever drives it."""
        self.left_at: tuple[float, str] | None = None
        """When (s) and why a pilot first left a plan."""

    def state(self, machine: Machine) -> State:
        found = self._body.measure()
        joints = dict(zip(machine.joint_names, found.q.tolist(), strict=True))
        x, y, yaw = self._localiser.measure(self._body.time, found.pose).tolist()
        return State(x, y, yaw, joints)

    def follow(self, reference: ReferenceTrajectory) -> tuple[Follower, tuple[float, str] | None]:
        """As it is given, and unguarded. Also returns when and why it had to be left, if so."""
        follower, left_at = Follower(FollowerSettings()), None
        pose, _, q = reference.at(0.0)
        # The machine may have slid or rocked while it settled: that is a result, not bad input.
        follower.start(reference, Measurement(pose, q))
        self._arm = ArmController(q)
        while follower.busy and not self.ending:
            clock, command = follower.clock, follower.step(self._body.time, self._body.measure())
            assert command is not None
            if command.arm is not None:
                self._arm.accept(command.arm)
            self._advance(command.speed, command.turn_rate, command.steering_angle, follower)
            if left_at is None and follower.reason:
                left_at = clock, follower.reason
            elif left_at is None:
                self._progress(follower.clock / max(reference.duration, 1e-9))
        return follower, left_at

    def go_on(self, pilot: _Replanner, machine: Machine) -> tuple[str, int]:
        """Returns why it did not arrive, or an empty string, and how many plans it followed."""
        plans, allowed, goal, number = [], _MOST_PLANS, None, None
        while pilot.state not in (Phase.ARRIVED, Phase.STOPPED) and not self.ending:
            command = pilot.step(self._body.time, self.state(machine), self._attitude())
            follower, arm = pilot.parts
            if pilot.plan is not None and pilot.plan.ok and pilot.plan not in plans:
                plans.append(pilot.plan)
                self._arm = arm
            if self.left_at is None and follower.reason:
                self.left_at = self._body.time - self._began, follower.reason
            if (step := pilot.in_hand) is not None and pilot.step_number != number:
                goal, number, allowed = step.goal, pilot.step_number, len(plans) + _MOST_PLANS
                self.stages += [(len(self.rows), step)] * bool(pilot.step_number)
                self._progress(pilot.share)
            if len(plans) > allowed:
                return f"{_MOST_PLANS} new plans did not get it there", allowed
            if isinstance(goal, Reach) and pilot.state in (WAITING, Phase.ARRIVED):
                pose, q = self._body.pose(), self._body.measure().q[None]
                tool = machine.tool_frames(pose[:3, 3], pose[:3, :3], q)[0]
                self.misses.append(float(np.linalg.norm(tool - goal.point_in(self._scene))))
            if pilot.state == WAITING:
                self._hand_over(pilot, machine)
            self._advance(command.speed, command.turn_rate, command.steering_angle, follower)
        left_out = "; ".join(f"step {s.step} was left out: {s.message}" for s in pilot.skipped)
        return left_out if pilot.state == Phase.ARRIVED else pilot.reason, len(plans)

    def _hand_over(self, pilot: _Replanner, machine: Machine) -> None:
        """The load is taken or let go, and the machine settles before the pilot may proceed."""
        self._body.hold(pilot.payload_to_come)
        for _ in range(round(_AFTER / PERIOD)):
            if not self.ending:
                pilot.step(self._body.time, self.state(machine), self._attitude())
                self._advance(0.0, 0.0, self._angle, None)
        if pilot.state == WAITING:
            pilot.proceed()

    def _attitude(self) -> list[float]:
        return [*Rotation.from_matrix(self._body.pose()[:3, :3]).as_quat().tolist()]

    def stand(self, seconds: float) -> None:
        for _ in range(round(seconds / PERIOD)):
            if not self.ending:
                self._advance(0.0, 0.0, self._angle, None)

    def _advance(
        self, speed: float, turn_rate: float, angle: float, follower: Follower | None
    ) -> None:
        body, self._angle = self._body, angle
        body.advance(speed, turn_rate, self._joints, angle)
        pose, error = body.pose(), np.hypot(*follower.tracker.error[:2]) if follower else 0.0
        self.rows.append((body.time - self._began, pose, body.measure().q, error, body.hanging))
        if pose[2, 2] < np.cos(np.radians(_GIVE_UP_DEG)):
            self.ending = "it lies on its side"
        elif follower is None or follower.phase is not Phase.STOPPING or follower.time_to_stop():
            self._braked = None
        elif self._braked is None:
            self._braked = body.time, pose[:3, 3]
        else:
            waited = body.time - self._braked[0]
            slid = np.linalg.norm(pose[:3, 3] - self._braked[1])
            if waited > _LONGEST_STOP or slid > _SURROUNDINGS / 2:
                self.ending = f"it does not come to rest, and slid {slid:.1f} m in {waited:.0f} s"

    def _joints(self, time: float) -> Array:
        leads = [weight * self._arm.target(time, order) for order, weight in enumerate(self._lead)]
        return np.sum(leads, axis=0)


def against_ground(
    scene: PlanningScene, points: Array, poses: Array, q: Array
) -> tuple[Array, Array]:
    """Tilt (degrees) at poses (N, 4, 4) and joints `q`, and lift (m) of the `points` (P, 2).

    Off the known ground, the last known plane stands in.
    """
    base_pose = scene.fit_base_pose(
        poses[:, 0, 3], poses[:, 1, 3], wrap(np.arctan2(poses[:, 1, 0], poses[:, 0, 0])), q=q
    )
    known = np.maximum.accumulate(np.where(np.isfinite(base_pose.z), np.arange(len(poses)), 0))
    agreement = (base_pose.rotation[known, :, 2] * poses[:, :3, 2]).sum(axis=1)

    x, y, z = (poses[:, :3, :2] @ points.T + poses[:, :3, 3:]).transpose(1, 0, 2)
    gap = np.nan_to_num(z - scene.ground.height(x, y))
    left = points[:, 1] > points[:, 1].mean()
    lift = np.maximum(gap[:, left].min(axis=1), gap[:, ~left].min(axis=1))
    return np.degrees(np.arccos(np.clip(agreement, -1, 1))), np.maximum(lift, 0)
