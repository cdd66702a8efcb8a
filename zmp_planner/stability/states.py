"""What the rules are asked about: a machine at rest in N poses, and one that moves through them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zmp_planner.arrays import Array, Indices, least_of
from zmp_planner.model.machine.dynamics import GRAVITY, weight_wrench, zmp_of
from zmp_planner.model.vehicle.support import Support
from zmp_planner.stability.kinematics import Kinematics
from zmp_planner.stability.loaded_machine import ArmConfiguration, LoadedMachine
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.sway import Sway, pivots_in_the_map
from zmp_planner.world.soil.contact import Tipping
from zmp_planner.world.soil.doubt import least_reserve
from zmp_planner.world.terrain.base_pose import BasePose
from zmp_planner.world.terrain.ground import Detail
from zmp_planner.world.zones import Conditions


@dataclass(frozen=True, eq=False)
class RestState:
    """N base poses, with one arm configuration for all of them or one for each."""

    scene: PlanningScene
    base_pose: BasePose
    configuration: ArmConfiguration
    detail: Detail = Detail.EXACT
    planned: BasePose | None = None
    """Where the base was meant to be, if it is elsewhere."""

    @staticmethod
    def of(scene: PlanningScene, base_pose: BasePose, q: Array) -> RestState:
        """With the joints at `q`, which is (joints,) or (N, joints)."""
        return RestState(scene, base_pose, ArmConfiguration(scene.loaded, np.atleast_2d(q)))

    def __len__(self) -> int:
        return len(self.base_pose)

    @cached_property
    def zmp(self) -> Array:
        """The centre of mass dropped along gravity: (mass cases, N, 2), base frame, metres."""
        # With the poses along the last axis, NumPy is several times quicker.
        centres, up = self.configuration.centres.transpose(0, 2, 1), self.base_pose.up.T
        return (centres[:, :2] - centres[:, 2:] * (up[:2] / up[2])).transpose(0, 2, 1)

    @cached_property
    def allowances(self) -> dict[int, Array]:
        """The contact that is allowed, as from `PlanningScene.allowances`."""
        planned = self.base_pose if self.planned is None else self.planned
        return self.scene.allowances(planned, self.configuration)

    @cached_property
    def roughness(self) -> Array:
        """How far (m) ground under the hull is from the resting plane, (N,); NaN if unknown."""
        return self.scene.roughness(self.base_pose, self.detail, self.configuration.q)

    @cached_property
    def conditions(self) -> Conditions:
        """The worst soil, grip and height error under the hull, each (N,) or (1,)."""
        return self.scene.conditions(self.base_pose)

    @cached_property
    def bump_reserve(self) -> Array:
        """The tilt (rad) that it has to bear for the bumps that the map may miss, (N,) or (1,)."""
        return least_reserve(self.scene.support, self.conditions.known_error)

    @cached_property
    def tipping(self) -> Tipping:
        """How near it is to tipping on the softest soil, in the worst mass case. Soil only."""
        stiffness, support = self.conditions.stiffness, self.scene.support
        if support.hinge is None and (stiffness == stiffness[0]).all():
            return self._tipping_on(stiffness[0], support, np.s_[:])
        stiffness, numbers = np.broadcast_to(stiffness, len(self)), np.arange(len(self))
        groups = [
            (each, bent, numbers[alike][stiffness[alike] == each])
            for bent, alike in support.by_bend(self.configuration.q, len(self))
            for each in np.unique(stiffness[alike])
        ]
        order = np.argsort(np.concatenate([some for _, _, some in groups]))
        columns = zip(*(vars(self._tipping_on(*group)).values() for group in groups), strict=True)
        return Tipping(*(np.concatenate(column)[order] for column in columns))

    def _tipping_on(self, stiffness: float, support: Support, some: Indices | slice) -> Tipping:
        loaded, centres = self.scene.loaded, self.configuration.centres
        bed = self.scene.bed(stiffness)
        base_pose = self.base_pose if isinstance(some, slice) else self.base_pose[some]
        centres = centres if centres.shape[1] == 1 else centres[:, some]
        # A coarse look is a guess anyway, and it is nearly always the heaviest load that counts.
        which = [loaded.heaviest] if self.detail is Detail.COARSE else np.s_[:]
        cases = [
            bed.tipping(base_pose, loaded.machine.mass + load[0], centre, self.detail, support)
            for load, centre in zip(loaded.loads[which], centres[which], strict=True)
        ]
        margin, barrier = (least_of(c.margin for c in cases), least_of(c.barrier for c in cases))
        return replace(cases[0], margin=margin, barrier=barrier)


@dataclass(frozen=True, eq=False)
class MassCase:
    """The ground wrench through a motion, for one mass that the load may have."""

    load: Array
    """(10,): the payload's inertial parameters."""
    first_moment: Array
    """(N, 3): mass times centre of mass (kg m), in the base frame."""
    inertial: Array
    """(N, 6): what the motion adds to the wrench at rest."""
    wrench: Array
    force: Array
    """(N, 3): the ground's force in the base frame, as a share of the weight."""


@dataclass(frozen=True, eq=False)
class MotionState:
    """N samples of a motion, differentiated by time; or by its path's parameter, to be timed."""

    loaded: LoadedMachine
    kinematics: Kinematics
    continues: bool = False
    """Whether it takes over from a running motion, and so does not start at rest."""
    before: Array | None = None
    """Where a hanging load's pivot has been (M, 3) in that motion, from its start, `STEP` apart."""

    def __len__(self) -> int:
        return len(self.kinematics.knots)

    @cached_property
    def mass_cases(self) -> list[MassCase]:
        """The nominal load first. A hanging one has each of its lengths, and last is rigid."""
        machine, kinematics, cases = self.loaded.machine, self.kinematics, []
        for load in self.loaded.loads:
            mass = machine.mass + float(load[0])
            first_moment = machine.dynamics.first_moment(kinematics.q, load)
            rigid = kinematics.inertial_wrench(machine, load)
            weight = weight_wrench(mass, first_moment, kinematics.base_pose.up)
            for inertial in (*(rigid + each for each in self.sway_wrenches(load)), rigid):
                wrench = weight + inertial
                force = wrench[:, :3] / (mass * GRAVITY)
                cases.append(MassCase(load, first_moment, inertial, wrench, force))
        return cases

    @cached_property
    def configuration(self) -> ArmConfiguration:
        return ArmConfiguration(self.loaded, self.kinematics.q)

    @cached_property
    def efforts(self) -> Array:
        """The share of each joint's effort that the motion takes, (mass cases, N, joints)."""
        return self._effort_shares(*self.kinematics.motion)

    @cached_property
    def efforts_per_acceleration(self) -> Array:
        """The same, for each unit of acceleration of the path's parameter."""
        return self._effort_shares(*self.kinematics.per_acceleration)

    def _effort_shares(self, q: Array, qd: Array | float, qdd: Array, base: Array) -> Array:
        machine = self.loaded.machine
        efforts = [machine.dynamics.efforts(q, qd, qdd, base, load) for load in self.loaded.loads]
        return np.array(efforts) / machine.effort

    @cached_property
    def sway(self) -> Sway:
        """Of the load, which has to be one that hangs."""
        loaded, path = self.loaded, self.kinematics
        assert loaded.pendulum is not None
        pivots = pivots_in_the_map(loaded, path.base_pose, path.q)
        return Sway.of(loaded.pendulum, pivots, path.knots, self.before)

    def sway_wrenches(self, load: Array) -> Array:
        """What the sway adds to the wrench, (lengths, N, 6); there are none for a rigid load."""
        if (pendulum := self.loaded.pendulum) is None:
            return np.zeros((0, len(self), 6))
        path = self.kinematics
        forces = np.einsum("kni,nij->knj", self.sway.pulls, path.base_pose.rotation)
        moments = np.cross(self.loaded.machine.pivots(path.q), forces)
        return (pendulum.own_mass + load[0]) * np.concatenate([forces, moments], axis=2)

    @property
    def zmp(self) -> Array:
        """The ZMP (N, 2) in the base frame (m), for the nominal load."""
        return zmp_of(self.mass_cases[0].wrench)
