"""Walk the list of rules, and collect their slacks."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from zmp_planner.arrays import Array, least_of
from zmp_planner.rules import rules_of
from zmp_planner.rules.rule import Rule, Scope
from zmp_planner.stability.loaded_machine import FAR
from zmp_planner.stability.scene import PlanningScene
from zmp_planner.stability.states import MotionState, RestState
from zmp_planner.world.soil.doubt import reserve_per_height
from zmp_planner.world.terrain.base_pose import BasePose

Slacks = dict[Rule, Array]
"""For each rule, how far inside it the machine is at N poses. Negative is broken."""


def slacks_at_rest(
    state: RestState, *scopes: Scope, driving: bool = False, but: Collection[Rule] = ()
) -> Slacks:
    """The slacks (N,) of the rules in `scopes`, `but` some. `driving` adds those of drives."""
    return {
        rule: slack
        for rule in rules_of(state.scene.loaded)
        if rule.scope in scopes
        and rule not in but
        and (driving or not rule.only_while_driving)
        and (slack := rule.slack_at_rest(state)) is not None
    }


def slacks_in_motion(state: MotionState, scopes: Collection[Scope] = tuple(Scope)) -> Slacks:
    """The slacks (N,) of the rules in `scopes`, in the worst mass case and slope error."""
    return {
        rule: slack
        for rule in rules_of(state.loaded)
        if rule.scope in scopes and (slack := rule.slack_in_motion(state)) is not None
    }


def slacks_by_way(state: RestState) -> Slacks:
    """The slacks (2, N) of the rules that differ for driving on ahead and in reverse."""
    return {
        rule: slack
        for rule in rules_of(state.scene.loaded)
        if (slack := rule.slack_by_way(state)) is not None
    }


def least_slack_by_way(state: RestState) -> Array:
    """The least (2, N) of those."""
    return least_of([np.full((2, len(state)), FAR), *slacks_by_way(state).values()])


def rest_slacks(scene: PlanningScene, base_pose: BasePose, q: Array, *, driving: bool) -> Slacks:
    """The slacks (N,) of every rule at rest. The poses or `q` (N, joints) may be just one."""
    terrain = slacks_at_rest(state := RestState.of(scene, base_pose, q), Scope.TERRAIN)
    if len(base_pose) < (count := len(state.configuration.q)):
        state = replace(state, base_pose=base_pose.repeated(count))
        terrain = {rule: np.repeat(slack, count) for rule, slack in terrain.items()}
    return terrain | slacks_at_rest(state, Scope.BALANCE, Scope.CLEARANCE, driving=driving)


def least_slack(slacks: Slacks) -> Array:
    """The least of all slacks (N,), on the search's scale of metres of margin."""
    return least_of(slack * rule.search_weight for rule, slack in slacks.items())


def tightest_rule(slacks: Slacks, index: int = 0) -> Rule:
    """The rule that sets `least_slack` at one pose."""
    return min(slacks, key=lambda rule: slacks[rule][index] * rule.search_weight)


def explain(rule: Rule, state: RestState, excess: float, *, at_rest: bool = True) -> str:
    """A rule that is broken by `excess` in words, with what breaks it in a single pose."""
    blame = rule.blame(state) if np.isfinite(state.base_pose.z[0]) else ""
    return rule.describe(state.scene.loaded, excess, at_rest=at_rest) + blame


def holdback(state: RestState, tilt: Array | None = None) -> Array:
    """How much (m) of the slack to each edge of the polygon a motion leaves unused, (N, edges).

    That includes a `tilt` (N or 1,) in rad for unmapped bumps; by default, the least for them.
    """
    if tilt is None:
        tilt = reserve_per_height(state.scene.support) * state.conditions.height_error
    held = np.zeros((len(state), len(state.scene.support.polygon)))
    for rule in rules_of(state.scene.loaded):
        held += rule.holdback(state, tilt)
    return held
