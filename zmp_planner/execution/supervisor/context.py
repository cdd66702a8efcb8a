"""What all of the supervisor's states share, and the ways in which they end a goal or a step."""

import math
from dataclasses import dataclass, field

from zmp_planner.errors import Refusal, Status
from zmp_planner.execution.supervisor.active_goal import ActiveGoal
from zmp_planner.execution.supervisor.contact import FollowerContact
from zmp_planner.execution.supervisor.feel import Feel
from zmp_planner.execution.supervisor.goals import Goals
from zmp_planner.execution.supervisor.link import Link
from zmp_planner.execution.supervisor.observer import Observer
from zmp_planner.execution.supervisor.plans import ActivePlan
from zmp_planner.execution.supervisor.recovery_offer import RecoveryOffer
from zmp_planner.execution.supervisor.replanning import Lookahead


@dataclass(eq=False)
class Context:
    """The parts that outlast any one state."""

    link: Link
    follower: FollowerContact
    observer: Observer
    lookahead: Lookahead
    recovery: RecoveryOffer
    real_time: bool
    """Whether the clock runs on during slow work, which then has to end before a handover."""
    goals: Goals = field(default_factory=Goals)
    feel: Feel = field(default_factory=Feel)
    now: float = -math.inf
    """The latest time (s) that the supervisor was told."""

    def abort(self, why: Refusal) -> None:
        """End every goal, and so stop the machine."""
        if self.goals.live:
            self.follower.halt = str(why)
        self.goals.end(self.goals.live, why, self.now)

    def give_up(self, goal: ActiveGoal, why: Refusal, active: ActivePlan | None) -> None:
        """End a goal. If bad ground has stopped its `active` plan, the arm may still help."""
        halt = active.halt if active is not None and active.goal is goal else None
        if active is not None and halt is not None and halt.status is Status.START_UNSTABLE:
            self.recovery.make_after(active.request)
        self.goals.end([goal], why, self.now)

    def end_step(self, goal: ActiveGoal) -> None:
        """A job's step is done or left out. The job ends if no other is left."""
        assert goal.work is not None
        goal.on_step_ended()
        if not goal.work.agenda.choices():
            try:
                ending = Refusal(Status.OK, goal.work.summary())
            except Refusal as refusal:
                ending = refusal
            self.goals.end([goal], ending, self.now)
