"""Where a default closes the way, find the value to state that opens it."""

from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from zmp_planner.errors import Refusal, Status
from zmp_planner.planning.answer import WARNING, answer
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.query import Query
from zmp_planner.planning.solvers import solve
from zmp_planner.world.soil.doubt import DEFAULT_HEIGHT_ERROR
from zmp_planner.world.soil.ground_models import DEFAULT_GRIP, MOST_GRIP

_LADDERS = {
    "height_error": np.arange(DEFAULT_HEIGHT_ERROR, -0.005, -0.01).round(2).clip(0).tolist(),
    "grip": np.arange(DEFAULT_GRIP, MOST_GRIP + 0.025, 0.05).round(2).tolist(),
}
"""For each key of `Safety`: its default, and then ever better ground."""
_CLOSED = (Status.START_UNSTABLE, Status.GOAL_UNSTABLE, Status.NO_PATH)
_MOST_SECONDS = 10.0  # that a refusal is put off by
_THOROUGHNESS = 0.3  # a value that needs a long search is too near the limit to recommend


def with_cure(query: Query, plan: Plan) -> Plan:
    """The query's plan. If a default has refused it, the message says what to state.

    The values are found by planning with them, so they are known to do.
    """
    if plan.status not in _CLOSED or query.continuing is not None or not _unstated(query):
        return plan
    search = _Search(query)
    try:
        query.budget.enter("looking for ground that would do")
        search.run()
    except Refusal:
        if search.best is None:
            return with_defaults_named(query, plan)
    if not search.best:
        return plan
    values = " and ".join(f"safety.{key} at {value:g}" for key, value in search.best.items())
    cure = f"{_defaults([*search.best])}; there is a plan with {values}, if the ground is that good"
    return replace(_with_sentence(plan, cure), planning_time=query.budget.elapsed)


def with_defaults_named(query: Query, plan: Plan) -> Plan:
    """The same, for a refusal that cannot be tried again: it names the defaults in force."""
    if plan.status not in _CLOSED or not (keys := _unstated(query)):
        return plan
    return _with_sentence(plan, f"{_defaults(keys)}; state better ground if you have it")


class _Search:
    """Goes from the best ground back toward the defaults, one key at a time."""

    def __init__(self, query: Query) -> None:
        self._query = query
        self._deadline = min(query.budget.timeout, query.budget.elapsed + _MOST_SECONDS)
        self.best: dict[str, float] | None = None
        """The least that has been found to do, without the keys whose defaults will."""

    def run(self) -> None:
        """Raises a `Refusal` if it is cancelled, or runs out of time."""
        keys = _unstated(self._query)
        if not self._opens({key: _LADDERS[key][-1] for key in keys}):
            return
        for key in keys:
            others = {name: value for name, value in (self.best or {}).items() if name != key}
            if not (others and self._opens(others)):
                ladder = [others | {key: value} for value in _LADDERS[key][1:-1]]
                bisect_left(ladder, True, key=self._opens)

    def _opens(self, values: dict[str, Any]) -> bool:
        request, seconds = self._query.request, self._deadline - self._query.budget.elapsed
        request = replace(request, safety=replace(request.safety, **values))
        trial = self._query.another(request, seconds)
        trial.budget.thoroughness, trial.budget.progress = _THOROUGHNESS, None
        plan, _ = answer(trial, solve)
        if plan.status in (Status.TIMEOUT, Status.CANCELLED):
            raise Refusal(plan.status, plan.message)
        if plan.ok:
            self.best = values
        return plan.ok


def _unstated(query: Query) -> list[str]:
    safety = query.loaded.safety
    return [key for key in _LADDERS if query.loaded.soil.yields and getattr(safety, key) is None]


def _defaults(keys: list[str]) -> str:
    defaults = " and ".join(f"safety.{key} is {_LADDERS[key][0]:g}" for key in keys)
    return f"By default {defaults}"


def _with_sentence(plan: Plan, sentence: str) -> Plan:
    """It comes before the warnings."""
    fault, mark, warnings = plan.message.partition(f"; {WARNING}")
    return replace(plan, message=f"{fault}. {sentence}{mark}{warnings}")
