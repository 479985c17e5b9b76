"""Giving a smooth spectrum, band by band, the power of the periodogram that it came from."""

import numpy as np

from .axis import Axis, Sampler
from .typing import Array

# A band holds this many of the estimate's parameters, so matching it adds little noise.
_PARAMETERS_PER_BAND = 6.0


# Within a band, what moves is what is this many times higher and less certain than its average.
_SELECTIVITY = 20.0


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
        self._starts, self._size = np.flatnonzero(changes), int(counts.sum())
        self._lengths = np.diff(self._starts, append=position.size)
        rows, below = self._starts // position.shape[1], below.flat[self._starts].astype(int)
        first, count = (np.cumsum(counts) - counts.ravel())[rows], counts.ravel()[rows]
        self._sides = [
            first + (side % count if circular else np.clip(side, 0, count - 1))
            for side in (below, below + 1)
        ]

    def sums(self, values: Array) -> Array:
        upper = values * self._upper_share
        runs = (np.add.reduceat(each.ravel(), self._starts) for each in (values - upper, upper))
        return np.bincount(np.concatenate(self._sides), np.concatenate([*runs]), self._size)

    def highest(self, values: Array) -> Array:
        tops, runs = np.zeros(self._size), np.maximum.reduceat(values.ravel(), self._starts)
        for side in self._sides:
            np.maximum.at(tops, side, runs)
        return tops

    def spread(self, values: Array) -> Array:
        lower, upper = (
            values[side].astype(np.float32).repeat(self._lengths).reshape(self._upper_share.shape)
            for side in self._sides
        )
        return lower * (1 - self._upper_share) + upper * self._upper_share


class PowerMatch:
    """A gain that depends on frequency. It moves power only within a few resolutions.

    The periodogram, and the estimate's leverage and variance, are given on `axis`. The smooth `psd`
    is given at `freqs`, with the `weights` of its integral. All have one row for each signal.
    """

    def __init__(
        self,
        axis: Axis,
        periodogram: Array,
        leverage: Array,
        variance: Array,
        psd: Array,
        freqs: Array,
        weights: Array,
    ) -> None:
        edges = np.zeros((len(psd), axis.n_bins + 1))
        np.cumsum(leverage, axis=1, dtype=float, out=edges[:, 1:])
        self._counts = np.maximum(edges[:, -1:] // _PARAMETERS_PER_BAND, 1).astype(int)
        self._axis, self._variance = axis, variance
        self._edges = edges * (self._counts / edges[:, -1:])
        centres = (self._edges[:, 1:] + self._edges[:, :-1]) / 2
        wanted = _Bands(centres, self._counts, axis.is_complex).sums(periodogram) / axis.n_bins

        weights = weights.astype(np.float32)
        bands, shares, doubt = self._bands(freqs), psd * weights, self._doubt(psd, freqs)
        held, width = bands.sums(shares), bands.sums(np.broadcast_to(weights, psd.shape))
        self._log_doubt = np.log(_SELECTIVITY * bands.sums(doubt * weights) / width)
        tilt = self._tilt(bands, doubt)
        movable = bands.sums(shares * tilt)
        # What the tilt cannot give up, the whole band does.
        strength = np.maximum((wanted - held) / movable, -0.7 / bands.highest(tilt))
        self._scale = wanted / (held + strength * movable)
        self._strength = strength * self._scale
        self.matched = psd * (bands.spread(self._scale) + bands.spread(self._strength) * tilt)

    def _bands(self, freqs: Array) -> _Bands:
        axis = self._axis
        place = axis.folded(freqs) * (2 * axis.n_lags)
        cell = np.minimum(place.astype(int), axis.n_bins - 1)
        lower, upper = (self._edges.take(at, axis=1) for at in (cell, cell + 1))
        return _Bands(lower + (upper - lower) * (place - cell), self._counts, axis.is_complex)

    def _doubt(self, psd: Array, freqs: Array) -> Array:
        return psd * Sampler(self._axis, freqs).linear(self._variance)

    def _tilt(self, bands: _Bands, doubt: Array) -> Array:
        return doubt / (doubt + np.exp(bands.spread(self._log_doubt)))

    def apply(self, psd: Array, freqs: Array) -> Array:
        """Match the same smooth spectrum, sampled at other frequencies."""
        bands = self._bands(freqs)
        gain = bands.spread(self._scale)
        tilted = gain + bands.spread(self._strength) * self._tilt(bands, self._doubt(psd, freqs))
        return psd * np.maximum(tilted, 0.1 * gain)
