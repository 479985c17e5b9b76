"""The data overrule the learned prior, at a cost that `transform` can bear."""

import math

import numpy as np
from scipy import special

from ..._numerics.axis import Axis
from ..._numerics.fourier import single
from ..._numerics.runs import ranks
from ..._numerics.typing import Array
from ..._stages.smoothing import log_likelihood_ratio
from .own_detail import FEW_BINS
from .sums import OUTLINE

# The independent values in a blur over a few bins.
_VALUES_IN_FEW = 5.8
# Deviance, in nats, at which a few cells get their own power, and at which the interval reaches it.
_PLAIN = 7.0
_SUGGESTIVE = 2.0
# Below this they would get next to none of it.
_FAINT = _PLAIN - 2
# Cells of four bins are checked too, if there are this many bins.
_FEWEST_FOR_WIDE = 32


def _new_peaks(
    ratio: Array, departure: Array, noise: Array, marked: Array, axis: Axis
) -> tuple[Array, Array, Array] | None:
    """Return any rows with a plain peak a few cells wide, the shares to follow, and the gains.

    The fit has taken up part of such a peak, which must not count against the evidence for it.
    """
    lift = departure - axis.blur(departure, *OUTLINE)
    np.maximum(lift, 0, out=lift)
    few = axis.blur(ratio, *FEW_BINS)
    few *= np.exp(lift, out=lift)
    # Only these can have that deviance.
    least = _FAINT * min(noise.min() / _VALUES_IN_FEW, 1)
    at = np.flatnonzero(few > 1 + math.sqrt(2 * least) + 2 / 3 * least)
    at = at[~marked.take(at)]
    evidence = log_likelihood_ratio(few.take(at), np.maximum(_VALUES_IN_FEW / noise.take(at), 1))
    if not (kept := evidence > _FAINT).any():
        return None
    rows, bins = np.divmod(at[kept], axis.n_bins)
    rows, local = ranks(rows)
    share = np.zeros((len(rows), axis.n_bins), np.float32)
    share[local, bins] = special.expit(2 * (evidence[kept] - _PLAIN))
    share = axis.swept(np.maximum, share, 1, 1)
    return rows, share, 1 + share * (axis.blur(ratio[rows], 1, 1) - 1)


def overrule(
    psd: Array, ratio: Array, departure: Array, bin_noise: Array, marked: Array, *, axis: Axis
) -> Array:
    """Make `psd` give way where the periodogram, `ratio` times as high, plainly disagrees with it.

    Both change in place. `departure` is the log of its ratio to the population's. The `marked` bins
    are left to `own_share`. All have the shape (n_rows, n_bins). Returns the leverage that this
    added in each bin.
    """
    noise = single(bin_noise)
    added = np.zeros_like(ratio)
    cells = ratio, departure, noise, marked
    if found := _new_peaks(*cells, axis):
        rows, share, gain = found
        psd[rows] *= gain
        ratio[rows] /= gain
        added[rows] = share / 2
    if axis.n_lags < _FEWEST_FOR_WIDE:
        return added

    half = axis.coarser
    wide, departure, noise, marked = (half.halve(axis.halve(single(each))) for each in cells)
    if found := _new_peaks(wide, departure, noise / 4, marked > 0, half.coarser):
        rows, share, gain = found
        gain = axis.double(half.double(gain))
        psd[rows] *= gain
        ratio[rows] /= gain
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
