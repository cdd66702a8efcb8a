"""`Pilot` at the controls of the soil model, divided more finely than in rehearsal."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

import zmp_planner as zp
from zmp_planner.model.vehicle.response import DriveResponse, JointResponse
from zmp_planner.planning.request import environment_of, joint_ends, loaded_machine_of
from zmp_planner.simulation.actuators import Servos
from zmp_planner.simulation.site import Localiser, Site
from zmp_planner.simulation.touches import Track, collisions
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.surfaces import Bounds

PERIOD = 0.02
FIRM, HARD, SOFT = 4e6, 40e6, 1.5e6


@dataclass
class SoilRun:
    pilot: zp.Pilot
    plans: list = field(default_factory=list)
    track: list = field(default_factory=list)
    """Rows of x, y, yaw, and the joints."""
    rotations: list = field(default_factory=list)
    """Of the base, for each of those."""
    heights: list = field(default_factory=list)
    """Of the base's origin, for each of those."""
    rolled: bool = False
    locks: int = 0
    locks_rolled: int = 0
    miss: float = 0.0

    @property
    def seconds(self):
        return len(self.track) * PERIOD

    @property
    def arrived(self):
        return self.pilot.state == "ARRIVED" and self.miss <= 0.5 and not self.rolled

    @property
    def refused(self):
        return not self.plans[0].ok

    def collisions(self, scenario):
        """Those of a goal that is no job. A load that hangs is taken to hang plumb."""
        if not self.track:
            return []
        rows, some = np.array(self.track), np.s_[::3]
        poses = BasePose.of(np.c_[rows[:, :2], self.heights], np.array(self.rotations))
        plumb = np.tile((0.0, 0.0, -1.0), (len(rows), 1))
        track = Track(PERIOD * np.arange(len(rows)), poses, rows[:, 3:], plumb)[some]
        given = scenario.terrain, [(0, scenario.request)], track
        loaded = loaded_machine_of(scenario.machine, scenario.terrain, scenario.request)
        return collisions(loaded, *given)

    def fate_on(self, site):
        """In a word. It can be no nearer to its goal than its pose is true."""
        is_there = self.pilot.state == "ARRIVED" and self.miss <= 0.5 + 3 * site.position_error
        fate = "arrived" if is_there else "stopped"
        return "refused" if self.refused else "rolled" if self.rolled else fate


def quaternion(rotation):
    """Of a base that is more or less upright. SciPy takes longer than the whole step."""
    yaw, pitch = math.atan2(rotation[1, 0], rotation[0, 0]), -math.asin(rotation[2, 0])
    halves = math.atan2(rotation[2, 1], rotation[2, 2]) / 2, pitch / 2, yaw / 2
    (a, b, c), (d, e, f) = map(math.cos, halves), map(math.sin, halves)
    return (
        d * b * c - a * e * f,
        a * e * c + d * b * f,
        a * b * f - d * e * c,
        a * b * c + d * e * f,
    )


def on_its_side(vehicle):
    return vehicle.axes[8] < np.cos(np.radians(65))


def _tool_miss(machine, vehicle, q, point):
    tool = machine.tool_frames(vehicle.position, vehicle.axes.reshape(3, 3).T, q[None])[0]
    return float(np.linalg.norm(tool - point))


def run_on_soil(
    machine,
    terrain,
    request,
    stiffness,
    seed=0,
    lock_rate=0.0,
    interfere=None,
    lidar=None,
    lag=0.2,
    driver=zp.Pilot,
    truth=None,
    site=None,
):
    """Lags and noise are drawn from `seed`. A copy's tracks lock `lock_rate` times a second.

    With a `lidar`, the pilot knows only the maps that it makes, twice a second. `lag` (s) is the
    tracks' in all, and `driver` may stand in for the pilot. A `truth` is the vehicle that answers
    in place of those lags, and `site` says how the ground and the pose differ from the map.
    """
    rng, start, goal = np.random.default_rng(seed), request.start, request.goal
    loaded, names = loaded_machine_of(machine, terrain, request), machine.joint_names
    bounds = Bounds.around(*request.ends.T, 120 if goal.target else 20)
    site = site or Site()
    scene, load = site.scene(environment_of(terrain, request), loaded, bounds), loaded.loads[0]
    q = joint_ends(machine, request)[0]
    body = mass_distribution(machine, load, q[None], 0 * q[None])[0]
    # A dead time, a first-order lag, or some of each.
    delay = rng.choice([0, 1, 2]) * int(lag / PERIOD / 2 + 1e-9) * PERIOD
    drive = DriveResponse(delay, max(lag - delay, 0), gyro_loop=machine.vehicle.drive.gyro_loop)
    usual = replace(machine.vehicle, drive=drive)
    bed = replace(scene.bed(stiffness), vehicle=truth or usual)
    vehicle = bed.set_down(
        scene.fit_base_pose(start.x, start.y, start.yaw, q=q), machine.mass + load[0], body, 2, 0.7
    )
    late = [JointResponse(PERIOD * steps, 0) for steps in rng.integers(3, 8, len(q))]
    servos = Servos(truth.joints if truth else late, q)

    def scan():
        return lidar.scan(terrain, vehicle.position, machine.support.size[0], rng).as_map()

    run, qd, resting = SoilRun(driver(machine, scan() if lidar else terrain, request)), 0 * q, 0.0
    locked, localiser = [], Localiser(site)
    while resting < 2 and run.seconds < 900 and not run.rolled:
        axes, noise = vehicle.axes.reshape(3, 3), rng.normal(size=3) * (0.02, 0.02, 0.004)
        pose = np.r_[vehicle.position[:2], np.arctan2(axes[0, 1], axes[0, 0])]
        if lidar and len(run.track) % 25 == 24:
            run.pilot.update(terrain=scan())
        if interfere is not None:
            interfere(run)
        state = zp.State(
            *(localiser.measure(run.seconds + resting, pose) + noise),
            dict(zip(names, q, strict=True)),
        )
        attitude = quaternion(axes.T)
        command = run.pilot.step(run.seconds + 100 + resting, state, attitude)
        if not run.plans or run.pilot.plan is not run.plans[-1]:
            run.plans.append(run.pilot.plan)
        if run.pilot.state == "WAITING":
            step = goal.steps[run.pilot.step_number - 1].among(request.obstacles)
            run.miss = max(run.miss, _tool_miss(machine, vehicle, q, step.point_in(scene)))
            run.pilot.proceed()
            load = machine.loads(step.grasp or zp.Payload())[0]
            body = mass_distribution(machine, load, q[None], qd[None])[0]
            settled = scene.fit_base_pose(*pose, q=q)
            vehicle = bed.set_down(settled, machine.mass + load[0], body, 2, 0.7)
        if run.pilot.state in ("ARRIVED", "STOPPED"):
            resting += PERIOD
        else:
            run.track.append(np.r_[pose, q])
            run.rotations.append(axes.T)
            run.heights.append(vehicle.position[2])
        servos.step(PERIOD, np.array([command.joints[name] for name in names]))
        bent = machine.steered_to(servos.q, vehicle.steering_angle)
        if qd.any() or servos.qd.any() or (bent != q).any():
            q, qd = bent, servos.qd * machine.arm
            body = mass_distribution(machine, load, q[None], qd[None])[0]
        vehicle.drive(command.speed, command.turn_rate, body, PERIOD, command.steering_angle)
        run.rolled = on_its_side(vehicle)
        if rng.random() < lock_rate * PERIOD:
            locked.append(vehicle.copy())
        # With its tracks locked, a machine still finishes the arm move that is under way.
        for each in locked:
            each.hold(body, PERIOD if qd.any() else 4.0)
        if not qd.any():
            run.locks += len(locked)
            run.locks_rolled += sum(each.is_tipping for each in locked)
            locked = []
    if isinstance(goal, zp.Reach):
        run.miss = _tool_miss(machine, vehicle, q, goal.point_in(scene))
    elif goal.place:
        run.miss = float(np.hypot(*(vehicle.position[:2] - (goal.x, goal.y))))
    return run
