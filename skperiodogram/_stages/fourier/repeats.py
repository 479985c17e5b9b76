"""Repeats that are not independent: channels that mix the same sources, or windows that overlap."""

import numpy as np
from scipy import fft

from ..._numerics.fourier import FAINTEST, FAINTEST_SINGLE, total_power
from ..._numerics.typing import Array

# Repeats are alike from this correlation, and from so many deviations of what chance gives.
_ALIKE = 0.2
_SIGMAS = 4.0
# A common source is in each bin's power too, so dividing by that leaves this much of its share.
_SHRINKAGE = 0.83
# The ends of the windows fade, so they share a little less than their overlap.
_HOP_MISFIT = 0.25


def likeness_of(spectrum: Array) -> Array:
    """Return each repeat's correlation with the next, at lag 0 and at any other: (n_signals, 2).

    The first is that of mixtures, and the second that of overlaps. `spectrum` has the shape
    (n_signals, n_repeats, n_bins), and every bin counts alike.
    """
    n_signals, n_repeats, n_bins = spectrum.shape
    if n_repeats == 1:
        return np.zeros((n_signals, 2))
    cross = (spectrum[:, 1:] * spectrum[:, :-1].conj()).mean(axis=1)
    cross /= total_power(spectrum) / n_repeats + FAINTEST_SINGLE
    by_lag = np.abs(fft.fft(cross, 2 * n_bins)) / n_bins
    by_lag *= by_lag > max(_SIGMAS / np.sqrt((n_repeats - 1) * n_bins), _ALIKE)
    mixing = np.minimum(by_lag[:, 0] / _SHRINKAGE, 1)
    # A machine's signal is alike at many lags. Windows that overlap share just what the hop leaves.
    hops = by_lag.argmax(axis=1) / by_lag.shape[1]
    overlap = by_lag.max(axis=1)
    is_overlap = (hops > 0) & (np.abs(overlap / (1 - hops) - 1) < _HOP_MISFIT)
    return np.column_stack([mixing, overlap * is_overlap])


def dependence(likeness: Array, n_repeats: int) -> Array:
    """Return by how much this `likeness` raises the variance of the repeats' mean periodogram."""
    mixing, overlap = likeness.T
    factor = np.maximum(1 + (n_repeats - 1) * mixing**2, 1 / (1 - overlap).clip(FAINTEST))
    return np.minimum(factor, n_repeats)
