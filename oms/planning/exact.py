"""The optimal gain, bias and diameter of a known MDP, to about twelve digits."""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array, eye_array
from scipy.sparse.linalg import splu

from oms.arrays import Floats, Ints
from oms.errors import PlanningError
from oms.graphs import closed_nodes, components
from oms.planning.mdp import MDP

_SWEEPS = 2_000
_WORK = 10**10  # entries swept, about a minute
_IMPROVEMENTS = 100
_ROUNDING = 1e-13  # relative to the values compared


@dataclass(frozen=True, eq=False)
class Solution:
    gain: float  # from the start distribution
    bias: Floats
    policy: Ints
    gaps: Floats  # (states, actions): gain + h(s) − r(s, a) − E h(s′)


def solve(mdp: MDP) -> Solution:
    """Value iteration, which is linear in size where the chain mixes fast; else multichain policy iteration.

    Sparse factorisation fills in on exactly the fast-mixing graphs, so each method covers the other's bad case.
    """
    scale = float(np.abs(mdp.rewards).max()) or 1.0
    gains, bias, policy = _gains_bias_and_policy(mdp, scale)
    gain = float(f"{mdp.start @ gains:.14g}")  # so that 0.9 is not shown as 0.9000000000000001
    gain = 0.0 if abs(gain) < _ROUNDING * scale * 10 else gain
    gaps = gain + bias[:, None] - mdp.rewards - mdp.expected(bias)
    gaps[abs(gaps) < 100 * _ROUNDING * (scale + np.ptp(bias))] = 0.0
    return Solution(gain, bias - bias.min(), policy, gaps)


def _gains_bias_and_policy(mdp: MDP, scale: float) -> tuple[Floats, Floats, Ints]:
    """Policy iteration can break down far from the optimum, so it is tried from ever better starts."""
    bias, settled, next_attempt = np.zeros(mdp.states), 0, _SWEEPS
    for sweep in range(1, max(_SWEEPS, _WORK // (mdp.transitions.nnz + 5000)) + 1):
        values = mdp.rewards + mdp.expected(bias)
        gains = np.ascontiguousarray(values.T).max(axis=0) - bias
        settled += np.ptp(gains) <= _ROUNDING * (scale + bias.max())
        if settled > sweep // 5:  # a little beyond the tolerance, which takes the gain to its last digits
            return gains, bias, values.argmax(axis=1)
        if sweep == next_attempt:
            next_attempt *= 4
            with contextlib.suppress(PlanningError):
                if not settled:
                    return _policy_iteration(mdp, values.argmax(axis=1), scale)
        bias += 0.5 * gains  # half steps, so that periodic chains converge
        bias -= bias.min()
    raise PlanningError("cannot compute the optimal gain reliably: some states take too long to reach")


def _policy_iteration(mdp: MDP, policy: Ints, scale: float) -> tuple[Floats, Floats, Ints]:
    """Puterman's multichain policy iteration: improve the gain where possible, and otherwise the bias."""
    states = np.arange(mdp.states)
    for _ in range(_IMPROVEMENTS):
        gains, bias = _evaluate(mdp.following(policy), mdp.rewards[states, policy])
        values, tolerance = mdp.expected(gains), 1000 * _ROUNDING * scale
        best = values.max(axis=1, keepdims=True)
        if (best[:, 0] <= values[states, policy] + tolerance).all():
            values = np.where(values >= best - tolerance, mdp.rewards + mdp.expected(bias), -np.inf)
            tolerance = 10 * _ROUNDING * (scale + np.ptp(bias))
        better = values.max(axis=1) > values[states, policy] + tolerance
        if not better.any():
            if np.ptp(bias) > 1e9 * scale:  # rounding could then hide an improvement
                break
            return gains, bias, policy
        policy = np.where(better, values.argmax(axis=1), policy)
    raise PlanningError("policy iteration did not settle")


def _evaluate(chain: csr_array, rewards: Floats) -> tuple[Floats, Floats]:
    """Each state's gain and bias under a policy, with the bias 0 at one state of each recurrent class."""
    size = len(rewards)
    source, target = chain.nonzero()
    recurrent = np.flatnonzero(closed_nodes(size, source, target))
    transient = np.setdiff1d(np.arange(size), recurrent)
    _, pinned, member = np.unique(components(size, source, target)[recurrent], return_index=True, return_inverse=True)
    system = (eye_array(size) - chain).tocsr()

    # The column of each pinned state is free, so it carries the gain of its class.
    inner, count = system[recurrent][:, recurrent], len(recurrent)
    is_free = np.ones(count)
    is_free[pinned] = 0.0
    gain_columns = csr_array((np.ones(count), (np.arange(count), pinned[member])), shape=(count, count))
    unknowns = _factorise(inner * is_free + gain_columns).solve(rewards[recurrent])
    gains, bias = np.zeros(size), np.zeros(size)
    gains[recurrent], bias[recurrent] = unknowns[pinned[member]], unknowns * is_free
    if len(transient):
        factors = _factorise(system[transient][:, transient])
        gains[transient] = gains[recurrent[0]] if len(pinned) == 1 else factors.solve(chain[transient] @ gains)
        bias[transient] = factors.solve(rewards[transient] - gains[transient] + chain[transient] @ bias)
    return gains, bias


def _factorise(matrix: csr_array) -> "splu":
    try:
        return splu(matrix.tocsc())
    except RuntimeError:
        raise PlanningError("a policy's equations are singular") from None


def diameter(mdp: MDP) -> float:
    """The longest of the shortest expected travel times between two states. Takes S dense solves of size S."""
    pair, target = mdp.edges()
    if components(mdp.states, pair // mdp.actions, target).any():
        return float("inf")
    dense = mdp.transitions.toarray().reshape(mdp.states, mdp.actions, mdp.states)
    with np.errstate(divide="ignore"):
        # Edge lengths 1/p make the first policy take likely paths, which keeps its travel times moderate.
        _, parents = csgraph.dijkstra(1 / dense.max(axis=1).T, return_predecessors=True)
    return max(_longest_travel(dense, goal, parents[goal]) for goal in range(mdp.states))


def _longest_travel(dense: Floats, goal: int, towards: Ints) -> float:
    """Policy iteration, from the policy that aims at the next state on a path to the goal."""
    others = np.delete(np.arange(len(dense)), goal)
    moves, rows = dense[others][:, :, others], np.arange(len(others))
    policy = dense[others, :, towards[others]].argmax(axis=1)
    for _ in range(_IMPROVEMENTS + len(dense)):
        try:
            times = np.linalg.solve(np.eye(len(others)) - moves[rows, policy], np.ones(len(others)))
        except np.linalg.LinAlgError:
            break
        if not ((times > 0) & (times < 1e12)).all():
            break
        values = 1 + moves @ times
        better = values.min(axis=1) < values[rows, policy] * (1 - 100 * _ROUNDING)
        if not better.any():
            return float(times.max(initial=0.0))
        policy = np.where(better, values.argmin(axis=1), policy)
    raise PlanningError("the diameter is too large to compute reliably")
