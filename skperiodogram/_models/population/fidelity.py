"""The data overrule the learned prior, at a cost that `transform` can bear."""

import numpy as np
from scipy import special

from ..._numerics.axis import Axis
from ..._numerics.fourier import at_least
from ..._numerics.typing import Array
from .own_detail import FEW_BINS
from .prior import BROAD
from .sums import BINS_IN_OUTLINE, OUTLINE

# A rhythm of the population is this high, in nepers, and may move by this share of its frequency.
_RHYTHM = 0.4
_SHIFT = 0.2
# Every row keeps this share of its own shape, which is its periodogram under a light blur. A
# difference between conditions may be too weak for any mode to show, and must still be there for a
# classifier. Most such differences are in the rhythms.
_ALWAYS = 0.17
_IN_RHYTHMS = 0.35
# That blur is over these spans, and has this share of a bin's noise.
_LIGHT_BLUR = (1, 1, 1, 1)
_LIGHT_NOISE = 70 / 256
# It gains so many nats per bin over the truth by chance, and is believed once it gains so many more
# over the bins of an outline. Less will do for a rhythm, since rhythms move.
_CHANCE = 0.14
_PLAIN = 4.0
_MOVED = 3.0
# A peak of under seven bins may stand this many times above the periodogram's three bins there.
_HEADROOM = 3.0
# The independent values in a blur over a few bins, and the deviance there that an interval reaches.
_VALUES_IN_FEW = 5.8
_SUGGESTIVE = 2.0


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


def _kept(marked: Array) -> Array:
    return np.where(marked, np.float32(_IN_RHYTHMS), np.float32(_ALWAYS))


def overrule(ratio: Array, bin_noise: Array, marked: Array, axis: Axis) -> tuple[Array, Array]:
    """Return the factor that mixes the periodogram into a fit, and how far it is believed.

    `ratio` is the periodogram over the fit, and the population's `rhythms` are `marked`. Peaks and
    dips count alike, so the evidence of a rhythm that has moved adds up.
    """
    own = axis.blur(ratio, *_LIGHT_BLUR)
    logs = np.log(own)
    gained = own - logs
    gained -= 1
    gained /= bin_noise
    gained -= _CHANCE
    needed = np.where(marked, np.float32(_MOVED), np.float32(_PLAIN))
    # The logistic function of twice the surplus, in place: SciPy's takes five times as long.
    odds = axis.swept(np.add, gained, *OUTLINE) * (-2 * BINS_IN_OUTLINE / 2 ** len(OUTLINE))
    odds += 2 * needed
    # An underflow would be slow too.
    np.exp(at_least(odds, -20), out=odds)
    odds += 1
    believed = np.reciprocal(odds, out=odds)
    logs *= believed
    factor = np.exp(logs, out=logs)
    # On the linear scale, the mixture is as free of bias as its parts.
    own -= factor
    own *= _kept(marked)
    factor += own
    return factor, believed


def without_unseen_peaks(psd: Array, power: Array, axis: Axis) -> Array:
    """Lower the narrow peaks of `psd` that the periodogram, `power`, does not bear out.

    Two or three low bins are too little evidence for `overrule`, so a row would keep the harmonics
    of other training rows. No peak is lowered below its own feet.
    """
    feet = axis.swept(np.maximum, axis.swept(np.minimum, psd, 1, 2, 3), 1, 2, 3)
    limit = axis.blur(power, 1, 1)
    limit *= _HEADROOM
    return np.minimum(psd, np.maximum(limit, feet, out=limit), out=limit)


def leverages(leverage: Array, believed: Array, marked: Array) -> tuple[Array, Array]:
    """Return a fit's `leverage` after `overrule`, and the share of a bin's noise that it keeps."""
    leverage = leverage + believed / 3 * (1 - leverage)
    return leverage, leverage + _LIGHT_NOISE * _kept(marked) ** 2 * (1 - leverage)


def reach(psd: Array, power: Array, bin_noise: Array, mean: Array, axis: Axis) -> Array:
    """Return the variance that lets an interval reach the data, where those suggest otherwise.

    A few low bins are weak evidence, so a row that lacks a peak of the `mean` keeps some of it.
    """
    few = axis.blur(power / psd, *FEW_BINS)
    evidence = np.maximum(_VALUES_IN_FEW / bin_noise, 1) * (few - 1 - np.log(few))
    height = (mean - axis.blur(mean, *OUTLINE)).clip(0, 1)
    doubt = np.maximum((few < 1) * height, special.expit(2 * (evidence - _SUGGESTIVE)) / 2)
    return doubt * np.log(few) ** 2
