"""Giving a smooth spectrum, band by band, the power of the periodogram that it came from."""

import numpy as np

from ..._numerics.typing import Array

_MAX_STEPS = 20


class _Bands:
    """Overlapping triangular bands that add up to 1 at every frequency.

    Band ``k`` of a row peaks at position ``k + 1/2``. Between two peaks lies a run of frequencies,
    which is what makes the sums quick.
    """

    def __init__(self, position: Array, counts: Array) -> None:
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
        self._sides = [first + np.clip(side, 0, count - 1) for side in (below, below + 1)]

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


def match_bands(psd: Array, periodogram: Array, place: Array, doubt: Array) -> Array:
    """Return `psd` with the periodogram's power in the bands that `place` counts from 0.

    All are (n_signals, n_bins). A bin moves in proportion to its height times its `doubt`.
    """
    psd = psd.copy()
    counts = np.ceil(place[:, -1:]).astype(int)
    rows = np.arange(len(psd))
    for _ in range(_MAX_STEPS):
        bands = _Bands(place[rows], counts[rows])
        part = psd[rows]
        # Within a band, what moves is what is both high and uncertain.
        tilt = part * doubt[rows]
        strength = (bands.sums(periodogram[rows]) - bands.sums(part)) / bands.sums(part * tilt)
        # A large excess is taken off the top in several steps, since the rest has no part in it.
        lowest = -0.45 / bands.highest(tilt)
        psd[rows] = part * (1 + bands.spread(np.maximum(strength, lowest)) * tilt)
        if not (rows := np.unique(rows.repeat(counts[rows, 0])[strength < lowest])).size:
            break
    return psd
