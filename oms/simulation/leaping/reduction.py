"""State elimination in floats, and the expectations that follow from it. No step subtracts one chance from another.

Nodes are numbered in the order of their elimination. The last is the hub, and the number after it stands for any exit.
"""

from typing import NamedTuple

import numpy as np

from oms.helpers.arrays import Floats, Ints
from oms.helpers.compiling import compiled, inlined

_DONE = 2**62
_LONGEST = 1e300  # in place of a wait that would overflow


class Rows(NamedTuple):
    """A sparse matrix: row i has the entries from start[i] up to start[i + 1]."""

    start: Ints
    column: Ints
    value: Floats


class Reduction(NamedTuple):
    """Each node as it is once the nodes before it have been eliminated."""

    earlier: Rows  # its chance of moving to each earlier node, at the moment when that one was eliminated
    later: Rows  # where it goes when it leaves for a later node or an exit
    escape: Floats  # its chance of leaving so
    stay: Floats  # its chance of coming back first


@compiled
def elimination_order(nodes: int, source: Ints, target: Ints, hub: int, most_work: int) -> tuple[Ints, int, int]:
    """Markowitz's rule: next the node with the fewest paths through it. Gives up beyond `most_work` such paths.

    Returns each node's rank, the number of those paths, and a bound on the entries of each half of the reduction.
    """
    links, degree = np.zeros((2, nodes, (nodes + 7) // 8), np.uint8), np.zeros((2, nodes), np.int64)  # out, and in
    for edge in range(len(source)):
        _link(links, degree, source[edge], target[edge])
    paths, ranks, near = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros((2, nodes), np.int64)
    for node in range(nodes):
        paths[node] = _DONE - 1 if node == hub else degree[0, node] * degree[1, node]
    work, entries = 0, 0
    for rank in range(nodes):
        pivot = 0
        for node in range(nodes):
            pivot = node if paths[node] < paths[pivot] else pivot
        ranks[pivot], paths[pivot] = rank, _DONE
        outs, ins = degree[0, pivot], degree[1, pivot]
        work, entries = work + ins * (outs + 1), entries + max(ins, outs + 1)
        if work > most_work:
            break
        for side in range(2):
            _list_neighbours(links[side, pivot], paths, near[side])
        for first in range(ins):
            for second in range(outs):
                _link(links, degree, near[1, first], near[0, second])
        for side in range(2):
            for node in near[side, : degree[side, pivot]]:
                degree[1 - side, node] -= 1
                if node != hub:
                    paths[node] = degree[0, node] * degree[1, node]
    return ranks, work, entries


@inlined
def _link(links: np.ndarray, degree: Ints, source: int, target: int) -> None:
    if source != target and not links[0, source, target >> 3] >> (target & 7) & 1:
        links[0, source, target >> 3] |= 1 << (target & 7)
        links[1, target, source >> 3] |= 1 << (source & 7)
        degree[0, source] += 1
        degree[1, target] += 1


@inlined
def _list_neighbours(bits: np.ndarray, paths: Ints, out: Ints) -> None:
    count = 0
    for byte in range(len(bits)):
        if bits[byte]:
            for bit in range(8):
                if bits[byte] >> bit & 1 and paths[8 * byte + bit] != _DONE:
                    out[count] = 8 * byte + bit
                    count += 1


def reduce(moves: Rows, entries: int) -> Reduction:
    """Of a chain with these chances. `entries` is from `elimination_order`."""
    nodes = len(moves.start) - 1
    earlier, later = (Rows(np.zeros(nodes + 1, np.int64), np.zeros(entries, np.int64), np.zeros(entries)) for _ in "01")
    reduction = Reduction(earlier, later, np.zeros(nodes), np.zeros(nodes))
    _eliminate(moves, reduction, np.zeros(nodes + 1))
    return reduction


@compiled
def _eliminate(moves: Rows, reduction: Reduction, row: Floats) -> None:
    earlier, later, escape, stay = reduction
    for node in range(len(escape)):
        for move in range(moves.start[node], moves.start[node + 1]):
            row[moves.column[move]] += moves.value[move]
        end = earlier.start[node]
        for via in range(node):
            if row[via]:
                earlier.column[end], earlier.value[end] = via, row[via]
                for entry in range(later.start[via], later.start[via + 1]):
                    row[later.column[entry]] += row[via] * later.value[entry]
                row[via], end = 0.0, end + 1
        earlier.start[node + 1], stay[node], row[node], end = end, row[node], 0.0, later.start[node]
        for target in range(node + 1, len(row)):
            if row[target]:
                later.column[end], later.value[end] = target, row[target]
                escape[node] += row[target]
                row[target], end = 0.0, end + 1
        later.start[node + 1] = end
        for entry in range(later.start[node], end):
            later.value[entry] /= escape[node]


@compiled
def expected_sums(reduction: Reduction, per_step: Floats) -> tuple[Floats, float]:
    """Of what a step earns at each node, until the hub or an exit: from each node, and in an excursion from the hub.

    The first has 0 for the hub and for the exit.
    """
    earlier, later, escape, _ = reduction
    hub, total = len(escape) - 1, 0.0
    sums = np.zeros(hub + 2)
    for node in range(hub + 1):
        total = per_step[node]
        for entry in range(earlier.start[node], earlier.start[node + 1]):
            total += earlier.value[entry] * sums[earlier.column[entry]]
        if node < hub:
            sums[node] = min(total / max(escape[node], 1 / _LONGEST), _LONGEST)
    for node in range(hub - 1, -1, -1):
        for entry in range(later.start[node], later.start[node + 1]):
            sums[node] += later.value[entry] * sums[later.column[entry]]
    return sums, total


@compiled
def expected_visits(reduction: Reduction) -> Floats:
    """Of each node, in an excursion from the hub."""
    earlier, _, escape, _ = reduction
    visits = np.zeros(len(escape))
    for node in range(len(escape) - 1, -1, -1):
        visits[node] = 1.0 if node == len(escape) - 1 else min(visits[node] / max(escape[node], 1 / _LONGEST), _LONGEST)
        for entry in range(earlier.start[node], earlier.start[node + 1]):
            visits[earlier.column[entry]] += visits[node] * earlier.value[entry]
    return visits
