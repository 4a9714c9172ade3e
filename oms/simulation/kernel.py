"""The compiled loop that plays a phase.

Whatever it calls lives in this file, because Numba's cache does not notice changes in other files.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numba import njit, uint64

from oms.arrays import Floats, Ints

RUNNING, TEST, CAP, LENGTH = 0, 1, 2, 3
NEVER = 2**62
RANDOMISED = -1  # in place of a state's action
STARTING_UP = -1  # in place of a node's state
Generator = Any  # the four words of an SFC64 generator, as a uint64 array


class Sampler(NamedTuple):
    """Alias tables. The row `hidden * actions + action` owns a power-of-two number of slots."""

    actions: int
    first_slot: Ints  # per row, then the total
    slots: Ints  # (slots, 4): a 63-bit threshold, the outcome below it, the outcome from it on, and padding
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


def seeded(seed: np.random.SeedSequence) -> Generator:
    return np.random.SFC64(seed).state["state"]["state"].copy()


@njit(cache=True, inline="always")
def _sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """NumPy's SFC64, with its state in registers. Returns 63 random bits and the new state."""
    word = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return np.int64(word >> uint64(1)), b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word, counter + uint64(1)


@njit(cache=True)
def draw(generator: Generator) -> int:
    bits, generator[0], generator[1], generator[2], generator[3] = _sfc64(
        generator[0], generator[1], generator[2], generator[3]
    )
    return bits


@njit(cache=True, inline="always")
def _pick(slots: Ints, first: int, mask: int, bits: int) -> int:
    """The low bits choose the slot and the high bits the side, without a branch that could be mispredicted."""
    slot = uint64(first + (bits & mask))
    below = (bits - slots[slot, 0]) >> 63
    return slots[slot, 2] ^ ((slots[slot, 1] ^ slots[slot, 2]) & below)


@njit(cache=True)
def draw_outcome(first_slot: Ints, slots: Ints, row: int, generator: Generator) -> int:
    return _pick(slots, first_slot[row], first_slot[row + 1] - first_slot[row] - 1, draw(generator))


@njit(cache=True)
def draw_action(cumulative: Floats, state: int, actions: int, generator: Generator) -> int:
    """From the state's probabilities, or uniformly during start-up."""
    uniform = (draw(generator) >> 10) / 2.0**53
    if state == STARTING_UP:
        return int(uniform * actions)
    action = 0
    while cumulative[state * actions + action] <= uniform:
        action += 1
    return action


@njit(cache=True)
def allowance(rules: Rules, visits: Ints, steps: int) -> float:
    total = rules.constant + rules.per_root_step * sqrt(steps)
    if rules.per_root_visit:
        for count in visits:
            total += rules.per_root_visit * sqrt(count)
    for pair in range(len(rules.per_visit)):
        total += rules.per_visit[pair] * visits[pair]
    return total


@njit(cache=True)
def play(
    sampler: Sampler,
    chains: Chains,
    rules: Rules,
    state_of: Ints,
    first_node: int,
    chain: int,
    nodes: Ints,
    edge_counts: Ints,
    visits: Ints,
    steps: int,
    reward: float,
    budget: int,
    world: Generator,
    choices: Generator,
) -> tuple[int, int, int, float, float]:
    """Go on with a phase that has `steps` and `reward` so far, for at most `budget` steps.

    `state_of` gives the state of the phase's model for the nodes of its `chain`, which begin at `first_node`.
    Returns why it stopped, the steps of this call, the phase's steps and reward, and the reward of start-up steps.
    """
    moves = _moves(sampler, chains, rules, state_of, first_node)
    known_allowance = rules.constant  # a lower bound, refreshed only when it does not suffice
    taken, start_up_reward = 0, 0.0
    while taken < budget:
        # The test's slack shrinks by at most `rate` a step, so it cannot fail before this many are done.
        slack = reward - steps * rules.rate + known_allowance
        safe = slack / rules.rate if rules.rate > 0 else (np.inf if slack >= 0 else 1.0)
        stretch = min(budget - taken, rules.length - steps, int(max(1.0, min(safe, 1e18))))
        capped, walked, counted, reward, uncounted_reward = _walk(
            sampler,
            chains,
            rules,
            moves,
            first_node,
            chain,
            nodes,
            edge_counts,
            visits,
            reward,
            stretch,
            world,
            choices,
        )
        taken += walked
        steps += counted
        start_up_reward += uncounted_reward
        if counted and reward < steps * rules.rate - known_allowance:
            known_allowance = allowance(rules, visits, steps)
            if reward < steps * rules.rate - known_allowance:
                return TEST, taken, steps, reward, start_up_reward
        if capped or steps == rules.length:
            return CAP if capped else LENGTH, taken, steps, reward, start_up_reward
    return RUNNING, taken, steps, reward, start_up_reward


@njit(cache=True)
def _moves(sampler: Sampler, chains: Chains, rules: Rules, state_of: Ints, first_node: int) -> Ints:
    """For each node: first slot, slot mask, edge shift and pair. A node that needs a draw has −2 − state as pair."""
    moves = np.zeros((len(state_of), 4), np.int64)
    for index, state in enumerate(state_of):
        action = RANDOMISED if state == STARTING_UP else rules.action[state]
        row = chains.hidden[first_node + index] * sampler.actions + max(action, 0)
        moves[index, 0] = sampler.first_slot[row]
        moves[index, 1] = sampler.first_slot[row + 1] - sampler.first_slot[row] - 1
        moves[index, 2] = chains.shift[first_node + index]
        moves[index, 3] = -2 - state if action == RANDOMISED else state * sampler.actions + action
    return moves


@njit(cache=True, inline="always")
def _walk(
    sampler: Sampler,
    chains: Chains,
    rules: Rules,
    moves: Ints,
    first_node: int,
    chain: int,
    nodes: Ints,
    edge_counts: Ints,
    visits: Ints,
    reward: float,
    stretch: int,
    world: Generator,
    choices: Generator,
) -> tuple[bool, int, int, float, float]:
    """Step until `stretch` steps are done or a cap binds. Unsigned indices spare Numba's check for negative ones."""
    slots, rewards, next_node, caps, actions = (
        sampler.slots,
        sampler.reward,
        chains.next_node,
        rules.caps,
        sampler.actions,
    )
    a, b, c, counter = world[0], world[1], world[2], world[3]
    node, has_other_chains = nodes[chain], len(nodes) > 1
    walked = skipped = 0
    capped, skipped_reward = False, 0.0
    while walked < stretch and not capped:
        index = uint64(node - first_node)
        first, mask, pair = moves[index, 0], moves[index, 1], moves[index, 3]
        if pair < 0:
            state = -2 - pair
            action = draw_action(rules.cumulative, state, actions, choices)
            row = chains.hidden[node] * actions + action
            first, mask = sampler.first_slot[row], sampler.first_slot[row + 1] - sampler.first_slot[row] - 1
            pair = state * actions + action
        if pair >= 0:
            visited = visits[uint64(pair)] + 1
            if visited >= caps[uint64(pair)]:
                capped = visited > caps[uint64(pair)] or not rules.caps_bind_lazily
                if visited > caps[uint64(pair)]:
                    break
            visits[uint64(pair)] = visited

        bits, a, b, c, counter = _sfc64(a, b, c, counter)
        outcome = _pick(slots, first, mask, bits)
        edge = uint64(moves[index, 2] + outcome)
        edge_counts[edge] += 1
        node = next_node[edge]
        walked += 1
        if pair >= 0:
            reward += rewards[uint64(outcome)]
        else:
            skipped += 1
            skipped_reward += rewards[uint64(outcome)]
        if has_other_chains:
            for other in range(len(nodes)):
                if other != chain:
                    edge = uint64(chains.shift[nodes[other]] + outcome)
                    edge_counts[edge] += 1
                    nodes[other] = next_node[edge]
    nodes[chain] = node
    world[0], world[1], world[2], world[3] = a, b, c, counter
    return capped, walked, walked - skipped, reward, skipped_reward


@njit(cache=True)
def hand_over(
    fresh: Ints, totals: Ints, event_start: Ints, events: Ints, counts: Ints, own_counts: Ints, own: tuple[int, int]
) -> None:
    """Move fresh edge counts to the totals and to each model's events; `own` is the range of the model in use."""
    for edge, count in enumerate(fresh):
        if count:
            fresh[edge] = 0
            totals[edge] += count
            for event in events[event_start[edge] : event_start[edge + 1]]:
                counts[event] += count
                if own[0] <= event < own[1]:
                    own_counts[event] += count
