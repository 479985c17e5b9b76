"""Giving a smooth spectrum, band by band, the power of the periodogram that it came from."""

import numpy as np

from ..._numerics.axis import Axis, Sampler
from ..._numerics.typing import Array

# A band holds this many of the estimate's parameters, so matching it adds little noise.
_PARAMETERS_PER_BAND = 6.0


# A bend of the log spectrum beyond this, per bin, is the foot of a sharp peak, and each neper of it
# counts as this many parameters. A weak peak then has a band of its own beside a strong one.
_BEND = 0.1
_PARAMETERS_PER_BEND = 5.0


class _Bands:
    """Overlapping triangular bands that add up to 1 at every frequency.

    Band ``k`` of a row peaks at position ``k + 1/2``. Between two peaks lies a run of frequencies,
    which is what makes the sums quick.
    """

    def __init__(self, position: Array, counts: Array, circular: bool) -> None:
        below = np.floor(position - 0.5)
        self._upper_share = (position - 0.5 - below).astype(np.float32)
        changes = np.ones(position.shape, bool)
        changes[:, 1:] = below[:, 1:] != below[:, :-1]
        self._starts = np.flatnonzero(changes)
        self._size = int(counts.sum())
        self._lengths = np.diff(self._starts, append=position.size)
        rows = self._starts // position.shape[1]
        below = below.flat[self._starts].astype(int)
        first = (np.cumsum(counts) - counts.ravel())[rows]
        count = counts.ravel()[rows]
        self._sides = [
            first + (side % count if circular else np.clip(side, 0, count - 1))
            for side in (below, below + 1)
        ]

    def sums(self, values: Array) -> Array:
        upper = values * self._upper_share
        runs = (np.add.reduceat(each.ravel(), self._starts) for each in (values - upper, upper))
        return np.bincount(np.concatenate(self._sides), np.concatenate([*runs]), self._size)

    def highest(self, values: Array) -> Array:
        tops = np.zeros(self._size)
        upper = values * self._upper_share
        for side, part in zip(self._sides, (values - upper, upper), strict=True):
            np.maximum.at(tops, side, np.maximum.reduceat(part.ravel(), self._starts))
        return tops

    def spread(self, values: Array) -> Array:
        lower, upper = (
            values[side].repeat(self._lengths).reshape(self._upper_share.shape)
            for side in self._sides
        )
        return lower * (1 - self._upper_share) + upper * self._upper_share


def match_power(
    psd: Array,
    freqs: Array,
    weights: Array,
    axis: Axis,
    periodogram: Array,
    log_psd: Array,
    leverage: Array,
    variance: Array,
    steps: int = 20,
) -> Array:
    """Return `psd` with the periodogram's power in every band a few resolutions wide.

    `psd` is given at `freqs`, with the `weights` of its integral. The periodogram, and the
    estimate's log, leverage and variance, are given on `axis`. All have a row for each signal.
    """
    edges = np.zeros((len(psd), axis.n_bins + 1))
    below, _, above = axis.neighbours(log_psd, 1)
    bends = np.clip((above + below - 2 * log_psd - _BEND) * _PARAMETERS_PER_BEND, 0, 2)
    np.cumsum(leverage + bends, axis=1, dtype=float, out=edges[:, 1:])
    counts = np.maximum(edges[:, -1:] // _PARAMETERS_PER_BAND, 1).astype(int)
    edges *= counts / edges[:, -1:]
    centres = (edges[:, 1:] + edges[:, :-1]) / 2
    wanted = _Bands(centres, counts, axis.is_complex).sums(periodogram) / axis.n_bins

    place = axis.folded(freqs) * (2 * axis.n_lags)
    cell = np.minimum(place.astype(int), axis.n_bins - 1)
    lower, upper = (edges.take(at, axis=1) for at in (cell, cell + 1))
    bands = _Bands(lower + (upper - lower) * (place - cell), counts, axis.is_complex)
    # Within a band, what moves is what is both high and uncertain.
    shares = psd * weights
    doubt = psd * Sampler(axis, freqs).linear(variance)
    strength = (wanted - bands.sums(shares)) / bands.sums(shares * doubt)
    # A large excess is taken off the top in several steps, since the rest has no part in it.
    lowest = -0.45 / bands.highest(doubt)
    psd = psd * (1 + bands.spread(np.maximum(strength, lowest)) * doubt)
    rows = np.unique(np.repeat(np.arange(len(psd)), counts[:, 0])[strength < lowest])
    if rows.size and steps:
        psd[rows] = match_power(
            psd[rows],
            freqs,
            weights,
            axis,
            periodogram[rows],
            log_psd[rows],
            leverage[rows],
            variance[rows],
            steps - 1,
        )
    return psd
