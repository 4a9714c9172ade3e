"""Discounted planning in an empirical MDP."""

import numpy as np
from scipy.sparse import csr_array

from oms.experience import Statistics
from oms.helpers.arrays import Bools, Floats


def discounted_values(statistics: Statistics, discount: float, *, pays_for_ever: Bools) -> Floats:
    """Action values, up to a constant, when the pairs in `pays_for_ever` lead to a state that always pays 1."""
    shape = (statistics.n.size, statistics.states)
    transitions = csr_array((statistics.frequencies, statistics.successors, statistics.row_start), shape=shape)
    shortfall = np.zeros(statistics.states)  # of each state's value from 1 / (1 − discount)
    while True:  # a contraction
        expected = (transitions @ shortfall).reshape(statistics.n.shape)
        shortfalls = np.where(pays_for_ever, 0.0, 1 - statistics.mean_reward + discount * expected)
        previous, shortfall = shortfall, shortfalls.min(axis=1)
        if (shortfall - previous).max() < 1e-7:
            return -shortfalls
