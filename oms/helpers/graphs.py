"""Reachability and recurrence in directed graphs given as lists of edges."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from oms.helpers.arrays import Bools, Ints


def _matrix(nodes: int, source: Ints, target: Ints) -> csr_array:
    return csr_array((np.ones(len(source), dtype=bool), (source, target)), shape=(nodes, nodes))


def components(nodes: int, source: Ints, target: Ints) -> Ints:
    """The strongly connected component of each node."""
    return csgraph.connected_components(_matrix(nodes, source, target), connection="strong")[1].astype(np.int64)


def closed_nodes(nodes: int, source: Ints, target: Ints) -> Bools:
    """The nodes of the components that no edge leaves."""
    component = components(nodes, source, target)
    return ~np.isin(component, component[source][component[source] != component[target]])


def reachable(nodes: int, source: Ints, target: Ints, origins: Ints) -> Bools:
    root = np.full(len(origins), nodes)
    matrix = _matrix(nodes + 1, np.concatenate([source, root]), np.concatenate([target, origins]))
    found = np.zeros(nodes + 1, dtype=bool)
    found[csgraph.breadth_first_order(matrix, nodes, return_predecessors=False)] = True
    return found[:nodes]
