"""A model tabulated against an environment: every (memory, hidden state) that can occur, and how they follow."""

from array import array
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from oms.environments.tabular import NO_OBSERVATION, TabularEnvironment
from oms.errors import InputError
from oms.helpers import limits
from oms.helpers.arrays import Ints, group, offsets, owners, ranges
from oms.helpers.graphs import closed_nodes, components, reachable
from oms.models.base import Model, StartingUp
from oms.models.beliefs import HiddenState
from oms.models.contract import check_is_pure, unhashable_memory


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
    """States are numbered with the recurrent ones first. Agents are told those, and meet the rest as they come."""

    model: Model
    graph: Graph
    memories: list[Any]
    memory: Ints  # per node, an index into `memories`
    state: Ints  # per node
    states: int  # the number of recurrent states, the paper's S_φ
    labels: list[Hashable]  # what the model calls each state; a `StartingUp` where it says None
    stays_in_reach: bool  # whether every recurrent state can be reached again whatever has happened

    def including_start_up(self) -> "Product":
        return replace(self, states=len(self.labels), stays_in_reach=True)

    @cached_property
    def starts_up_briefly(self) -> bool:
        """Whether every run is in the recurrent states for good within the model's `start_up_steps`."""
        graph, nodes = self.graph, len(self.state)
        source, target = graph.edge_node, graph.next_node
        is_early = reachable(nodes, target, source, np.flatnonzero(self.state >= self.states))
        source, target = source[is_early[target]], target[is_early[target]]
        here = np.isin(np.arange(nodes), graph.first_node) & is_early
        for _ in range(self.model.start_up_steps):
            before, here = here, np.bincount(target[here[source]], minlength=nodes) > 0
            if (here == before).all():
                break
        return not here.any()


Told = Product | Sequence[Hashable] | None  # a model's table, the states that a user has listed, or nothing


def tabulate(env: TabularEnvironment, model: Model) -> Product:
    """Raises `TooLargeError` beyond the limits."""
    check_is_pure(env, model)
    graph, node_memory, memories = _hidden_states(env) if isinstance(model, HiddenState) else _explore(env, model)
    numbers: dict[Hashable, int] = {}
    state = np.array([numbers.setdefault(label_of(model, memory), len(numbers)) for memory in memories])[node_memory]

    nodes, source = len(graph.hidden), graph.edge_node
    is_labelled = np.array([not isinstance(label, StartingUp) for label in numbers])
    closed = closed_nodes(nodes, source, graph.next_node)
    component, is_told = components(nodes, source, graph.next_node), closed & is_labelled[state]
    recurrent = np.bincount(state[is_told], minlength=len(numbers)) > 0
    memberships = len(group(component[is_told], state[is_told])[0])
    stays_in_reach = memberships == len(np.unique(component[closed])) * recurrent.sum()

    order, labels = np.argsort(~recurrent, kind="stable"), list(numbers)
    labels = [labels[index] for index in order.tolist()]
    rank = np.argsort(order)
    return Product(model, graph, memories, node_memory, rank[state], int(recurrent.sum()), labels, bool(stays_in_reach))


def label_of(model: Model, memory: Any) -> Hashable:
    label = model.state(memory)
    try:
        hash(label)
    except TypeError:
        raise InputError(f"model {model.name!r} has the unhashable state {label!r:.80}; use tuples") from None
    return StartingUp(memory) if label is None else label


def _hidden_states(env: TabularEnvironment) -> tuple[Graph, Ints, list[Any]]:
    """What `_explore` would find for the hidden state, which every run needs, without a loop in Python."""
    hidden, node_of = np.flatnonzero(env.is_reachable), np.cumsum(env.is_reachable) - 1
    next_node = node_of[env.possible_outcomes.next_state]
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
            raise unhashable_memory(model) from None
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

    update, first_node, next_node = model.update, [], array("q")
    for hidden, observation in zip(env.start.state.tolist(), env.start.observation.tolist(), strict=True):
        unseen = observation == NO_OBSERVATION and not model.oracle
        shown = env.shown(observation, hidden, with_hidden=model.oracle)
        memory = model.initial if unseen else update(model.initial, None, None, shown)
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
