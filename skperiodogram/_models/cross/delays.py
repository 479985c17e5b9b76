"""Delays between channels, which are taken out before anything is smoothed."""

import numpy as np
from scipy.sparse import csgraph

from ..._numerics.fourier import inverse
from ..._numerics.typing import Array
from .correlation import Correlator

# Of all pairs' correlations together. Longer records are cut into pieces, which bounds the delays.
_MOST_LAGS = 2**22
_SHORTEST_PIECE = 512


def find_delays(z: Array, n_times: int, is_complex: bool) -> Array:
    """Return a delay for each channel, from the tree of the pairs that agree most clearly.

    `z`, (n_channels, n_repeats, n_bins), are leak-free coefficients. Only their phases count, as in
    Knapp and Carter's phase transform, so that neither a tone nor a filter has any say.
    """
    length = min(max(_MOST_LAGS // len(z) ** 2, _SHORTEST_PIECE), n_times)
    white = np.array([inverse(np.sign(each), n_times, is_complex) for each in z])
    correlator = Correlator(white[..., : n_times // length * length].reshape(len(z), -1, length))
    delays = np.zeros(len(z), int)
    lags = np.zeros((len(z), len(z)), int)
    clarity = np.zeros((len(z), len(z)))
    for row in range(len(z) - 1):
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
    return delays if delays.max() <= n_times // 2 else 0 * delays


def advanced(x: Array, delay: int) -> Array:
    """Move `x` earlier along its last axis; zeros come in at the end."""
    moved = np.zeros_like(x)
    moved[..., : x.shape[-1] - delay] = x[..., delay:]
    return moved
