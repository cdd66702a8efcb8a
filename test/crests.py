"""Drives toward a crest, beyond which the ground is too steep for the grip."""

from dataclasses import dataclass

import numpy as np
from cases import built_in, sampled
from soil_run import FIRM, HARD, run_on_soil

import zmp_planner as zp
from zmp_planner.simulation.site import Site

_GONE = 7.0  # m beyond the crest


class _Slid(Exception):
    pass


@dataclass
class Crest:
    """It runs through the origin, and the face lies toward `angle` (rad)."""

    machine: zp.Machine
    terrain: zp.ElevationMap
    site: Site
    soil: str
    angle: float
    yaw: float | None

    def request(self, beyond):
        """To a goal so many metres `beyond` the crest, with the truth stated."""
        way = np.exp(1j * self.angle)
        start, goal = way * (-10 + 3j * way.imag), way * beyond
        site = self.site
        safety = zp.Safety(
            soil=self.soil, grip=site.grip, position_error=site.position_error, height_error=0
        )
        return zp.Request(
            zp.State(start.real, start.imag, self.yaw or 0.0),
            zp.Relocation(goal.real, goal.imag, self.yaw),
            safety=safety,
        )

    def furthest_goal(self):
        """That gets a plan, to within about 0.1 m."""
        planner, near, far = zp.Planner(self.machine), -4.0, 3.0
        for _ in range(6):
            middle = (near + far) / 2
            is_planned = planner.plan(self.terrain, self.request(middle)).ok
            near, far = (middle, far) if is_planned else (near, middle)
        return near

    def fate(self, beyond):
        """Of that drive in closed loop: arrived, stopped, refused, rolled or slid."""

        def watch(run):
            if run.track and run.track[-1][:2] @ (np.cos(self.angle), np.sin(self.angle)) > _GONE:
                raise _Slid

        site, stiffness = self.site, HARD if self.soil == "hard" else FIRM
        drive = self.machine, self.terrain, self.request(beyond)
        try:
            run = run_on_soil(*drive, stiffness, site.seed, interfere=watch, site=site)
        except _Slid:
            return "slid"
        return run.fate_on(site)


def random_crest(seed):
    """Sharp or round, at any angle to the drive, with a face of 1.05 to 1.8 times the grip."""
    rng = np.random.default_rng(seed)
    grip = rng.uniform(0.33, 0.65)
    fall, width, rise = grip * rng.uniform(1.05, 1.8), rng.uniform(0.05, 1.2), rng.uniform(0, 0.5)
    angle = rng.choice([0, rng.uniform(0, 1.5), rng.uniform(0, 1.5)])
    position_error = rng.choice([0, rng.uniform(0, 0.12)])
    machine = built_in(str(rng.choice(["excavator_20t", "feller_buncher", "wheeled_carrier"])))
    soil, yaw = str(rng.choice(["hard", "firm"])), rng.choice([0.0, np.pi, None])

    def height(x, y):
        beyond = x * np.cos(angle) + y * np.sin(angle)
        return rise * grip * beyond - (fall + rise * grip) * width * np.logaddexp(0, beyond / width)

    return Crest(
        machine, sampled(height), Site(0, position_error, grip, seed=seed), soil, angle, yaw
    )
