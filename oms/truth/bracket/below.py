"""The bound from below: finite controllers found by point-based backups. Each is judged by what it really earns."""

from typing import NamedTuple

import numpy as np

from oms.helpers.arrays import Floats, Ints
from oms.helpers.compiling import compiled
from oms.truth.bracket.dynamics import BeliefProcess, Dynamics, keys_of, successors

_STEP = 0.8  # below 1, so that periodic chains converge
_CHEAP, _LEAST_BACKUPS, _MOST_BACKUPS = 50_000_000, 30, 100  # operations for a whole fit, and backups in it
_FLOOR = 1e-9  # of a belief, so that a symbol which it rules out still leads somewhere sensible


class Graph(NamedTuple):
    """A controller: each node plays one action, and each symbol leads to a node."""

    action: Ints
    following: Ints  # (nodes, branches); only the branches of a node's action count
    first: Ints  # for each first observation


class ControllerSearch:
    """Node k stands for belief k, and `values[k]` is its bias in each hidden state."""

    def __init__(self, process: BeliefProcess) -> None:
        self.process, self.work = process, 0
        self.values = np.zeros((1, process.states))
        self.rng = np.random.default_rng(0)

    def fit(self, beliefs: Floats, improvements: int, sweeps: int) -> Graph:
        """Plain backups converge surely and slowly. Where they are dear, values follow the controller between."""
        beliefs = beliefs[sorted({key: index for index, key in enumerate(keys_of(beliefs))}.values())]
        _, _, self.values = self._back_up(beliefs, self.values)
        began = self.work
        action, following, backed_up = self._back_up(beliefs, self.values)
        affordable = min(_MOST_BACKUPS, _CHEAP // (self.work - began))
        if affordable < _LEAST_BACKUPS:
            for _ in range(improvements):
                graph, self.values = self.improve(beliefs, self.values, sweeps)
            return graph
        for _ in range(affordable):
            self.values = self.values + _STEP * (backed_up - backed_up[0, 0] - self.values)
            action, following, backed_up = self._back_up(beliefs, self.values)
        return Graph(action, following, self.best_nodes(self.process.first_beliefs, self.values)[0])

    def improve(self, beliefs: Floats, values: Floats, sweeps: int) -> tuple[Graph, Floats]:
        """Give each node the best action and successors for its belief, and let the values follow for some sweeps."""
        action, following, _ = self._back_up(beliefs, values)
        values = values.copy()
        self.work += _follow(self.process.dynamics, action, following, values, sweeps)
        return Graph(action, following, self.best_nodes(self.process.first_beliefs, values)[0]), values

    def _back_up(self, beliefs: Floats, values: Floats) -> tuple[Ints, Ints, Floats]:
        action, following, backed_up, work = _back_up(self.process.dynamics, beliefs + _FLOOR, values, values.T.copy())
        self.work += work + 50_000
        return action, following, backed_up

    def best_nodes(self, beliefs: Floats, values: Floats) -> tuple[Ints, Floats]:
        self.work += len(beliefs) * values.size
        return _best_nodes(beliefs, values.T.copy())

    def walk(self, actions: Ints, walkers: int, steps: int, exploring: float) -> Floats:
        """The beliefs met from the start, by the action of the best node or now and then a random one."""
        process, rng, met = self.process, self.rng, []
        beliefs = process.first_beliefs[_draw(np.tile(process.first_chances, (walkers, 1)), rng)]
        for _ in range(steps):
            chosen = actions[self.best_nodes(beliefs, self.values)[0]]
            chosen = np.where(rng.random(walkers) < exploring, rng.integers(process.actions, size=walkers), chosen)
            chances, following = successors(process.dynamics, beliefs)
            beliefs = following[np.arange(walkers), _draw(chances * (process.branches.action == chosen[:, None]), rng)]
            met.append(beliefs)
        self.work += steps * (4 * walkers * len(process.dynamics.source) + 200_000)
        return np.concatenate(met)


def _draw(weights: Floats, rng: np.random.Generator) -> Ints:
    running = np.cumsum(weights, axis=1)
    return (running <= rng.random((len(weights), 1)) * running[:, -1:]).sum(axis=1)


@compiled
def _best_nodes(beliefs: Floats, by_state: Floats) -> tuple[Ints, Floats]:
    scores = np.empty(by_state.shape[1])
    nodes, worth = np.empty(len(beliefs), np.int64), np.empty(len(beliefs))
    for index in range(len(beliefs)):
        nodes[index] = _best_node(beliefs[index], by_state, scores)
        worth[index] = scores[nodes[index]]
    return nodes, worth


@compiled
def _best_node(weights: Floats, by_state: Floats, scores: Floats) -> int:
    scores[:] = 0.0
    for state in range(len(weights)):
        weight, column = weights[state], by_state[state]
        if weight:
            for node in range(len(scores)):
                scores[node] += weight * column[node]
    best = 0
    for node in range(len(scores)):
        if scores[node] > scores[best]:
            best = node
    return best


@compiled
def _back_up(dynamics: Dynamics, beliefs: Floats, values: Floats, by_state: Floats) -> tuple[Ints, Ints, Floats, int]:
    """For each belief: the best action, the best node after each symbol, and the values of playing so."""
    first_branch, first_entry, source, target, chance, rewards = dynamics
    scores, weights = np.empty(len(values)), np.empty(beliefs.shape[1])
    action, following = np.zeros(len(beliefs), np.int64), np.zeros((len(beliefs), first_branch[-1]), np.int64)
    backed_up, work = np.empty(beliefs.shape), 0
    for index, belief in enumerate(beliefs):
        best = -np.inf
        for candidate in range(len(rewards)):
            total = 0.0
            for state in range(len(belief)):
                total += belief[state] * rewards[candidate, state]
            for branch in range(first_branch[candidate], first_branch[candidate + 1]):
                weights[:] = 0.0
                for entry in range(first_entry[branch], first_entry[branch + 1]):
                    weights[target[entry]] += belief[source[entry]] * chance[entry]
                following[index, branch] = _best_node(weights, by_state, scores)
                total += scores[following[index, branch]]
                work += (min(len(weights), first_entry[branch + 1] - first_entry[branch]) + 8) * len(scores) // 2 + 200
            if total > best:
                best, action[index] = total, candidate
        _step(dynamics, action[index], following[index], values, backed_up[index])
    return action, following, backed_up, work + 4 * len(beliefs) * len(source)


@compiled
def _step(dynamics: Dynamics, action: int, following: Ints, values: Floats, out: Floats) -> int:
    first_branch, first_entry, source, target, chance, rewards = dynamics
    for state in range(len(out)):
        out[state] = rewards[action, state]
    for branch in range(first_branch[action], first_branch[action + 1]):
        node = following[branch]
        for entry in range(first_entry[branch], first_entry[branch + 1]):
            out[source[entry]] += chance[entry] * values[node, target[entry]]
    return 5 * (first_entry[first_branch[action + 1]] - first_entry[first_branch[action]]) + 300


@compiled
def _follow(dynamics: Dynamics, action: Ints, following: Ints, values: Floats, sweeps: int) -> int:
    stepped, work = np.empty(values.shape), 0
    for _ in range(sweeps):
        for node in range(len(action)):
            work += _step(dynamics, action[node], following[node], values, stepped[node])
        zero = stepped[0, 0]
        for node in range(len(action)):
            for state in range(values.shape[1]):
                values[node, state] += _STEP * (stepped[node, state] - zero - values[node, state])
    return work
