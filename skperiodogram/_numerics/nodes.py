"""Blocks of bins at widths that double, each stood for by a few nodes, as in multipole methods.

Arrays end in the axes (n_blocks, n_nodes). A narrow block's nodes are its bins; a wide one has
Chebyshev's. For any polynomial of a degree below `MOST_NODES`, a sum over the nodes equals that
over the bins, and values at the nodes give those at the bins.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .typing import Array

MOST_NODES = 32


def positions(width: int, most: int = MOST_NODES) -> Array:
    """Return the nodes of a block of `width` bins that runs from 0 to 1."""
    return (np.arange(width) + 0.5) / width if width <= most else (chebyshev.chebpts1(most) + 1) / 2


def interpolation(known: Array, wanted: Array) -> Array:
    """Return the matrix that takes a polynomial's values from `known` to `wanted` positions."""
    rows, columns = (chebyshev.chebvander(2 * each - 1, len(known) - 1) for each in (wanted, known))
    return np.linalg.solve(columns.T, rows.T).T


def pair_positions(width: int) -> Array:
    """Return the nodes of two such blocks that together run from 0 to 1."""
    return np.append(positions(width), 1 + positions(width)) / 2


@cache
def _to_halves(width: int) -> Array:
    return interpolation(positions(width), pair_positions(width // 2))


def in_blocks(values: Array, width: int) -> Array:
    """Cut the last axis into blocks; zeros fill the last one."""
    if lacking := -values.shape[-1] % width:
        values = np.concatenate(
            [values, np.zeros_like(values, shape=(*values.shape[:-1], lacking))], -1
        )
    return values.reshape(*values.shape[:-1], -1, width)


def gathered(weights: Array, width: int) -> Array:
    """Move `weights` to the nodes of blocks of this `width`, from those of half of it."""
    pairs = in_blocks(weights.reshape(*weights.shape[:-2], -1), 2 * weights.shape[-1])
    return pairs if width <= MOST_NODES else pairs @ _to_halves(width)


def scattered(values: Array, width: int, n_halves: int) -> Array:
    """Interpolate `values` from blocks of this `width` to their first `n_halves` halves."""
    pairs = values if width <= MOST_NODES else values @ _to_halves(width).T
    return pairs.reshape(*values.shape[:-2], -1, pairs.shape[-1] // 2)[..., :n_halves, :]


def pairs_at(values: Array, edges: Array) -> Array:
    """Return the two blocks around each of these `edges`, joined; beyond the ends are zeros."""
    blocks = edges[:, None] + np.array([-1, 0])
    pairs = values.take(blocks, axis=-2, mode="clip")
    pairs[..., (blocks < 0) | (blocks >= values.shape[-2]), :] = 0
    return pairs.reshape(*values.shape[:-2], len(edges), -1)


def add_pairs(values: Array, edges: Array, pairs: Array) -> None:
    """Add `pairs`, in place, to the two blocks around each of these `edges`."""
    for blocks, half in zip((edges - 1, edges), np.split(pairs, 2, axis=-1), strict=True):
        inside = (blocks >= 0) & (blocks < values.shape[-2])
        values[..., blocks[inside], :] += half[..., inside, :]
