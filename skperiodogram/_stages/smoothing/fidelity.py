"""A smooth spectrum held to its periodogram at every scale."""

import math
from dataclasses import replace

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array
from ..fourier import Noise
from .averaging import Smooth
from .overrule import overrule
from .pyramid import Level, Pyramid


def overruled(
    psd: Array, estimate: Smooth, periodogram: Array, axis: Axis, noise: Noise
) -> tuple[Array, Smooth]:
    """Return `psd` once it has given way wherever the periodogram objects, and its new doubt.

    The two are densities of shape (n_signals, n_bins), and `estimate` tells how `psd` came about.
    """
    pyramid = Pyramid(axis)

    def counts(rows: Array, level: Level) -> Array:
        ((_, grid),), (width,) = pyramid.grids(level), pyramid.widths(level)
        return np.float32(width) / noise.in_cells(round(math.log2(width)), grid.n_bins)[rows]

    ratio = np.log(periodogram / psd).astype(np.float32)
    result = overrule(np.log(psd).astype(np.float32), ratio, pyramid, counts)
    return psd * np.exp(result.change), replace(
        estimate,
        leverage=np.maximum(estimate.leverage, result.leverage),
        variance=np.maximum(estimate.variance, result.variance),
    )
