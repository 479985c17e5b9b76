"""The data overrule the learned prior, at a cost that `transform` can bear."""

import numpy as np
from scipy import special

from ..._numerics.axis import Axis
from ..._numerics.fourier import single
from ..._numerics.typing import Array
from ..._stages.smoothing import log_likelihood_ratio
from .own_detail import FEW_BINS
from .prior import BROAD
from .sums import OUTLINE

# The independent values in a blur over a few bins, and the bins in an outline.
_VALUES_IN_FEW = 5.8
_BINS_IN_OUTLINE = 14
# Deviance, in nats, at which a few cells get their own power, and at which the interval reaches it.
_PLAIN = 9.0
_SUGGESTIVE = 2.0
# Cells of four bins are checked too, if there are this many bins.
_FEWEST_FOR_WIDE = 32
# A rhythm of the population is this high, in nepers, and may move by this share of its frequency.
_RHYTHM = 0.4
_SHIFT = 0.2
# A row's own shape there is a blur over these spans, which gains so many nats per bin by chance.
_LIGHT = (1, 1, 1, 1)
_CHANCE = 0.14
# It is followed once it gains so many more in all. Rhythms do move, so that is not much.
_MOVED = 2.0


def rhythms(mean: Array, axis: Axis) -> Array:
    """Mark the bins that the peaks of these `mean` log spectra may move to."""
    is_peak = mean - axis.blur(mean, *BROAD) > _RHYTHM
    cycles = np.minimum(axis.edges, 1 - axis.edges)
    reaches = np.rint(2 * axis.n_lags * cycles * _SHIFT).clip(2, sum(BROAD) // 2)
    most = int(reaches.max())
    marked = np.zeros_like(is_peak)
    for distance, each in enumerate(axis.neighbours(is_peak, most), -most):
        marked |= each & (abs(distance) <= reaches)
    return marked


def _moved_rhythms(ratio: Array, noise: Array, marked: Array, axis: Axis) -> tuple[Array, ...]:
    """Return the flat indices of bins that follow the row's own shape, their shares, and gains.

    A rhythm that has moved leaves a bump and a hole, whose evidence adds up.
    """
    own = axis.blur(ratio, *_LIGHT)
    gained = (log_likelihood_ratio(own, 1) / noise - _CHANCE) * marked
    evidence = axis.blur(gained, *OUTLINE)
    at = np.flatnonzero((evidence > 0) & marked)
    share = special.expit(2 * (_BINS_IN_OUTLINE * evidence.take(at) - _MOVED))
    return at, share, own.take(at) ** share


def _new_peaks(
    ratio: Array, departure: Array, noise: Array, marked: Array, axis: Axis
) -> tuple[Array, ...]:
    """Return the rows with a plain peak a few cells wide, the shares to follow, and the gains.

    The fit has taken up part of such a peak, which must not count against the evidence for it.
    """
    lift = departure - axis.blur(departure, *OUTLINE)
    lift *= (lift > 0) & ~marked
    few = axis.blur(ratio, *FEW_BINS)
    few *= np.exp(lift, out=lift)
    # Only these could come anywhere near.
    at = np.flatnonzero(few > 1 + _PLAIN / _VALUES_IN_FEW * min(noise.min(), 1))
    evidence = log_likelihood_ratio(few.take(at), np.maximum(_VALUES_IN_FEW / noise.take(at), 1))
    kept = evidence > _PLAIN - 2
    rows, local = np.unique(at[kept] // axis.n_bins, return_inverse=True)
    share = np.zeros((len(rows), axis.n_bins), np.float32)
    share[local, at[kept] % axis.n_bins] = special.expit(2 * (evidence[kept] - _PLAIN))
    share = np.maximum.reduce(axis.neighbours(share, 1))
    return rows, share, 1 + share * (axis.blur(ratio[rows], 1, 1) - 1)


def overrule(
    psd: Array, power: Array, departure: Array, bin_noise: Array, marked: Array, axis: Axis
) -> Array:
    """Make `psd` give way, in place, where the periodogram plainly disagrees with it.

    `departure` is the log of its ratio to the population's, whose `rhythms` are `marked`. All have
    the shape (n_rows, n_bins). Returns the leverage that this added in each bin.
    """
    ratio = np.divide(power, psd, out=np.empty(psd.shape, np.float32), casting="same_kind")
    noise = single(bin_noise)
    added = np.zeros_like(ratio)
    at, share, gain = _moved_rhythms(ratio, noise, marked, axis)
    psd.put(at, psd.take(at) * gain)
    ratio.put(at, ratio.take(at) / gain)
    added.put(at, share / 3)

    cells = ratio, departure, noise, marked
    rows, share, gain = _new_peaks(*cells, axis)
    psd[rows] *= gain
    ratio[rows] /= gain
    added[rows] = np.maximum(added[rows], share / 2)
    if axis.n_lags < _FEWEST_FOR_WIDE:
        return added

    half = axis.coarser
    ratio, departure, noise, marked = (half.halve(axis.halve(single(each))) for each in cells)
    rows, share, gain = _new_peaks(ratio, departure, noise / 4, marked > 0, half.coarser)
    if rows.size:
        psd[rows] *= axis.double(half.double(gain))
        added[rows] = np.maximum(added[rows], axis.double(half.double(share)) / 8)
    return added


def reach(psd: Array, power: Array, bin_noise: Array, mean: Array, axis: Axis) -> Array:
    """Return the variance that lets an interval reach the data, where those suggest otherwise.

    A few low bins are weak evidence, so a row that lacks a peak of the `mean` keeps some of it.
    """
    few = axis.blur(power / psd, *FEW_BINS)
    evidence = log_likelihood_ratio(few, np.maximum(_VALUES_IN_FEW / bin_noise, 1))
    height = (mean - axis.blur(mean, *OUTLINE)).clip(0, 1)
    doubt = np.where(few < 1, height, special.expit(2 * (evidence - _SUGGESTIVE)) / 2)
    return doubt * np.log(few) ** 2
