"""A smooth spectrum held to its periodogram at every scale."""

import math
from dataclasses import replace

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.fourier import single
from ..._numerics.typing import Array
from ..fourier import Noise
from .averaging import Smooth
from .overrule import Margins, overrule
from .pyramid import Pyramid
from .weak_tones import weak_tones

# In a spectrum, dips are rarer than peaks.
_MARGINS = Margins(peak=3.5, dip=8.0)
# A natural rhythm is wide in proportion to its frequency. So with this many cycles in the record,
# it is too few bins wide to be told from chance; with fewer, the ladder follows the data anyway.
_FEW_CYCLES = 5.0, 24.0
# There the estimate keeps this share of the periodogram's own shape.
_OWN_SHARE = 0.22
# That is the periodogram blurred over these spans, and has this share of its noise.
LIGHT_BLUR = (1, 1, 1, 1)
LIGHT_NOISE = 70 / 256
# Bursts tie bins together; that is read from the noise of a mean of so many.
_SEVERAL_BINS = 8


def overruled(
    psd: Array, estimate: Smooth, periodogram: Array, axis: Axis, noise: Noise
) -> tuple[Array, Smooth]:
    """Return `psd` once it has given way wherever the periodogram objects, and its new doubt.

    The two are densities of shape (n_signals, n_bins), and `estimate` tells how `psd` came about.
    """
    pyramid = Pyramid(axis)
    counts = (
        np.float32(level.area) / noise.in_cells(round(math.log2(level.area)), *level.shape)
        for level in pyramid.levels
    )
    log_psd = np.log(single(psd))
    ratio = np.log(single(periodogram)) - log_psd
    result = overrule(log_psd, ratio, pyramid, pyramid.joined(counts, len(psd)), _MARGINS)
    return psd * np.exp(result.change), replace(
        estimate,
        leverage=np.maximum(estimate.leverage, result.leverage),
        variance=np.maximum(estimate.variance, result.variance),
    )


def with_weak_tones(
    psd: Array, estimate: Smooth, periodogram: Array, axis: Axis, noise: Noise
) -> tuple[Array, Smooth]:
    """Return `psd` with the tones that only their number gives away, and its new doubt."""
    wider = noise.at(np.full((len(psd), 1), 1 / _SEVERAL_BINS))
    tones = weak_tones(periodogram / psd, axis, noise.finest, wider)
    if tones is None:
        return psd, estimate
    psd, leverage, variance = (each.copy() for each in (psd, estimate.leverage, estimate.variance))
    psd[tones.rows] *= tones.factor
    leverage[tones.rows] = np.maximum(leverage[tones.rows], tones.chance)
    variance[tones.rows] += tones.variance
    return psd, replace(estimate, leverage=leverage, variance=variance)


def with_own_share(
    psd: Array, estimate: Smooth, periodogram: Array, axis: Axis, noise: Noise
) -> tuple[Array, Smooth]:
    """Return `psd` with a share of the periodogram where no test can find a rhythm, and its doubt.

    A weak rhythm is then still there, if lower, when many epochs are compared.
    """
    cycles = 2 * axis.n_lags * np.minimum(axis.centres, 1 - axis.centres)
    fewest, most = _FEW_CYCLES
    share = _OWN_SHARE / (1 + (fewest / cycles) ** 4) / (1 + (cycles / most) ** 4)
    # On the linear scale, the mixture is as free of bias as its parts.
    factor = 1 + share * (axis.blur(periodogram / psd, *LIGHT_BLUR) - 1)
    added = (LIGHT_NOISE - estimate.leverage).clip(0) * noise.finest * np.float32(share**2)
    return psd * factor, replace(estimate, variance=estimate.variance + added)
