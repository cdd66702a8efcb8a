"""Simulate the walkthrough's log of a hydraulic machine: python -m benchmarks.example_log"""

import numpy as np
from cases import EXAMPLES, scene_for
from forest import hydraulic_feller_buncher

import zmp_planner as zp
from zmp_planner.simulation.actuators import Servos
from zmp_planner.simulation.kinematic import Imperfections
from zmp_planner.simulation.on_soil import SoilSimulator

STEP, HELD, STEPS, LOGGED_EVERY = 0.02, 200, 4000, 5

rng, machine = np.random.default_rng(0), hydraulic_feller_buncher()
request = zp.Request(zp.State(), zp.Manipulation(), safety=zp.Safety(grip=1.05))
scene = scene_for(machine, zp.Plane(), request, 80)
base = SoilSimulator(scene, np.zeros(3), machine.home, Imperfections(pose_noise=0.02), 0.0)
arm, rows = Servos(machine.vehicle.joints, machine.home), []
twists = rng.uniform(-1, 1, (STEPS // HELD, 2)) * (1.0, 0.3)
periods = rng.uniform(5, 8, len(machine.home))
for step in range(STEPS):
    time, twist = step * STEP, twists[step // HELD]
    wanted = machine.home + np.clip(0.25 * np.sin(2 * np.pi * time / periods), -0.2, 0.2)
    base.advance(time)
    if step % LOGGED_EVERY == 0:
        rows.append([time, *twist, *base.measure().pose, *wanted, *rng.normal(arm.q, 0.001)])
    base.drive(*twist)
    arm.step(STEP, wanted)
names = machine.joint_names
titles = ["time", "cmd_v", "cmd_w", "x", "y", "yaw", *(f"cmd_{name}" for name in names), *names]
np.savetxt(EXAMPLES / "simulated_log.csv", rows, "%.3f", ",", header=",".join(titles), comments="")
