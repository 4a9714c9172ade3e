"""What an agent may look at: counts of what happened in the states of each model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numba import njit

from oms.arrays import Floats, Ints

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
    """

    visits: Ints
    n: Ints  # the visits floored at 1: N(s, a) in the papers
    mean_reward: Floats
    reward_variance: Floats
    row_start: Ints
    successors: Ints
    frequencies: Floats

    def __init__(self, states: int, actions: int, events: Events) -> None:
        self.states, self.actions, self._events = states, actions, events
        tables = _summarise(states, actions, *events)
        self.visits, self.n, self.mean_reward, self.reward_variance = tables[:4]
        self.row_start, self.successors, self.frequencies = tables[4:]

    @property
    def events(self) -> Events:
        """The kinds of step that have happened."""
        happened = self._events.count > 0
        return Events._make(column[happened] for column in self._events)


class Experience(ABC):
    """The agent's view of a run. Models are referred to by their index."""

    t: int  # the number of the next step, from 1
    actions: int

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


@njit(cache=True)
def _summarise(
    states: int, actions: int, pair: Ints, next_state: Ints, reward: Floats, square_reward: Floats, count: Ints
) -> tuple[Ints, Ints, Floats, Floats, Ints, Ints, Floats]:
    pairs = states * actions
    visits, n, row_start = np.zeros(pairs, np.int64), np.ones(pairs, np.int64), np.zeros(pairs + 1, np.int64)
    mean, variance = np.zeros(pairs), np.zeros(pairs)
    successors, frequencies = np.zeros(len(pair), np.int64), np.zeros(len(pair))
    event = used = 0
    for row in range(pairs):
        while event < len(pair) and pair[event] == row:
            if count[event]:
                if used == row_start[row] or successors[used - 1] != next_state[event]:
                    successors[used] = next_state[event]
                    used += 1
                frequencies[used - 1] += count[event]
                visits[row] += count[event]
                mean[row] += count[event] * reward[event]
                variance[row] += count[event] * square_reward[event]
            event += 1
        row_start[row + 1] = used
        n[row] = max(1, visits[row])
        mean[row] /= n[row]
        variance[row] = max(0.0, variance[row] / n[row] - mean[row] * mean[row])
        for entry in range(row_start[row], used):
            frequencies[entry] /= n[row]
    shape = (states, actions)
    tables = (visits.reshape(shape), n.reshape(shape), mean.reshape(shape), variance.reshape(shape))
    return (*tables, row_start, successors[:used], frequencies[:used])
