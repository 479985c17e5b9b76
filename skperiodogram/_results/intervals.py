"""Credible intervals of spectra and of their integrals; frequency is on the last axis."""

import numpy as np
from scipy import special, stats

from .._numerics.checks import check_probability
from .._numerics.typing import Array
from .curves import Curves

# Amplitude-to-noise ratios at which Rice quantiles are tabulated; beyond, they follow the ratio.
_RICE_RATIOS = np.sinh(np.linspace(0, 6, 400))


def _tails(level: float) -> tuple[float, float]:
    level = check_probability("level", level)
    return (1 - level) / 2, (1 + level) / 2


def deviations(level: float) -> float:
    """Return how many standard deviations to either side hold this share of a normal law."""
    return special.ndtri(_tails(level)[1])


def log_normal_interval(value: Array, log_variance: Array, level: float) -> tuple[Array, Array]:
    factor = np.exp(deviations(level) * np.sqrt(log_variance, dtype=float))
    return value / factor, value * factor


def rice_interval(psd: Array, variance: Array, level: float) -> tuple[Array, Array]:
    """Bound ``|a|^2``, where ``a`` is circular Gaussian with ``|mean|^2 = psd``.

    Where noise dominates, the squared mean lies below the lower quantile, and replaces it.
    """
    amplitude = np.sqrt(psd)
    deviation = np.sqrt(variance / 2)
    ratio = amplitude / np.maximum(deviation, amplitude * np.finfo(float).eps)
    low, high = (
        np.interp(
            ratio, _RICE_RATIOS, np.sqrt(stats.ncx2.ppf(tail, 2, _RICE_RATIOS**2)) - _RICE_RATIOS
        )
        for tail in _tails(level)
    )
    low, high = ((amplitude + deviation * offset) ** 2 for offset in (low, high))
    return np.minimum(low, psd), np.maximum(high, psd)


def bounds(curves: Curves, level: float, *, rice: bool) -> tuple[Array, Array]:
    """Return the bounds of the PSD, frequency by frequency."""
    psd = curves.psd
    details = curves.details
    variance = details["variance"] + details.get("shared_variance", 0)
    if rice:
        return rice_interval(psd, variance, level)
    if "centre" not in details:
        return log_normal_interval(psd, variance, level)
    low, high = log_normal_interval(psd * details["centre"], variance, level)
    return np.minimum(low, psd), np.maximum(high, psd)
