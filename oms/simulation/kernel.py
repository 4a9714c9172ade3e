"""The compiled loop that plays a phase.

Whatever it calls lives in this file, because Numba's cache does not notice changes in other files.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from oms.arrays import Floats, Ints
from oms.compiling import compiled, inlined

RUNNING, TEST, CAP, LENGTH = 0, 1, 2, 3
NEVER = 2**62
RANDOMISED = -1  # in place of a state's action
STARTING_UP = -1  # in place of a node's state
Generator = Any  # the four words of an SFC64 generator, as a uint64 array

# The columns of a track. Outcome and cursor take two each: the value above the threshold, and its XOR with the other.
_THRESHOLD, _OUTCOME, _CURSOR, _NODE, _SHIFT, _PAIR, _TRACK_WIDTH = 0, 1, 3, 5, 6, 7, 8
_LOW = 2**32 - 1


class Sampler(NamedTuple):
    """Alias tables. The row `hidden * actions + action` owns a power-of-two number of slots."""

    actions: int
    first_slot: Ints  # per row, then the total
    slots: Ints  # (slots, 3): a 63-bit threshold, the outcome below it, and the outcome from it on
    reward: Floats  # per outcome, in [0, 1]


class Chains(NamedTuple):
    """Graphs over (hidden state, model memories), numbered consecutively. Usually one holds every model."""

    hidden: Ints  # per node
    shift: Ints  # per node: edge = shift + outcome
    next_node: Ints  # per edge


class Rules(NamedTuple):
    """A `Phase` as flat arrays over pairs."""

    action: Ints  # per state
    cumulative: Floats  # per pair: the running sum of the state's action probabilities
    caps: Ints
    caps_bind_lazily: bool
    length: int
    rate: float  # 0 with an infinite `constant` if there is no test
    constant: float
    per_root_step: float
    per_root_visit: float
    per_visit: Floats  # may be empty


class View(NamedTuple):
    """The phase's model: its state at each node of its chain, whose nodes begin at `first_node`."""

    state_of: Ints
    chain: int
    first_node: int


class Walker(NamedTuple):
    """All that a step changes."""

    nodes: Ints  # per chain
    edge_counts: Ints
    world: Generator
    choices: Generator
    visits: Ints  # per pair, in this phase
    steps: Ints  # one entry: the phase's length
    rewards: Floats  # two entries: the phase's reward, and that of start-up steps within it


def seeded(seed: np.random.SeedSequence) -> Generator:
    return np.random.SFC64(seed).state["state"]["state"].copy()


@inlined
def _sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """NumPy's SFC64, with its state in registers. Returns 63 random bits and the new state."""
    word = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return np.int64(word >> uint64(1)), b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word, counter + uint64(1)


@compiled
def draw(generator: Generator) -> int:
    bits, generator[0], generator[1], generator[2], generator[3] = _sfc64(
        generator[0], generator[1], generator[2], generator[3]
    )
    return bits


@compiled
def draw_outcome(first_slot: Ints, slots: Ints, row: int, generator: Generator) -> int:
    """The low bits choose the slot and the high bits the side, without a branch that could be mispredicted."""
    bits = draw(generator)
    slot = first_slot[row] + (bits & (first_slot[row + 1] - first_slot[row] - 1))
    below = (bits - slots[slot, 0]) >> 63
    return slots[slot, 2] ^ ((slots[slot, 1] ^ slots[slot, 2]) & below)


@compiled
def draw_action(cumulative: Floats, state: int, actions: int, generator: Generator) -> int:
    """From the state's probabilities, or uniformly during start-up."""
    uniform = (draw(generator) >> 10) / 2.0**53
    if state == STARTING_UP:
        return int(uniform * actions)
    action = 0
    while cumulative[state * actions + action] <= uniform:
        action += 1
    return action


@compiled
def allowance(rules: Rules, visits: Ints, steps: int) -> float:
    total = rules.constant + rules.per_root_step * sqrt(steps)
    if rules.per_root_visit:
        for pair in range(len(visits)):
            if visits[pair]:
                total += rules.per_root_visit * sqrt(visits[pair])
    for pair in range(len(rules.per_visit)):
        total += rules.per_visit[pair] * visits[pair]
    return total


@compiled
def play(sampler: Sampler, chains: Chains, rules: Rules, view: View, walker: Walker, budget: int) -> tuple[int, int]:
    """Go on with a phase for at most `budget` steps. Returns why it stopped, and the steps taken."""
    can_sprint = len(walker.nodes) == 1 and rules.action.min() != RANDOMISED
    cursors, track = np.zeros(0, np.int64), np.zeros((0, _TRACK_WIDTH), np.int64)
    known_allowance = rules.constant  # a lower bound, refreshed only when it does not suffice
    taken = 0
    while taken < budget:
        steps_before = walker.steps[0]
        # The test's slack shrinks by at most `rate` a step, so it cannot fail before this many are done.
        slack = walker.rewards[0] - steps_before * rules.rate + known_allowance
        safe = slack / rules.rate if rules.rate > 0 else (np.inf if slack >= 0 else 1.0)
        stretch = min(budget - taken, rules.length - steps_before, int(max(1.0, min(safe, 1e18))))

        if can_sprint and len(cursors) == 0 and taken > 4 * len(view.state_of):  # by now a track pays for itself
            cursors, track = _lay_track(sampler, chains, rules, view)
        walked, capped = (
            _sprint(track, cursors, sampler.reward, rules.caps, walker, stretch) if len(cursors) else 0,
            False,
        )
        if walked == 0:
            walked, capped = _walk(sampler, chains, rules, view, walker, 1 if len(cursors) else min(stretch, 256))
        taken += walked

        steps, reward = walker.steps[0], walker.rewards[0]
        if steps > steps_before and reward < steps * rules.rate - known_allowance:
            known_allowance = allowance(rules, walker.visits, steps)
            if reward < steps * rules.rate - known_allowance:
                return TEST, taken
        if capped or steps == rules.length:
            return CAP if capped else LENGTH, taken
    return RUNNING, taken


@compiled
def _walk(sampler: Sampler, chains: Chains, rules: Rules, view: View, walker: Walker, stretch: int) -> tuple[int, bool]:
    """Take any kind of step, until `stretch` are done or a cap binds. Returns how many, and whether one did."""
    nodes, visits, actions, first_slot = walker.nodes, walker.visits, sampler.actions, sampler.first_slot
    for walked in range(stretch):
        state = view.state_of[nodes[view.chain] - view.first_node]
        action = RANDOMISED if state == STARTING_UP else rules.action[state]
        if action == RANDOMISED:
            action = draw_action(rules.cumulative, state, actions, walker.choices)
        pair = state * actions + action
        if state != STARTING_UP and visits[pair] >= rules.caps[pair]:
            return walked, True

        outcome = draw_outcome(first_slot, sampler.slots, chains.hidden[nodes[0]] * actions + action, walker.world)
        for chain in range(len(nodes)):
            edge = chains.shift[nodes[chain]] + outcome
            walker.edge_counts[edge] += 1
            nodes[chain] = chains.next_node[edge]
        if state == STARTING_UP:
            walker.rewards[1] += sampler.reward[outcome]
            continue
        walker.steps[0] += 1
        walker.rewards[0] += sampler.reward[outcome]
        visits[pair] += 1
        if visits[pair] >= rules.caps[pair] and not rules.caps_bind_lazily:
            return walked + 1, True
    return stretch, False


@compiled
def _lay_track(sampler: Sampler, chains: Chains, rules: Rules, view: View) -> tuple[Ints, Ints]:
    """The alias slots of the policy's action at every node, each pointing straight at the slots that follow it.

    A node's cursor is its first slot on the track, shifted left by 32, plus its slot mask.
    """
    state_of, nodes, size = view.state_of, len(view.state_of), 0
    rows, cursors = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    for node, state in enumerate(state_of):
        rows[node] = chains.hidden[node] * sampler.actions + (0 if state == STARTING_UP else rules.action[state])
        width = sampler.first_slot[rows[node] + 1] - sampler.first_slot[rows[node]]
        cursors[node], size = (size << 32) + width - 1, size + width
    track = np.empty((size, _TRACK_WIDTH), np.int64)
    for node, state in enumerate(state_of):
        shift, pair = chains.shift[node], state * sampler.actions + rows[node] % sampler.actions
        for index in range((cursors[node] & _LOW) + 1):
            source, slot = sampler.first_slot[rows[node]] + index, (cursors[node] >> 32) + index
            below, above = sampler.slots[source, 1], sampler.slots[source, 2]
            track[slot, _THRESHOLD] = sampler.slots[source, 0]
            track[slot, _OUTCOME], track[slot, _OUTCOME + 1] = above, above ^ below
            track[slot, _CURSOR] = cursors[chains.next_node[shift + above]]
            track[slot, _CURSOR + 1] = cursors[chains.next_node[shift + below]] ^ track[slot, _CURSOR]
            track[slot, _NODE], track[slot, _SHIFT], track[slot, _PAIR] = node, shift, pair
    return cursors, track


@compiled
def _sprint(track: Ints, cursors: Ints, rewards: Floats, caps: Ints, walker: Walker, stretch: int) -> int:
    """Take the same steps as `_walk`, but stop short of start-up and of a cap. Returns how many.

    Each step waits for one load only. Unsigned indices spare Numba's check for negative ones.
    """
    visits, edge_counts, world = walker.visits, walker.edge_counts, walker.world
    a, b, c, counter = world[0], world[1], world[2], world[3]
    cursor, reward, walked = cursors[walker.nodes[0]], walker.rewards[0], 0
    while walked < stretch:
        bits, next_a, next_b, next_c, next_counter = _sfc64(a, b, c, counter)
        slot = uint64((cursor >> 32) + (cursor & (bits & _LOW)))
        pair = track[slot, _PAIR]
        if pair < 0 or visits[uint64(pair)] + 1 >= caps[uint64(pair)]:
            break
        a, b, c, counter = next_a, next_b, next_c, next_counter
        below = (bits - track[slot, _THRESHOLD]) >> 63
        cursor = track[slot, _CURSOR] ^ (track[slot, _CURSOR + 1] & below)
        outcome = track[slot, _OUTCOME] ^ (track[slot, _OUTCOME + 1] & below)
        edge_counts[uint64(track[slot, _SHIFT] + outcome)] += 1
        visits[uint64(pair)] += 1
        reward += rewards[uint64(outcome)]
        walked += 1
    world[0], world[1], world[2], world[3] = a, b, c, counter
    walker.nodes[0], walker.rewards[0] = track[cursor >> 32, _NODE], reward
    walker.steps[0] += walked
    return walked


@compiled
def hand_over(
    fresh: Ints, totals: Ints, counts: Ints, own_counts: Ints, event_start: Ints, events: Ints, own: tuple[int, int]
) -> None:
    """Move fresh edge counts to the totals and to each model's events; `own` is the range of the model in use."""
    for edge in range(len(fresh)):
        if fresh[edge]:
            count, fresh[edge] = fresh[edge], 0
            totals[edge] += count
            for entry in range(event_start[edge], event_start[edge + 1]):
                event = events[entry]
                counts[event] += count
                if own[0] <= event < own[1]:
                    own_counts[event] += count
