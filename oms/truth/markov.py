"""Deciding whether a model is Markov, and building the MDP M(φ) that it then induces.

A history gives a vector of chances over hidden states. The model is Markov if all histories in one model state
predict the same law of (reward, next state) for each action. That is linear in the vector, so it is enough to
test a basis of the reachable vectors. Every basis vector here belongs to a real history, which can be shown.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oms.arrays import Ints, group, ranges, sums
from oms.environments.tabular import NO_OBSERVATION, Outcomes
from oms.models.product import Product
from oms.planning.mdp import MDP

TOLERANCE = 1e-9  # on probabilities
_WORK_LIMIT = 30_000_000

_Vector = dict[int, float]  # node -> chance
_Law = dict[tuple[int, float, int], float]  # (action, reward, next state) -> chance


@dataclass(frozen=True)
class Counterexample:
    """Two histories with the same model state, after which one event has different chances."""

    histories: tuple[str, str]
    event: str
    probabilities: tuple[float, float]


class Verdict(NamedTuple):
    markov: bool | None  # None if deciding would take too long
    mdp: MDP | None = None  # over all states, those of start-up included
    counterexample: Counterexample | None = None


class _History(NamedTuple):
    vector: _Vector
    observation: int
    previous: "_History | None" = None
    action: int = 0
    reward: float = 0.0


def decide(product: Product) -> Verdict:
    return Verdict(True, induced_mdp(product)) if _nodes_agree(product) else _Closure(product).decide()


def induced_mdp(product: Product, witnesses: dict[int, _Vector] | None = None) -> MDP:
    """M(φ) of a Markov model, from one vector of chances per state; by default from one node per state."""
    graph, env = product.graph, product.graph.env
    if witnesses is None:
        nodes = np.unique(product.state, return_index=True)[1]
        weights = np.ones(len(nodes))
    else:
        nodes = np.array([node for vector in witnesses.values() for node in vector])
        weights = np.array([weight for vector in witnesses.values() for weight in vector.values()])
    sizes = np.diff(graph.edge_start)[nodes]
    outcomes = env.outcomes.take(ranges(env.state_start[graph.hidden[nodes]], sizes))
    outcomes = outcomes._replace(
        state=np.repeat(product.state[nodes], sizes),
        probability=outcomes.probability * np.repeat(weights, sizes),
        next_state=product.state[graph.next_node[ranges(graph.edge_start[nodes], sizes)]],
    )
    start = sums(product.state[graph.first_node], env.start.probability, int(product.state.max()) + 1)
    return MDP.from_outcomes(outcomes, env.actions, start)


def _nodes_agree(product: Product) -> bool:
    """The quick sufficient test: within each model state, every hidden state predicts the same."""
    graph = product.graph
    members = np.bincount(product.state)
    if members.max() == 1:
        return True
    outcomes: Outcomes = graph.env.outcomes.take(graph.edge_outcome)
    event: tuple[Any, ...] = (outcomes.action, outcomes.reward, product.state[graph.next_node])
    rows, merged = group(graph.edge_node, *event)
    chance, state = sums(merged, outcomes.probability), product.state[graph.edge_node[rows]]
    first, same = group(state, *(column[rows] for column in event))
    in_all_nodes = (np.bincount(same) == members[state[first]]).all()
    return bool(in_all_nodes and (abs(chance - chance[first][same]) <= TOLERANCE).all())


class _Closure:
    def __init__(self, product: Product) -> None:
        self.product, self.env = product, product.graph.env
        graph, outcomes = product.graph, self.env.outcomes
        self.edge_start: Ints = graph.edge_start
        self.state = product.state.tolist()
        columns = (outcomes.action, outcomes.reward, outcomes.observation, outcomes.probability)
        self.outcomes = list(zip(*(column.tolist() for column in columns), strict=True))
        # Histories that differ in memory or last observation never need to be compared for independence.
        self.bases: dict[tuple[int, int], dict[int, _Vector]] = defaultdict(dict)
        self.work = 0

    def decide(self) -> Verdict:
        first_laws: dict[int, tuple[_History, _Law]] = {}
        queue = deque(self._first_histories())
        while queue:
            if self.work > _WORK_LIMIT:
                return Verdict(None)
            history = queue.popleft()
            if not self._extends_basis(history):
                continue
            law, following = self._step(history)
            earlier, expected = first_laws.setdefault(self.state[next(iter(history.vector))], (history, law))
            event = max(law.keys() | expected.keys(), key=lambda e: (abs(law.get(e, 0) - expected.get(e, 0)), e))
            chances = (expected.get(event, 0.0), law.get(event, 0.0))
            if abs(chances[0] - chances[1]) > TOLERANCE:
                histories = (self._describe(earlier), self._describe(history))
                return Verdict(False, counterexample=Counterexample(histories, self._describe_event(*event), chances))
            queue.extend(following)
        if len(first_laws) <= max(self.state):  # a state is reached only with chances below the tolerance
            return Verdict(None)
        return Verdict(True, induced_mdp(self.product, {s: history.vector for s, (history, _) in first_laws.items()}))

    def _first_histories(self) -> list[_History]:
        vectors: dict[tuple[int, int], _Vector] = defaultdict(lambda: defaultdict(float))
        start = self.env.start
        for p, shown, node in zip(start.probability, start.observation, self.product.graph.first_node, strict=True):
            vectors[int(shown), int(self.product.memory[node])][int(node)] += float(p)
        return [_History(_normalised(vector), shown) for (shown, _), vector in vectors.items()]

    def _extends_basis(self, history: _History) -> bool:
        """Gaussian elimination, pivoting on the largest entry."""
        basis = self.bases[int(self.product.memory[next(iter(history.vector))]), history.observation]
        residual = dict(history.vector)
        self.work += len(basis)
        for pivot, vector in basis.items():
            if factor := residual.get(pivot):
                self.work += len(vector)
                for node, value in vector.items():
                    residual[node] = residual.get(node, 0.0) - factor * value
        pivot = max(residual, key=lambda node: abs(residual[node]))
        if abs(residual[pivot]) <= TOLERANCE / 100:
            return False
        basis[pivot] = {node: value / residual[pivot] for node, value in residual.items() if value}
        return True

    def _step(self, history: _History) -> tuple[_Law, list[_History]]:
        graph = self.product.graph
        law: _Law = defaultdict(float)
        vectors: dict[tuple[int, float, int, int], _Vector] = defaultdict(lambda: defaultdict(float))
        for node, weight in history.vector.items():
            targets = graph.next_node[self.edge_start[node] : self.edge_start[node + 1]]
            first = int(self.env.state_start[graph.hidden[node]])
            self.work += 10 * len(targets)
            steps = zip(targets.tolist(), self.product.memory[targets].tolist(), strict=True)
            for outcome, (target, memory) in enumerate(steps, start=first):
                action, reward, shown, p = self.outcomes[outcome]
                if weight * p > 0:
                    law[action, reward, self.state[target]] += weight * p
                    vectors[action, reward, shown, memory][target] += weight * p
        return law, [_History(_normalised(v), shown, history, a, r) for (a, r, shown, _), v in vectors.items()]

    def _describe(self, history: _History) -> str:
        steps = []
        while history.previous is not None:
            shown = self.env.observations[history.observation]
            steps.append(f"do {self._action(history.action)}, get {history.reward:g}, see {shown}")
            history = history.previous
        unseen = history.observation == NO_OBSERVATION
        return "; ".join(["start" if unseen else f"see {self.env.observations[history.observation]}", *steps[::-1]])

    def _describe_event(self, action: int, reward: float, state: int) -> str:
        reached = f"state {self.product.labels[state]}" if state < self.product.states else "a start-up state"
        return f"action {self._action(action)} pays {reward:g} and leads to {reached}"

    def _action(self, action: int) -> str:
        return self.env.action_names[action] if self.env.action_names else str(action)


def _normalised(vector: _Vector) -> _Vector:
    total = sum(vector.values())
    return {node: weight / total for node, weight in vector.items()}
