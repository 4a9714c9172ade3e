"""Array types and helpers for the row-wise sparse layout used throughout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets(sizes: Ints) -> Ints:
    """Where each row starts when rows of these sizes are laid end to end, then where the last one ends."""
    return np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)


def owners(starts: Ints) -> Ints:
    """The row of each entry."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def ranges(first: Ints, sizes: Ints) -> Ints:
    """The concatenation of range(first[i], first[i] + sizes[i])."""
    starts = offsets(sizes)
    return np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])


def group(*columns: np.ndarray) -> tuple[Ints, Ints]:
    """Number a table's distinct rows in sorted order. Returns one row index per group, and each row's group."""
    order = np.lexsort(columns[::-1])
    is_first = np.zeros(len(order), dtype=bool)
    is_first[:1] = True
    for column in columns:
        ordered = column[order]
        is_first[1:] |= ordered[1:] != ordered[:-1]
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = np.cumsum(is_first) - 1
    return order[is_first], groups


def sums(index: Ints, values: np.ndarray, size: int = 0) -> Floats:
    """Add up `values` by `index`."""
    return np.bincount(index, weights=values, minlength=size).astype(np.float64)


def padded(table: Ints | None, shape: tuple[int, ...], *, fill: int) -> Ints:
    """A table with rows added to reach `shape`; the same one if none is missing."""
    if table is not None and table.shape == shape:
        return table
    result = np.full(shape, fill, dtype=np.int64)
    if table is not None:
        result[: len(table)] = table
    return result
