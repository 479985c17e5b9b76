"""A smooth spectrum held to its periodogram at every scale."""

import math
from dataclasses import replace

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array
from ..fourier import Noise
from .averaging import Smooth
from .overrule import Margins, overrule
from .pyramid import Level, Pyramid

# In a spectrum, dips are rarer than peaks.
_MARGINS = Margins(peak=3.5, dip=8.0)


def overruled(
    psd: Array, estimate: Smooth, periodogram: Array, axis: Axis, noise: Noise
) -> tuple[Array, Smooth]:
    """Return `psd` once it has given way wherever the periodogram objects, and its new doubt.

    The two are densities of shape (n_signals, n_bins), and `estimate` tells how `psd` came about.
    """

    def counts(rows: Array, level: Level) -> Array:
        scale = round(math.log2(level.area))
        return np.float32(level.area) / noise.in_cells(scale, level.grids[0].n_bins)[rows]

    ratio = np.log(periodogram / psd).astype(np.float32)
    result = overrule(np.log(psd).astype(np.float32), ratio, Pyramid(axis), counts, _MARGINS)
    return psd * np.exp(result.change), replace(
        estimate,
        leverage=np.maximum(estimate.leverage, result.leverage),
        variance=np.maximum(estimate.variance, result.variance),
    )
