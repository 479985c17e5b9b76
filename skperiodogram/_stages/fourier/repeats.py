"""The mean periodogram of repeats, whose own scatter says how noisy it is."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.fourier import FAINTEST, FAINTEST_SINGLE, SILENCE, single, squared_modulus
from ..._numerics.typing import Array
from .periodogram import Periodograms

# Bins this far apart are beyond each other's lobe, so all that they share is the repeat's loudness.
_APART = 3
# That is averaged over these spans, and counts from so many deviations of what chance gives.
_SPANS = (1, 1, 2, 4, 8)
_SIGMAS = 2.0
# Repeats are alike from this correlation, and from so many deviations of what chance gives.
_ALIKE = 0.2
_ALIKE_SIGMAS = 4.0
# A common source is in each bin's power too, so dividing by that leaves this much of its share.
_SHRINKAGE = 0.83
# The ends of the windows fade, so they share a little less than their overlap.
_HOP_MISFIT = 0.25


def likeness_of(sums: Array) -> Array:
    """Return each repeat's correlation with the next, at lag 0 and at any other.

    The first is that of channels that mix the same sources, and the second that of windows that
    overlap. The Fourier `sums` have the shape (n_repeats, n_bins), and every bin counts alike.
    """
    n_repeats, n_bins = sums.shape
    if n_repeats == 1:
        return np.zeros(2)
    cross = (sums[1:] * sums[:-1].conj()).mean(axis=0)
    cross /= squared_modulus(sums).mean(axis=0) + FAINTEST_SINGLE
    by_lag = np.abs(fft.fft(cross, 2 * n_bins)) / n_bins
    by_lag *= by_lag > max(_ALIKE_SIGMAS / np.sqrt((n_repeats - 1) * n_bins), _ALIKE)
    # A machine's signal is alike at many lags. Windows that overlap share just what the hop leaves.
    hop = by_lag.argmax() / len(by_lag)
    is_overlap = hop > 0 and abs(by_lag.max() / (1 - hop) - 1) < _HOP_MISFIT
    return np.array([min(by_lag[0] / _SHRINKAGE, 1), by_lag.max() * is_overlap])


@dataclass(frozen=True)
class _Batch:
    """Means over some repeats of one length, in which each counts for its number of samples."""

    bins: Bins
    n_repeats: int
    unit: float
    curves: Array
    """The power; the root of its product with that `_APART` bins away; and one over `dof`."""
    traits: Array
    """The mean `seen`, `lobe` and `overdispersion`, and the two kinds of likeness."""

    @classmethod
    def of(cls, part: Periodograms) -> "_Batch":
        unit = part.unit.mean()
        power = part.power * (part.unit / unit)
        padded = part.bins.pad(power, _APART)
        beside = padded[:, : -2 * _APART] + padded[:, 2 * _APART :]
        mean = power.mean(axis=0)
        # Only the repeats' departures from their mean count, so a tone or a slope does not.
        product = np.einsum("rf,rf->f", power, beside) / beside.sum(axis=0) * mean
        curves = mean, np.sqrt(product), (1 / part.dof).mean(axis=0)
        likeness = np.zeros(2) if part.sums is None else likeness_of(part.sums.values)
        traits = np.r_[part.seen.mean(), part.lobe.mean(), part.overdispersion.mean(), likeness]
        return cls(part.bins, len(power), unit, np.array(curves), traits)

    def __add__(self, other: "_Batch") -> "_Batch":
        pair = self, other
        bins = max(self.bins, other.bins, key=lambda each: each.n_fft)
        weights = np.array([each.n_repeats * each.bins.n_fft for each in pair], float)
        weights /= weights.sum()
        unit = weights @ [self.unit, other.unit]
        power, roots, noise = np.stack([each._on(bins, unit) for each in pair], axis=1)
        curves = weights @ power, np.sqrt(weights @ roots**2), weights @ noise
        # A shorter repeat's tone is wider, in these bins.
        widening = [[1, bins.n_fft / each.bins.n_fft, 1, 1, 1] for each in pair]
        traits = weights @ np.multiply([self.traits, other.traits], widening)
        return _Batch(bins, self.n_repeats + other.n_repeats, unit, np.array(curves), traits)

    def _on(self, bins: Bins, unit: float) -> Array:
        """Return the curves on bins as fine or finer, in another unit."""
        grid = Grid(bins.n_fft, 1.0, bins.is_complex, chosen=bins.cycles)
        curves = grid.resampled(
            self.bins.in_order(self.curves), Grid(self.bins.n_fft, 1.0, bins.is_complex)
        )
        gain = self.unit / unit
        return curves * np.array([gain, gain, bins.n_fft / self.bins.n_fft])[:, None]


def pooled(parts: Iterable[Periodograms]) -> Periodograms | None:
    """Return the mean of all the rows of `parts`, or None if there are none."""
    batches = map(_Batch.of, parts)
    if (total := next(batches, None)) is None:
        return None
    total = sum(batches, total)
    bins = total.bins
    count = total.n_repeats
    power, roots, noise = total.curves
    seen, lobe, overdispersion, mixing, overlap = total.traits

    # The relative variance of a repeat's loudness, at each frequency.
    scatter = bins.blur((roots / (power + SILENCE)) ** 2 - 1, *_SPANS)
    chance = _SIGMAS * np.sqrt(noise / (count * sum(_SPANS)))
    scatter = (scatter - chance**2 / np.maximum(scatter, chance)).clip(0, count - 1)
    # What repeats share may be a response, so it widens the intervals but is not smoothed away.
    dependence = min(max(1 + (count - 1) * mixing**2, 1 / max(1 - overlap, FAINTEST)), count)
    one = np.ones((1, 1))
    return Periodograms(
        np.zeros(1, int),
        bins,
        total.unit * one,
        power[None],
        single(count / (1 + scatter) / noise)[None],
        seen * one,
        lobe * one,
        n_repeats=count,
        overdispersion=single(overdispersion * dependence * one),
        shared_variance=single(scatter / max(count - 1, 1))[None],
    )
