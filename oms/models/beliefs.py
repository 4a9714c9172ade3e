"""Models that use the environment's definition: its beliefs, and its hidden state."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from oms.environments.live import Environment
from oms.environments.tabular import NO_OBSERVATION, TabularEnvironment
from oms.errors import InputError, TooLargeError
from oms.helpers import limits
from oms.models.base import Model
from oms.models.labels import belief_text

_Weights = dict[int, float]
_WORK_PER_BELIEF = 50  # outcomes weighed, on average; large beliefs count for more than one against the limit
_NEGLIGIBLE = 1e-12  # a smaller non-zero chance marks a sequence of beliefs that converges and never repeats
_DIGITS = "{:.10e}"  # beliefs that agree to this many significant digits are one


class HiddenState(Model):
    """The environment's own state. No real agent can see it."""

    oracle = True
    initial = None

    def __init__(self) -> None:
        self.name = "oracle_hidden_state"

    def update(self, memory: Any, action: int | None, reward: float | None, observation: Any) -> Hashable:
        return observation[1]

    def state_text(self, state: Any, env: Any) -> str:
        return env.state_name(state)


class Belief(Model):
    """The law of the hidden state given the history, rewards included, found by a breadth-first search.

    With `cut_at`, the search may be cut short at that many beliefs. `complete` is then False and the model is an
    oracle: a step beyond them reveals the hidden state. It is still Markov, and its gain bounds the optimum from above.
    """

    def __init__(self, env: TabularEnvironment, cut_at: int | None = None) -> None:
        self.name = "belief"
        self.complete = True
        self.successors: dict[tuple[int, int | None, float | None, Hashable], int] = {}
        self.certain: dict[int, int] = {}  # hidden state -> the belief that is certain of it
        self.beliefs: list[_Weights] = []
        self._index: dict[Hashable, int] = {}
        self._search(env, cut_at)
        self.oracle = not self.complete
        del self._index

    def update(self, memory: Any, action: int | None, reward: float | None, observation: Any) -> int:
        if self.complete:
            return self.successors[memory, action, reward, observation]
        shown, hidden = observation
        if shown is None:  # the start of an environment that shows nothing before the first action
            return memory
        return self.successors.get((memory, action, reward, shown), self.certain[hidden])

    def state_text(self, state: Any, env: Any) -> str:
        return belief_text(env, self.beliefs[state])

    def _number(self, weights: _Weights, *, room: bool = True) -> int | None:
        total = sum(weights.values())
        belief = {state: weights[state] / total for state in sorted(weights)}
        key = (tuple(belief), tuple(map(_DIGITS.format, belief.values())))
        if key not in self._index and room:
            self._index[key] = len(self.beliefs)
            self.beliefs.append(belief)
        return self._index.get(key)

    def _search(self, env: TabularEnvironment, cut_at: int | None) -> None:
        columns, starts, limit = env.outcomes, env.state_start.tolist(), cut_at or limits.BELIEFS
        symbols = list(zip(columns.action.tolist(), columns.reward.tolist(), columns.observation.tolist(), strict=True))
        chances, reached = columns.probability.tolist(), columns.next_state.tolist()

        firsts: dict[int, _Weights] = defaultdict(lambda: defaultdict(float))
        for p, state, shown in zip(*(column.tolist() for column in env.start), strict=True):
            firsts[shown][state] += p
        self.initial = self._number(firsts.pop(NO_OBSERVATION)) if NO_OBSERVATION in firsts else -1
        for shown, weights in firsts.items():
            self.successors[-1, None, None, env.observations[shown]] = self._number(weights) or 0

        work = 0  # of expanding every belief admitted so far
        for number, belief in enumerate(self.beliefs):  # grows
            following: dict[tuple[int, float, int], _Weights] = defaultdict(lambda: defaultdict(float))
            for state, weight in belief.items():
                for outcome in range(starts[state], starts[state + 1]):
                    following[symbols[outcome]][reached[outcome]] += weight * chances[outcome]
            for (action, reward, shown), weights in following.items():
                known = len(self.beliefs)
                is_regular = min(weights.values()) > _NEGLIGIBLE * sum(weights.values())
                target = self._number(weights, room=is_regular and known < limit and work < _WORK_PER_BELIEF * limit)
                if target == known:
                    work += sum(starts[state + 1] - starts[state] for state in weights)
                if target is not None:
                    self.successors[number, action, reward, env.observations[shown]] = target
                elif cut_at is None:
                    raise TooLargeError(
                        f"this environment's reachable beliefs are infinitely many, or beyond the limit of {limit:,}; "
                        "use windows, automata or the hidden state"
                    )
                elif self.complete:
                    self.complete, possible = False, np.flatnonzero(env.is_reachable).tolist()
                    self.certain = {state: self._number({state: 1.0}) or 0 for state in possible}


def belief(env: Environment) -> list[Model]:
    """The belief automaton, where finitely many beliefs are reachable.

    Args:
        env: the environment that the models are for.
    """
    return [Belief(_tabular(env, "the belief model"))]


def hidden_state(env: Environment) -> list[Model]:
    """The hidden state, as an oracle. Regret is then measured against the fully observed gain.

    Args:
        env: the environment that the models are for.
    """
    _tabular(env, "the hidden-state model")
    return [HiddenState()]


def _tabular(env: Environment, user: str) -> TabularEnvironment:
    if not isinstance(env, TabularEnvironment):
        raise InputError(f"{user} needs an environment with a transition table")
    return env
