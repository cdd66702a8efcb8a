"""A simulated machine on the soil model, which can tip."""

from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.payload import Payload
from zmp_planner.simulation.kinematic import Imperfections, KinematicSimulator
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.world.soil.mass import mass_distribution
from zmp_planner.world.terrain.base_pose import BasePose

_LONGEST_STEP = 0.02  # s over which the arm is taken to move steadily


class SoilSimulator(KinematicSimulator):
    """The scene's machine, on the softest of its soil."""

    def __init__(
        self,
        scene: PlanningScene,
        pose: Array,
        q: Array,
        flaws: Imperfections,
        now: float,
        seed: int = 0,
    ) -> None:
        super().__init__(scene.machine.vehicle, scene.fit_base_pose, pose, q, flaws, now, seed)
        self._scene, self._bed = scene, scene.bed(None, self._drive)
        self.carry(scene.loaded.payload)

    @property
    def is_tipping(self) -> bool:
        return self._body.is_tipping

    def carry(self, payload: Payload) -> None:
        """Take up another load, and settle under it."""
        loaded = replace(self._scene.loaded, payload=payload)
        self._machine, self._load = loaded.machine, loaded.loads[0]
        self._masses = self._mass_distribution()
        self._body = self._bed.set_down(
            self._scene.fit_base_pose(*self.pose, q=self.q),
            self._machine.mass + self._load[0],
            self._masses,
        )
        self._body.set_moving(*self.rates)
        self._read()

    def advance(self, now: float) -> None:
        steps = int(np.ceil((now - self._now) / _LONGEST_STEP - 1e-9))
        for dt in np.diff(np.linspace(self._now, now, max(steps, 0) + 1)):
            self._now += dt
            was_moving = self.qd.any()
            self._move_arm(dt)
            self._bend(self._body.steering_angle, self._body.steering_rate)
            if was_moving or self.qd.any():
                self._masses = self._mass_distribution()
            speed, turn_rate = self._belt_command()
            self._body.drive(speed, turn_rate, self._masses, dt, self._angle)
        self._now = now
        self._read()

    def _mass_distribution(self) -> Array:
        return mass_distribution(self._machine, self._load, self.q[None], self.qd[None])[0]

    def _read(self) -> None:
        body = self._body
        self.base_pose = BasePose.of(body.position[None], body.axes.reshape(1, 3, 3).swapaxes(1, 2))
        self.pose = np.r_[body.position[:2], self.base_pose.yaw]
        self.rates = np.array([body.velocity[0], body.spin[2]])
