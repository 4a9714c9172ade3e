"""What an agent may look at: counts of what happened in the states of each model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from oms.helpers.arrays import Bools, Floats, Ints
from oms.helpers.compiling import compiled

REWARD_LEVELS = 256


def reward_level(reward: Floats) -> Ints:
    """Rewards in [0, 1] as discrete symbols, for agents that treat them as such."""
    return (reward * REWARD_LEVELS + 0.5).astype(np.int64)


class Events(NamedTuple):
    """A model's kinds of step, sorted by pair and next state. `pair` is state * actions + action."""

    pair: Ints
    next_state: Ints
    reward: Floats  # the mean, in [0, 1]
    square_reward: Floats  # the mean of the square
    count: Ints  # type: ignore[assignment]

    def renumbered(self, number: Ints, actions: int) -> "Events":
        """With each state's new `number`, in order again, and without the steps from or to a negative one."""
        state, action = np.divmod(self.pair, actions)
        state, next_state = number[state], number[self.next_state]
        pair, kept = state * actions + action, np.flatnonzero((state >= 0) & (next_state >= 0))
        kept = kept[np.argsort(pair[kept] * len(number) + next_state[kept], kind="stable")]
        return Events(pair[kept], next_state[kept], self.reward[kept], self.square_reward[kept], self.count[kept])


class JointEvents(NamedTuple):
    """Kinds of step with the states of several models side by side, one column each; −1 during start-up."""

    models: list[int]
    state: Ints
    next_state: Ints
    action: Ints
    reward: Floats
    count: Ints  # type: ignore[assignment]


class Statistics:
    """The empirical MDP of one model at one moment. Tables have shape (states, actions).

    Transitions are sparse: the pair `p = state * actions + action` has led to `successors[i]` with frequency
    `frequencies[i]`, for i from `row_start[p]` up to `row_start[p + 1]`.

    A state keeps its number for the whole run, even after it has proved to be out of reach. Being optimistic about
    such a state costs linear regret, so our planners leave out those that are not `in_reach`.

    Attributes:
        states: how many states the model has so far.
        states_in_reach: how many of them are in reach: S in the papers.
        actions: how many actions there are.
        visits: of each pair.
        n: the visits floored at 1: N(s, a) in the papers.
        mean_reward: of each pair, in [0, 1].
        reward_variance: of each pair.
        row_start: where each pair's entries begin, then where the last ends.
        successors: for each entry, the next state.
        frequencies: for each entry, its share of the pair's visits.
    """

    visits: Ints
    n: Ints
    mean_reward: Floats
    reward_variance: Floats
    row_start: Ints
    successors: Ints
    frequencies: Floats

    def __init__(self, states: int, actions: int, events: Events, lost: Ints | None = None) -> None:
        self.states, self.actions, self._events, self._lost = states, actions, events, lost
        self.states_in_reach = states - (0 if lost is None else len(lost))  # S in the papers
        tallies, moments, self.row_start, self.successors, self.frequencies = _summarise(states, actions, *events)
        self.visits, self.n, self.mean_reward, self.reward_variance = tallies[0], tallies[1], moments[0], moments[1]

    @property
    def events(self) -> Events:
        """The kinds of step that have happened."""
        happened = self._events.count > 0
        return Events._make(column[happened] for column in self._events)

    @property
    def in_reach(self) -> Bools:
        """For each state, False if the run has shown that it cannot get there, or not any more."""
        kept = np.ones(self.states, dtype=bool)
        if self._lost is not None:
            kept[self._lost] = False
        return kept

    def within_reach(self) -> "Statistics":
        """The steps between the states that are in reach, with those states numbered afresh."""
        if self.states_in_reach == self.states:
            return self
        number = np.where(self.in_reach, np.cumsum(self.in_reach) - 1, -1)
        return Statistics(self.states_in_reach, self.actions, self._events.renumbered(number, self.actions))


class Experience(ABC):
    """The agent's view of a run. Models are referred to by their index.

    Attributes:
        t: the number of the next step, from 1.
        actions: how many actions there are.
        is_large: whether some model was too large to tabulate, so that each plan is dear.
    """

    t: int
    actions: int
    is_large: bool = False

    @property
    @abstractmethod
    def models(self) -> int:
        """How many models there are; of an unbounded sequence, how many have been taken on."""

    @abstractmethod
    def statistics(self, model: int = 0, *, own: bool = False) -> Statistics:
        """Counts of every step so far; with `own`, only of those taken with this model since `forget`."""

    @abstractmethod
    def forget(self, model: int) -> None:
        """Empty the model's own counts."""

    @abstractmethod
    def joint_events(self) -> list[JointEvents]:
        """Every model is in exactly one table. There are several if one would be too large."""

    def take_on(self, models: int) -> int:
        """Ask for the first `models` models of an unbounded sequence. Returns how many of them there are."""
        return min(models, self.models)


@compiled
def _summarise(
    states: int, actions: int, pair: Ints, next_state: Ints, reward: Floats, square_reward: Floats, count: Ints
) -> tuple[Ints, Floats, Ints, Ints, Floats]:
    """Returns (visits, n) and (mean, variance) stacked, since each array that Numba returns costs a microsecond."""
    pairs, size = states * actions, np.count_nonzero(count)
    tallies, moments, row_start = np.zeros((2, pairs), np.int64), np.zeros((2, pairs)), np.zeros(pairs + 1, np.int64)
    successors, frequencies, used = np.empty(size, np.int64), np.zeros(size), 0
    for event in range(len(count)):
        if count[event]:
            row = pair[event]
            if tallies[0, row] == 0 or successors[used - 1] != next_state[event]:
                successors[used] = next_state[event]
                used += 1
                row_start[row + 1] += 1
            frequencies[used - 1] += count[event]
            tallies[0, row] += count[event]
            moments[0, row] += count[event] * reward[event]
            moments[1, row] += count[event] * square_reward[event]
    for row in range(pairs):
        row_start[row + 1] += row_start[row]
        n = tallies[1, row] = max(1, tallies[0, row])
        if tallies[0, row]:
            mean = moments[0, row] = moments[0, row] / n
            moments[1, row] = max(0.0, moments[1, row] / n - mean * mean)
            for entry in range(row_start[row], row_start[row + 1]):
                frequencies[entry] /= n
    shape = (2, states, actions)
    return tallies.reshape(shape), moments.reshape(shape), row_start, successors[:used], frequencies[:used]
