"""A model tabulated against an environment: every (memory, hidden state) that can occur, and how they follow."""

from array import array
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oms import limits
from oms.arrays import Ints, offsets, owners, ranges
from oms.environments.tabular import NO_OBSERVATION, TabularEnvironment
from oms.errors import InputError
from oms.graphs import closed_nodes, reachable
from oms.models.base import Model
from oms.models.beliefs import HiddenState


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes that each fix a hidden state. A node has one edge per outcome of that state, in the same order."""

    env: TabularEnvironment
    hidden: Ints  # per node
    next_node: Ints  # per edge
    first_node: Ints  # per entry of the environment's start

    @cached_property
    def edge_start(self) -> Ints:
        return offsets(np.diff(self.env.state_start)[self.hidden])

    @property
    def edge_node(self) -> Ints:
        return owners(self.edge_start)

    @property
    def edge_outcome(self) -> Ints:
        return ranges(self.env.state_start[self.hidden], np.diff(self.edge_start))


@dataclass(frozen=True, eq=False)
class Product:
    """States are numbered with the recurrent ones first. The rest occur only at start-up; agents never see them."""

    model: Model
    graph: Graph
    memories: list[Any]
    memory: Ints  # per node, an index into `memories`
    state: Ints  # per node
    states: int  # the number of recurrent states, the paper's S_φ
    labels: list[Hashable]  # what the model calls each recurrent state

    def including_start_up(self) -> "Product":
        return replace(self, states=int(self.state.max()) + 1)


def tabulate(env: TabularEnvironment, model: Model) -> Product:
    graph, node_memory, memories = _hidden_states(env) if isinstance(model, HiddenState) else _explore(env, model)
    names: dict[Hashable, int] = {}
    labels = [model.state(memory) for memory in memories]
    # Start-up memories stay apart, so that pooling them cannot make a Markov model look otherwise.
    keys = [(False, index) if label is None else (True, label) for index, label in enumerate(labels)]
    state = np.array([names.setdefault(key, len(names)) for key in keys])[node_memory]

    recurrent = np.zeros(len(names), dtype=bool)
    recurrent[state[closed_nodes(len(graph.hidden), graph.edge_node, graph.next_node)]] = True
    found: list[Any] = [key for key, is_recurrent in zip(names, recurrent, strict=True) if is_recurrent]
    if not all(has_label for has_label, _ in found):
        raise InputError(f"model {model.name!r} can stay in start-up for ever on this environment: its state is None")
    rank = np.argsort(np.argsort(~recurrent, kind="stable"))
    return Product(model, graph, memories, node_memory, rank[state], len(found), [label for _, label in found])


def _hidden_states(env: TabularEnvironment) -> tuple[Graph, Ints, list[Any]]:
    """What `_explore` would find for the hidden state, which every run needs, without a loop in Python."""
    is_reached = reachable(env.states, env.outcomes.state, env.outcomes.next_state, env.start.state)
    hidden, node_of = np.flatnonzero(is_reached), np.cumsum(is_reached) - 1
    next_node = node_of[env.outcomes.next_state[is_reached[env.outcomes.state]]]
    return Graph(env, hidden, next_node, node_of[env.start.state]), np.arange(len(hidden)), hidden.tolist()


def _explore(env: TabularEnvironment, model: Model) -> tuple[Graph, Ints, list[Any]]:
    """Breadth-first search. Returns the graph, each node's memory as an index, and the memories."""
    memories: list[Any] = []
    memory_index: dict[Any, int] = {}
    nodes: dict[int, int] = {}  # memory index * states + hidden state -> node
    keys: list[int] = []
    starts, width, edges = env.state_start.tolist(), env.states, 0

    def node_of(memory: Any, hidden: int) -> int:
        nonlocal edges
        try:
            index = memory_index.setdefault(memory, len(memories))
        except TypeError:
            raise InputError(
                f"model {model.name!r} has an unhashable memory; use tuples, or set finite = False"
            ) from None
        if index == len(memories):
            memories.append(memory)
            limits.check(f"states in model {model.name!r}", len(memories), limits.STATES)
        key = index * width + hidden
        node = nodes.setdefault(key, len(keys))
        if node == len(keys):
            keys.append(key)
            edges += starts[hidden + 1] - starts[hidden]
            limits.check(f"transitions in model {model.name!r}", edges, limits.OUTCOMES)
        return node

    def shown(observation: int, hidden: int) -> Any:
        value = None if observation == NO_OBSERVATION else env.observations[observation]
        return (value, hidden) if model.oracle else value

    update, first_node, next_node = model.update, [], array("q")
    for hidden, observation in zip(env.start.state.tolist(), env.start.observation.tolist(), strict=True):
        unseen = observation == NO_OBSERVATION and not model.oracle
        memory = model.initial if unseen else update(model.initial, None, None, shown(observation, hidden))
        first_node.append(node_of(memory, hidden))

    action, reward, reached = (
        env.outcomes.action.tolist(),
        env.outcomes.reward.tolist(),
        env.outcomes.next_state.tolist(),
    )
    seen: list[Any] = [env.observations[index] for index in env.outcomes.observation.tolist()]
    seen = list(zip(seen, reached, strict=True)) if model.oracle else seen
    for key in keys:  # grows
        index, hidden = divmod(key, width)
        memory, outcomes = memories[index], range(starts[hidden], starts[hidden + 1])
        next_node.extend([node_of(update(memory, action[i], reward[i], seen[i]), reached[i]) for i in outcomes])

    node_memory, node_hidden = np.divmod(np.array(keys), width)
    return Graph(env, node_hidden, np.array(next_node), np.array(first_node)), node_memory, memories
