"""A finite POMDP with sparse transitions: the environment that the compiled engine runs."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from oms import limits
from oms.arrays import Floats, Ints, group, offsets, owners, sums
from oms.errors import InputError

NO_OBSERVATION = -1
SUM_TOLERANCE = 1e-5


class Outcomes(NamedTuple):
    """Everything that a step can do, one entry per (state, action, next state, observation, reward)."""

    state: Ints
    action: Ints
    probability: Floats
    next_state: Ints
    observation: Ints
    reward: Floats

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[int, int, float, int, int, float]]) -> "Outcomes":
        table = np.array(rows, dtype=np.float64).reshape(-1, 6)
        state, action, next_state, observation = table[:, [0, 1, 3, 4]].T.astype(np.int64)
        return cls(state, action, table[:, 2], next_state, observation, table[:, 5])

    def take(self, index: np.ndarray) -> "Outcomes":
        return Outcomes._make(column[index] for column in self)


class Start(NamedTuple):
    """The law of the first hidden state and observation."""

    probability: Floats
    state: Ints
    observation: Ints  # NO_OBSERVATION where nothing is shown before the first action

    @classmethod
    def over(cls, probabilities: Floats, *, observed: bool) -> "Start":
        states = np.flatnonzero(probabilities)
        return cls(probabilities[states], states, states if observed else np.full(len(states), NO_OBSERVATION))


@dataclass(frozen=True, eq=False)
class TabularEnvironment:
    """Build one with `from_function`. Outcomes are sorted by the row `state * actions + action`."""

    states: int
    actions: int
    observations: Sequence[Hashable]  # the values that models see; outcomes hold indices into it
    outcomes: Outcomes
    start: Start
    reward_range: tuple[float, float]
    action_names: Sequence[str] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_function(
        cls,
        start: Iterable[tuple[float, Any, Hashable]],
        step: Callable[[Any, int], Iterable[tuple[float, Any, Hashable, float]]],
        actions: int,
        *,
        reward_range: tuple[float, float] | None = None,
        action_names: Sequence[str] = (),
    ) -> "TabularEnvironment":
        """Tabulate all that can be reached from the start. States and observations are any hashable values.

        `start` lists (probability, state, observation), and `step(state, action)` lists (probability, next
        state, observation, reward). `reward_range` defaults to the smallest and largest reward.
        """
        limits.check("actions", actions, limits.ACTIONS)
        states: list[Any] = []
        state_index: dict[Any, int] = {}
        observation_index: dict[Hashable, int] = {}

        def number(state: Any, observation: Hashable) -> tuple[int, int]:
            if state not in state_index:
                state_index[state] = len(states)
                states.append(state)
                limits.check("states", len(states), limits.STATES)
            return state_index[state], observation_index.setdefault(observation, len(observation_index))

        first = np.array([(p, *number(state, shown)) for p, state, shown in start if p != 0]).reshape(-1, 3)
        rows = []
        for index, state in enumerate(states):  # grows as states are met
            for action in range(actions):
                rows += [(index, action, p, *number(s, o), r) for p, s, o, r in step(state, action) if p != 0]
                limits.check("transitions", len(rows), limits.OUTCOMES)

        observations = _sorted_if_possible(observation_index)
        rank = np.argsort([observation_index[observation] for observation in observations])
        outcomes = Outcomes.from_rows(rows)
        return cls.from_outcomes(
            outcomes._replace(observation=rank[outcomes.observation]),
            Start(first[:, 0], first[:, 1].astype(np.int64), rank[first[:, 2].astype(np.int64)]),
            states=states,
            actions=actions,
            observations=observations,
            reward_range=reward_range,
            action_names=action_names,
        )

    @classmethod
    def from_outcomes(
        cls,
        outcomes: Outcomes,
        start: Start,
        *,
        states: Sequence[Any],
        actions: int,
        observations: Sequence[Hashable],
        reward_range: tuple[float, float] | None = None,
        action_names: Sequence[str] = (),
    ) -> "TabularEnvironment":
        """Check, sort, merge and renormalise a table of outcomes. `states` names the states in messages."""
        if actions < 1:
            raise InputError("an environment needs at least one action")
        limits.check("states", len(states), limits.STATES)
        limits.check("actions", actions, limits.ACTIONS)
        limits.check("transitions", max(len(outcomes.state), len(states) * actions), limits.OUTCOMES)
        if not ((start.probability >= 0).all() and abs(start.probability.sum() - 1) <= SUM_TOLERANCE):
            raise InputError(
                f"the start probabilities must be non-negative and sum to 1, not {start.probability.sum()}"
            )
        outcomes = outcomes.take(outcomes.probability != 0)
        row = outcomes.state * actions + outcomes.action
        totals = sums(row, outcomes.probability, len(states) * actions)
        for faulty_rows, cause in (
            (row[~(outcomes.probability > 0)], "a probability is negative or not a number"),
            (row[~np.isfinite(outcomes.reward)], "a reward is not a finite number"),
            (np.flatnonzero(abs(totals - 1) > SUM_TOLERANCE), "the probabilities sum to {:.6g}, not 1"),
        ):
            for faulty in faulty_rows[:1]:
                where = f"state {states[faulty // actions]!r}, action {faulty % actions}"
                raise InputError(f"{where}: {cause.format(totals[faulty])}")

        kept, merged = group(row, outcomes.next_state, outcomes.observation, outcomes.reward)
        probability = sums(merged, outcomes.probability / totals[row])
        return cls(
            len(states),
            actions,
            observations,
            outcomes.take(kept)._replace(probability=probability),
            start._replace(probability=start.probability / start.probability.sum()),
            _reward_range(outcomes.reward, reward_range),
            action_names,
        )

    @cached_property
    def row_start(self) -> Ints:
        rows = self.outcomes.state * self.actions + self.outcomes.action
        return offsets(np.bincount(rows, minlength=self.states * self.actions))

    @cached_property
    def state_start(self) -> Ints:
        """Where the outcomes of each hidden state begin."""
        return self.row_start[:: self.actions].copy()

    @cached_property
    def unit_reward(self) -> Floats:
        """Each outcome's reward as agents see it, in [0, 1]."""
        low, high = self.reward_range
        return (self.outcomes.reward - low) / (high - low)

    @cached_property
    def history_reveals_state(self) -> bool:
        """Whether the hidden state can always be worked out from what has been seen."""
        start, outcomes = self.start, self.outcomes
        seen = (owners(self.row_start), outcomes.observation, outcomes.reward)
        known_at_start = len(group(start.observation)[0]) == len(group(start.observation, start.state)[0])
        return known_at_start and len(group(*seen)[0]) == len(outcomes.state)


def bernoulli(
    probability: float, state: Any, observation: Hashable, mean: float
) -> list[tuple[float, Any, Hashable, float]]:
    """One move as two outcomes, which pay 1 with chance `mean` and otherwise 0."""
    return [(probability * mean, state, observation, 1.0), (probability * (1 - mean), state, observation, 0.0)]


def _sorted_if_possible(values: Iterable[Any]) -> list[Any]:
    try:
        return sorted(values)
    except TypeError:
        return list(values)


def _reward_range(rewards: Floats, declared: tuple[float, float] | None) -> tuple[float, float]:
    low, high = float(rewards.min()), float(rewards.max())
    if declared is None:
        declared = (low, high if high > low else low + max(1.0, abs(low)))
    if not (declared[0] <= low and high <= declared[1] and declared[0] < declared[1]):
        raise InputError(f"rewards run from {low:g} to {high:g}, which reward_range {list(declared)} must cover")
    if max(abs(declared[0]), abs(declared[1])) > 1e100:
        raise InputError(f"rewards must lie within ±1e100 so that their sums stay finite; found {low:g} to {high:g}")
    return float(declared[0]), float(declared[1])
