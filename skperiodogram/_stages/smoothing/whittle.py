"""Whittle's likelihood of a log spectrum given as a departure from a baseline."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.typing import Array
from .cepstrum import Baseline, Cepstrum

# Periodogram-to-pilot ratio from which the working data grow as a logarithm, which keeps a missed
# peak from overshooting.
_LINEAR_RANGE = 5.0
# Keeps the sums over a hopeless fit finite in single precision.
_LARGEST_RATIO = 1e20


@dataclass
class Fit:
    """An estimate of the log spectrum, and what it costs."""

    log_psd: Array
    leverage: Array
    """Effective parameters per bin: the inverse of the resolution."""
    spread: Array
    """Variance among the rivals that were averaged, which stands for the smoothing bias."""
    cost: Array
    """Deviance plus effective parameters, in shape (n_signals, 1)."""


def residual_ratio(baseline: Baseline, departure: Array) -> Array:
    """Return the periodogram over the spectrum that departs so from the baseline."""
    with np.errstate(over="ignore", divide="ignore"):
        ratio = np.exp(departure)
        np.divide(baseline.ratio, ratio, out=ratio)
    return ratio if ratio.max() < _LARGEST_RATIO else np.minimum(ratio, _LARGEST_RATIO)


def levelled(
    data: Cepstrum, baseline: Baseline, departure: Array, ratio: Array
) -> tuple[Array, Array]:
    """Shift `departure`, whose `residual_ratio` is given, to its most likely level.

    Returns the log spectrum, and its deviance up to a constant.
    """
    log_psd = departure + baseline.log_psd
    log_psd += np.log(ratio.mean(axis=1, keepdims=True))
    return log_psd, data.precision * log_psd.sum(axis=1, keepdims=True, dtype=float)


def price(data: Cepstrum, leverage: Array) -> Array:
    """Return what a parameter costs on average: less than 1 where detail is less noisy."""
    prices = np.ones_like(data.broad_noise)
    if (rows := data.noise.unsteady).size:
        leverage = leverage[rows]
        noise = data.noise.take(rows)
        spent = (leverage * noise.at(leverage)).mean(axis=1, keepdims=True)
        prices[rows] = spent / data.broad_noise[rows] / leverage.mean(axis=1, keepdims=True)
    return prices


def working_residual(ratio: Array, offset: Array | float = 0.0) -> Array:
    """Return what the working data add to the pilot that the periodogram has this `ratio` to."""
    working = ratio + (offset - 1)
    high = np.flatnonzero(ratio > _LINEAR_RANGE)
    working.put(high, _LINEAR_RANGE * (1 + np.log(ratio.take(high) / _LINEAR_RANGE)) - 1)
    return working


def rescore(data: Cepstrum, departure: Array, ratio: Array, leverage: Array) -> Array:
    """Take a scoring step: return the coefficients of the working data about a better pilot."""
    working = working_residual(ratio, leverage * (0.5 * data.noise.finest))
    working += departure
    return data.axis.analyse(working)
