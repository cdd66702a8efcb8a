"""A hanging load through a stop, by the oracle's pendulum."""

import numpy as np
from oracle import with_pendulum

from zmp_planner.motion.braking import brake
from zmp_planner.planning.plan import base_pose_of, trajectory_of
from zmp_planner.planning.request import loaded_machine_of


def after_stopping(machine, terrain, request, plan, index, *, dead=False):
    """The least margin, the widest sway, and how long the stop takes."""
    whole, loaded = trajectory_of(plan), loaded_machine_of(machine, terrain, request)
    stop = whole[index : index + 1] if dead else brake(loaded, whole, base_pose_of(plan), index)[0]
    base, q = (np.r_[getattr(whole, k)[:index], getattr(stop, k)] for k in ("poses", "position"))
    time = np.arange(len(q)) * plan.time[1]
    margin, sway = with_pendulum(terrain, time, base.T, q, plan.joint_names, request.payload)
    # The jolt of locked tracks is for rehearsal to judge.
    return margin[index + 3 * dead :].min(), sway.max(), stop.duration
