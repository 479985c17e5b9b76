"""Uneven samples that their neighbours do not account for, such as ectopic heart beats."""

import numpy as np
from scipy import ndimage, special

from ..._numerics.fourier import FAINTEST
from ..._numerics.typing import Array
from ..._stages.fourier import InverseCovariance, Sampling
from .analysis import Analysis

# The probability that a Gaussian record loses a sample.
_FALSE_ALARM = 0.002
# Samples so many places apart say next to nothing about each other, given those between.
_APART = 32
# The usual size of a surprise is also measured over so many samples, where the record is louder.
_NEIGHBOURS = 65
_ROUNDS = 8
_IGNORED = 1e6


def _surprises(residual: Array, weights: InverseCovariance) -> Array:
    """Return each sample's distance from what all the others predict, in standard deviations."""
    combs = np.arange(len(residual))[:, None] % _APART == np.arange(_APART)
    weighted = weights(np.column_stack([residual, combs]))
    return np.abs(weighted[:, 0]) / np.sqrt(np.maximum(weighted[:, 1:][combs], FAINTEST))


def find_outliers(found: Analysis, sampling: Sampling) -> Array:
    """Flag the worst sample in each neighbourhood, and look again without those."""
    residual = found.tones.residual
    limit = special.ndtri(_FALSE_ALARM / 2 / len(residual)) / special.ndtri(0.25)
    flagged = np.zeros(len(residual), bool)
    for _ in range(_ROUNDS):
        weights = InverseCovariance(sampling, found.psd, found.noise + _IGNORED * flagged)
        sizes = _surprises(residual, weights) * ~flagged
        usual = np.maximum(np.median(sizes), ndimage.median_filter(sizes, _NEIGHBOURS))
        worst = (sizes > limit * usual) & (sizes == ndimage.maximum_filter1d(sizes, 5))
        if not worst.any() or not usual.all():
            break
        flagged |= worst
    return flagged
