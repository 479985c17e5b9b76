"""Credible intervals of spectra and of their integrals; frequency is on the last axis."""

import numpy as np
from scipy import special, stats

from .._io.grid import Grid
from .._numerics.checks import check_probability
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array

# Amplitude-to-noise ratios at which Rice quantiles are tabulated; beyond, they follow the ratio.
_RICE_RATIOS = np.sinh(np.linspace(0, 6, 400))
# Rhythms are about this wide, as a share of their frequency.
_RHYTHM_WIDTH = 0.25


def _tails(level: float) -> tuple[float, float]:
    level = check_probability("level", level)
    return (1 - level) / 2, (1 + level) / 2


def log_normal_interval(value: Array, log_variance: Array, level: float) -> tuple[Array, Array]:
    factor = np.exp(special.ndtri(_tails(level)[1]) * np.sqrt(log_variance, dtype=float))
    return value / factor, value * factor


def rice_interval(psd: Array, variance: Array, level: float) -> tuple[Array, Array]:
    """Bound ``|a|^2``, where ``a`` is circular Gaussian with ``|mean|^2 = psd``.

    Where noise dominates, the squared mean lies below the lower quantile, and replaces it.
    """
    amplitude, deviation = np.sqrt(psd), np.sqrt(variance / 2)
    ratio = amplitude / np.maximum(deviation, amplitude * np.finfo(float).eps)
    low, high = (
        np.interp(
            ratio, _RICE_RATIOS, np.sqrt(stats.ncx2.ppf(tail, 2, _RICE_RATIOS**2)) - _RICE_RATIOS
        )
        for tail in _tails(level)
    )
    low, high = ((amplitude + deviation * offset) ** 2 for offset in (low, high))
    return np.minimum(low, psd), np.maximum(high, psd)


def band_variance(shares: Array, log_variance: Array, bins_per_cell: Array) -> Array:
    """Return the variance of a band's log power; errors are alike over `bins_per_cell`."""
    deviations = shares * np.sqrt(log_variance)
    # A band narrower than one cell has a single error, not a share of many.
    return np.minimum((deviations**2 * bins_per_cell).sum(-1), deviations.sum(-1) ** 2)


def measured_band(
    shares: Array, weights: Array, grid: Grid, details: dict[str, Array]
) -> tuple[Array, Array]:
    """Return the log of the periodogram's power in a band over the estimate's, and its variance.

    Smoothing may have levelled a rhythm that the record is too short to resolve, and only the bins
    of the band itself can tell. A band narrower than rhythms are is judged with its surroundings.
    """
    background = shares * details["background_share"]
    weight = background.sum(-1) + SILENCE
    centre, mix = grid.freqs @ weights / weights.sum(), background / weight[:, None]
    if weights.sum() < (width := _RHYTHM_WIDTH * abs(centre)):
        around = grid.band_weights(centre - width / 2, centre + width / 2)
        mix = around / around.sum()
    # Noise is exponential, so a mean of few bins tends to lie below the truth.
    count = 1 / (mix**2 * details["bin_variance"]).sum(-1).clip(SILENCE, 1)
    shift = (
        np.log((mix * details["ratio"]).sum(-1) + SILENCE) + np.log(count) - special.digamma(count)
    )
    return np.log1p(weight * np.expm1(shift).clip(-0.999)), weight**2 * special.polygamma(1, count)
