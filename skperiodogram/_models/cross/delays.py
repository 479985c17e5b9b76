"""Delays between channels, which are taken out before anything is smoothed."""

import numpy as np
from scipy.sparse import csgraph

from ..._numerics.correlation import Correlator
from ..._numerics.typing import Array
from ..._stages.fourier import prewhiten


def find_delays(x: Array, observed: Array) -> Array:
    """Return a delay for each channel, from the tree of the pairs that agree most clearly."""
    correlator = Correlator(prewhiten(x, observed)[0])
    delays = np.zeros(len(x), int)
    lags = np.zeros((len(x), len(x)), int)
    clarity = np.zeros((len(x), len(x)))
    for row in range(len(x) - 1):
        scores = correlator.clarity(row, later := slice(row + 1, None))
        lags[row, later] = correlator.lags[scores.argmax(axis=0)]
        clarity[row, later] = scores.max(axis=0)
    lags -= lags.T
    tree = csgraph.minimum_spanning_tree(-np.maximum(clarity, 0))
    for root in np.unique(csgraph.connected_components(tree, directed=False)[1], return_index=True)[
        1
    ]:
        members, parents = csgraph.breadth_first_order(tree, root, directed=False)
        for member in members[1:]:
            delays[member] = delays[parents[member]] + lags[parents[member], member]
        delays[members] -= delays[members].min()
    return delays if delays.max() <= x.shape[-1] // 2 else 0 * delays


def advanced(x: Array, delays: Array) -> Array:
    """Move each channel earlier by its delay; zeros come in at the end."""
    moved = np.zeros_like(x)
    for target, channel, delay in zip(moved, x, delays, strict=True):
        target[:, : x.shape[-1] - delay] = channel[:, delay:]
    return moved
