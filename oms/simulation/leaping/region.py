"""A set of nodes around a hub, inside which a phase can leap, with the figures that the margins need."""

from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from oms.helpers.arrays import Bools, Floats, Ints, offsets, sums
from oms.helpers.graphs import components
from oms.simulation.leaping.margins import Earnings
from oms.simulation.leaping.reduction import Rows, elimination_order, expected_sums, expected_visits, reduce

_MOST_CREDITED = 2.0  # of a step's reward and allowance; more would only add variance to the test's bound


class Walk(NamedTuple):
    """A Markov chain as a list of moves. Its nodes are numbered from 0, and the number after the last is any exit."""

    nodes: Ints  # as the engine numbers them
    source: Ints
    target: Ints
    chance: Floats
    edge: Ints  # as the engine numbers them
    pair: Ints  # of the phase's model
    reward: Floats

    def renumbered(self, number: Ints) -> "Walk":
        """With each node's new `number`. A node with a negative one goes, and moves to it become exits."""
        kept = np.flatnonzero(number >= 0)
        nodes, onward = np.empty_like(kept), np.append(np.where(number >= 0, number, len(kept)), len(kept))
        nodes[number[kept]] = self.nodes[kept]
        moves = np.flatnonzero(number[self.source] >= 0)
        moves = moves[np.argsort(number[self.source[moves]], kind="stable")]
        ends = number[self.source[moves]], onward[self.target[moves]]
        return Walk(nodes, *ends, self.chance[moves], self.edge[moves], self.pair[moves], self.reward[moves])

    def with_exits(self, is_exit: Bools) -> "Walk":
        return self._replace(target=np.where(is_exit, len(self.nodes), self.target))

    def within(self, is_kept: Bools) -> "Walk":
        return self.renumbered(np.where(is_kept, np.cumsum(is_kept) - 1, -1))

    def around(self, hub: int) -> "Walk":
        """On the nodes that the hub leads to, and that lead back to it."""
        component = components(len(self.nodes) + 1, self.source, self.target)[:-1]
        return self.within(component == component[self.nodes == hub])


class Region:
    """An excursion begins at the hub, and ends when it is back there or has taken an exit.

    Attributes:
        paths: how many the elimination added up, and a leap must split again.
        waits: from each node, the mean time until the hub or an exit.
        length: the mean time of an excursion.
        pairs: those that are played here.
        plays: of each of those pairs in an excursion, on average.
        clusters: for each, a bound on its `cluster` in `margins.safe_mean`; `refine` makes it exact.
    """

    def __init__(self, walk: Walk, paths: int, entries: int) -> None:
        """The nodes must be in the order of their elimination."""
        self.walk, self.paths, self.size = walk, paths, len(walk.nodes)
        self.hub, self.place = int(walk.nodes[-1]), {node: place for place, node in enumerate(walk.nodes.tolist())}
        self.moves = Rows(offsets(np.bincount(walk.source, minlength=self.size)), walk.target, walk.chance)
        self.reduction = reduce(self.moves, entries)
        self.waits, self.length = expected_sums(self.reduction, np.ones(self.size))
        self.cluster, self.exit_chance = 1 + float(self.waits.max()), float(self.reduction.escape[-1])
        self.exits = np.flatnonzero(walk.target == self.size)
        self.pairs, self.pair_of_move = np.unique(walk.pair, return_inverse=True)
        self.plays = sums(self.pair_of_move, expected_visits(self.reduction)[walk.source] * walk.chance)
        self.is_watched = sums(self.pair_of_move, walk.target < self.size) == 0  # a leap ends at its first play
        self.clusters, self.is_refined = np.full(len(self.pairs), self.cluster), np.zeros(len(self.pairs), dtype=bool)

    @classmethod
    def of(cls, walk: Walk, hub: int, most_paths: int) -> "Region | None":
        """None if the elimination would add up more than `most_paths` paths."""
        inner, place = walk.target < len(walk.nodes), int(np.flatnonzero(walk.nodes == hub)[0])
        edges = walk.source[inner], walk.target[inner]
        ranks, paths, entries = elimination_order(len(walk.nodes), *edges, place, most_paths)
        return cls(walk.renumbered(ranks), paths, entries) if paths <= most_paths else None

    @property
    def time_to_exit(self) -> float:
        return self.length / self.exit_chance if self.exit_chance else inf

    def refine(self, wanted: Bools) -> None:
        for index in np.flatnonzero(wanted & ~self.is_refined):
            self.clusters[index] = 1 + expected_sums(self.reduction, self._means(self.pair_of_move == index))[0].max()
        self.is_refined |= wanted

    def without_the_far_half(self) -> Walk:
        """With exits in place of the nodes whose wait is over half the longest."""
        return self.walk.with_exits(self.waits[self.walk.target] > self.waits.max() / 2)

    def watching(self, is_watched: Bools) -> Walk:
        """With every play of these pairs as an exit."""
        return self.walk.with_exits(is_watched[self.pair_of_move])

    def earnings(self, per_visit: Floats) -> Earnings:
        """Of the reward, and of the allowance that a test adds for each visit of a pair, if it does."""
        if len(per_visit) == 0:
            return self._rewards
        return self._earnings(np.minimum(self.walk.reward + per_visit[self.walk.pair], _MOST_CREDITED))

    @cached_property
    def _rewards(self) -> Earnings:
        return self._earnings(self.walk.reward)

    def _earnings(self, earned: Floats) -> Earnings:
        """They hold for any bias, so errors in solving for it only make the leaps shorter."""
        mean = expected_sums(self.reduction, self._means(earned))[1] / self.length
        bias = expected_sums(self.reduction, self._means(earned - mean))[0]
        worth = earned + (bias[self.walk.target] - bias[self.walk.source])
        gains = self._means(worth)
        shortfall = gains[self.walk.source] - worth
        variance, jump = float(self._means(shortfall**2).max()), max(0.0, float(shortfall.max()))
        return Earnings(float(gains.min()), bias, variance, jump, float(earned.min()))

    def _means(self, per_move: np.ndarray) -> Floats:
        return sums(self.walk.source, self.walk.chance * per_move, self.size)
