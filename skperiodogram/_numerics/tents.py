"""Overlapping triangular cells along the first axis, at widths that double.

Cell ``k`` of one level is made of cell ``2k`` of the level below, and half of either neighbour. So
every level shares out each bin in full, and no frequency lies on an edge.
"""

from collections.abc import Callable

import numpy as np

from .typing import Array


def summed(values: Array) -> Array:
    """Return the sums over the cells of the next level; the last two make one."""
    if len(values) == 2:
        return values.sum(axis=0, keepdims=True)
    halves = values[1::2] / 2
    sums = np.zeros_like(values, shape=(len(halves) + 1, *values.shape[1:]))
    sums[: (len(values) + 1) // 2] = values[::2]
    sums[:-1] += halves
    sums[1:] += halves
    return sums


def spread(values: Array, size: int) -> Array:
    """Interpolate to the `size` cells of the level below: the transpose of `summed`."""
    if len(values) == 1:
        return values.repeat(size, axis=0)
    finer = np.empty_like(values, shape=(size, *values.shape[1:]))
    finer[::2] = values[: (size + 1) // 2]
    np.add(values[:-1], values[1:], out=finer[1::2])
    finer[1::2] /= 2
    return finer


def pyramid(values: Array) -> list[Array]:
    """Return the sums at all levels, from the finest to a single cell."""
    levels = [values]
    while len(levels[-1]) > 1:
        levels.append(summed(levels[-1]))
    return levels


def stop_probabilities(
    log_evidences: list[Array],
    if_split: Callable[[Array, int], Array] = lambda each, _: summed(each),
) -> tuple[Array, list[Array]]:
    """Average over all the ways to split the axis: a cell is kept whole or split, at even odds.

    Each level has its cells' log evidences. `if_split` takes the children's, however they are
    split, to their parents' at the given level. Returns the log evidence of the whole, and
    the probability that each cell is one of the partition.
    """
    total = log_evidences[0]
    splits = [np.zeros_like(total)]
    for level, whole in enumerate(log_evidences[1:], 1):
        split = if_split(total, level)
        either = np.logaddexp(whole, split)
        splits.append(np.exp(split - either))
        total = either - np.log(2)
    reached = np.ones_like(total)
    stops = []
    for split in reversed(splits):
        reached = spread(reached, len(split))
        stops.append(reached * (1 - split))
        reached = reached * split
    return total, stops[::-1]
