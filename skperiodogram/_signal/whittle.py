"""Whittle's likelihood of a log spectrum given as a departure from a baseline."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .cepstrum import Baseline, Cepstrum

# Periodogram-to-pilot ratio from which the working data grow as a logarithm, which keeps a missed
# peak from overshooting.
_LINEAR_RANGE = 5.0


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
    ratio = np.negative(departure)
    np.exp(np.minimum(ratio, 70, out=ratio), out=ratio)
    with np.errstate(over="ignore"):
        ratio *= baseline.ratio
    return np.minimum(ratio, 1e20, out=ratio)


def levelled(
    data: Cepstrum, baseline: Baseline, departure: Array, ratio: Array
) -> tuple[Array, Array]:
    """Shift `departure`, whose `residual_ratio` is given, to its most likely level.

    Returns the log spectrum, and its deviance up to a constant.
    """
    log_psd = departure + baseline.log_psd
    log_psd += np.log(ratio.mean(axis=1, keepdims=True))
    return log_psd, data.precision * log_psd.sum(axis=1, keepdims=True, dtype=float)


def rescore(data: Cepstrum, departure: Array, ratio: Array, leverage: Array) -> Array:
    """Take a scoring step: return the coefficients of the working data about a better pilot."""
    working = np.maximum(ratio, _LINEAR_RANGE)
    np.log(working, out=working)
    working *= _LINEAR_RANGE
    working += np.minimum(ratio, _LINEAR_RANGE)
    working += departure
    working += leverage / (2 * data.precision)
    working -= 1 + _LINEAR_RANGE * float(np.log(_LINEAR_RANGE))
    return data.axis.analyse(working)
