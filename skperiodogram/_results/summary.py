"""Five numbers that say where a spectrum's power lies."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._io.grid import Grid
from .._numerics.typing import Array

_EDGE_SHARE = 0.95


class Summary(NamedTuple):
    """Each field has one value for each signal. All but the entropy are frequencies."""

    centroid: Any
    """The mean frequency, weighted by power."""
    spread: Any
    """The standard deviation about it."""
    median: Any
    """Half of the power lies below it."""
    edge: Any
    """95 % of the power lies below it."""
    entropy: Any
    """Shannon's, of the bins' shares of the power: 1 if the curve is flat, 0 if one bin has all."""


def summarise(psd: Array, grid: Grid, low: float, high: float) -> Summary:
    """Describe the rows of `psd` between two frequencies; each bin's power is spread evenly."""
    # This refuses a range that lies outside the spectrum.
    grid.band_weights(low, high)
    edges, bins = grid.unwrapped(grid.edges)
    edges = edges.clip(low, high)
    widths = np.diff(edges)
    first, last = np.flatnonzero(widths)[[0, -1]]
    inside = slice(first, last + 1)
    starts, widths = edges[inside], widths[inside]
    centres = starts + widths / 2
    shares = psd[:, bins[inside]] * widths
    shares /= shares.sum(axis=1, keepdims=True)

    centroid = shares @ centres
    variance = np.vecdot(shares, (centres - centroid[:, None]) ** 2) + shares @ widths**2 / 12
    below = shares.cumsum(axis=1)
    rows = np.arange(len(psd))

    def quantile(share: float) -> Array:
        at = (below >= share).argmax(axis=1)
        return starts[at] + widths[at] * (1 - (below[rows, at] - share) / shares[rows, at])

    # Measured against a flat curve, so that bins of unequal width count fairly.
    divergence = special.rel_entr(shares, widths / widths.sum()).sum(axis=1)
    entropy = (1 - divergence / np.log(max(len(widths), 2))).clip(0, 1)
    return Summary(centroid, np.sqrt(variance), quantile(0.5), quantile(_EDGE_SHARE), entropy)
