"""Grids of `alpha` and of shape parameters that cover all that a prior can do."""

from itertools import product

import numpy as np

from .._numerics.typing import Array

# `alpha` is searched through the log of the largest signal-to-noise ratio that it implies, which
# means the same for every prior. At the lower bound the window keeps nothing.
LOWEST_LOG_SNR = -12.0
HIGHEST_LOG_SNR = 120.0
# How far the ratio may rise beyond the point where even the last lag is half kept.
HEADROOM = 40.0
# Bounds the grid of a prior with several free shape parameters, or a very wide range for one.
_MAX_SHAPES = 96


def finite_range(penalty: Array) -> tuple[float, float]:
    """Return the logs of the smallest and largest penalties that `alpha` can act on."""
    usable = penalty[(penalty > 0) & (penalty < np.inf)]
    return (np.log(usable.min()), np.log(usable.max())) if usable.size else (0.0, 0.0)


def alpha_grid(penalty: Array, density: float, headroom: float = HEADROOM) -> Array:
    """Return values of `alpha` that sweep the window from keeping nothing to keeping all."""
    low, high = finite_range(penalty)
    top = min(high - low + headroom, HIGHEST_LOG_SNR)
    # Even steps near 0, then steps in proportion: what moves the half-power lag evenly both for
    # power laws and for exponentials.
    knee = 8.0
    steps = np.arange(np.arcsinh(-4 / knee), np.arcsinh(top / knee), np.log(2) / (2.5 * density))
    return np.exp(-low - np.append(LOWEST_LOG_SNR, knee * np.sinh(steps)))


def shape_grid(bounds: dict[str, tuple[float, float]], density: float) -> list[dict[str, float]]:
    most = max(int(_MAX_SHAPES ** (1 / max(len(bounds), 1))), 3)
    axes = [
        np.geomspace(low, high, min(2 + int(density * np.log2(high / low)), most))
        for low, high in bounds.values()
    ]
    return [dict(zip(bounds, values, strict=True)) for values in product(*axes)]
