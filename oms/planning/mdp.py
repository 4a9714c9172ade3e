"""A known MDP, and the properties that follow from its graph."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from oms.arrays import Bools, Floats, Ints, sums
from oms.environments.tabular import Outcomes, TabularEnvironment
from oms.graphs import components, reachable


@dataclass(frozen=True, eq=False)
class MDP:
    transitions: csr_array  # one row per pair, at state * actions + action
    rewards: Floats  # (states, actions), means
    start: Floats  # (states,)

    @classmethod
    def from_outcomes(cls, outcomes: Outcomes, actions: int, start: Floats) -> "MDP":
        states, pair = len(start), outcomes.state * actions + outcomes.action
        transitions = csr_array((outcomes.probability, (pair, outcomes.next_state)), shape=(states * actions, states))
        rewards = sums(pair, outcomes.probability * outcomes.reward, states * actions)
        return cls(transitions, rewards.reshape(states, actions), start)

    @classmethod
    def of(cls, env: TabularEnvironment) -> "MDP":
        """The environment with its hidden state revealed."""
        return cls.from_outcomes(env.outcomes, env.actions, sums(env.start.state, env.start.probability, env.states))

    @property
    def states(self) -> int:
        return self.rewards.shape[0]

    @property
    def actions(self) -> int:
        return self.rewards.shape[1]

    def expected(self, values: Floats) -> Floats:
        """The mean of `values` at the next state, for each (state, action)."""
        return (self.transitions @ values).reshape(self.rewards.shape)

    def following(self, policy: Ints) -> csr_array:
        """The transition matrix of a policy."""
        return self.transitions[np.arange(self.states) * self.actions + policy]

    def restricted(self, kept: Bools) -> "MDP":
        """The MDP on a set of states that no transition leaves, started uniformly."""
        index = np.flatnonzero(kept)
        rows = (index[:, None] * self.actions + np.arange(self.actions)).ravel()
        return MDP(self.transitions[rows][:, index], self.rewards[index], np.full(len(index), 1 / len(index)))

    def edges(self) -> tuple[Ints, Ints]:
        """The pair and the next state of every possible transition."""
        pair, target = self.transitions.nonzero()
        return pair.astype(np.int64), target.astype(np.int64)

    def is_weakly_communicating(self) -> bool:
        """Whether, of the states reachable from the start, those that some policy keeps recurrent all communicate."""
        pair, target = self.edges()
        source = pair // self.actions
        live = reachable(self.states, source, target, np.flatnonzero(self.start))[source]
        while True:  # drop the pairs that can leave their component, until only end components remain
            component = components(self.states, source[live], target[live])
            leaving = live & (component[source] != component[target])
            if not leaving.any():
                return len(np.unique(component[source[live]])) == 1
            live &= ~np.isin(pair, pair[leaving])
