"""Episodic tables, which end in an absorbing state, as continuing tasks."""

import dataclasses

import numpy as np

from oms.environments.tabular import NO_OBSERVATION, Outcomes, Start, TabularEnvironment
from oms.helpers import limits
from oms.helpers.arrays import Bools


def _is_in_absorbing_state(outcomes: Outcomes) -> Bools:
    """For each outcome, whether no action ever leaves its state."""
    leaves = (outcomes.next_state != outcomes.state) & (outcomes.probability != 0)
    return ~np.isin(outcomes.state, outcomes.state[leaves])


def with_warning_of_an_end(env: TabularEnvironment) -> TabularEnvironment:
    outcomes = env.possible_outcomes
    stays = _is_in_absorbing_state(outcomes)
    for final in np.intersect1d(outcomes.state[stays], outcomes.next_state[~stays])[:1]:
        warning = (
            f"a run can end for good in the absorbing state {env.state_name(final)!r}; "
            "if the task is episodic, set env.restart=true"
        )
        return dataclasses.replace(env, warnings=(*env.warnings, warning))
    return env


def with_final_states(outcomes: Outcomes, actions: int) -> Outcomes:
    """Make the states that have no outcomes absorbing. They pay nothing, and show what they showed on arrival."""
    arrivals = outcomes.take(~np.isin(outcomes.next_state, outcomes.state))
    final = arrivals.take(np.unique(arrivals.next_state, return_index=True)[1].repeat(actions))
    size = len(final.state)
    loops = final._replace(
        state=final.next_state, action=np.arange(size) % actions, probability=np.ones(size), reward=np.zeros(size)
    )
    return Outcomes._make(map(np.append, outcomes, loops))


def restarted(outcomes: Outcomes, start: Start) -> Outcomes:
    """Every action in an absorbing state leads to the start. It keeps its reward, and in a POMDP its observation."""
    stays = _is_in_absorbing_state(outcomes)
    limits.check("transitions", int(stays.sum()) * len(start.state), limits.OUTCOMES)
    ends = outcomes.take(np.flatnonzero(stays).repeat(len(start.state)))
    chance, state, shown = Start._make(np.tile(column, stays.sum()) for column in start)
    observation = np.where(shown == NO_OBSERVATION, ends.observation, shown)
    fresh = ends._replace(probability=ends.probability * chance, next_state=state, observation=observation)
    return Outcomes._make(map(np.append, outcomes.take(~stays), fresh))
