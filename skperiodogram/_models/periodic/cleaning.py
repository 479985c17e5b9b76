"""Samples made safe for a search: without copies, and with wild values in check."""

import numpy as np
from scipy import special

from ..._numerics.typing import Array
from .hypotheses import LEAST_WEIGHT
from .noise import Samples

# For the scan, samples are clipped at this many robust deviations.
_CLIPPING = 3.0
# For the fits, at so many times as much: no weight could cancel a code for "missing".
_WILDEST = 1e3
# Values at one time that agree to this share of the clipping level are copies of one measurement.
_COPIED = 3e-4
# A group's spread starts from that of all, which is worth so many samples.
_PRIOR_SAMPLES = 2


def _centred(samples: Samples) -> tuple[Array, Array, Array]:
    """Return each sample's group's median, the sample less that, and its group's clipping level."""
    levels = [np.median(samples.y[each > 0]) for each in samples.groups] @ samples.groups
    y = samples.y - levels

    def limit(values: Array) -> float:
        median, high = np.quantile(np.abs(values), [0.5, 0.9])
        return _CLIPPING * max(median / special.ndtri(0.75), high / 2) or np.abs(y).max()

    own = np.array([limit(y[each > 0]) for each in samples.groups])
    counts = samples.groups.sum(axis=1)
    limits = np.sqrt((counts * own**2 + _PRIOR_SAMPLES * limit(y) ** 2) / (counts + _PRIOR_SAMPLES))
    return levels, y, limits @ samples.groups


def cleaned(given: Samples) -> tuple[Samples, Array]:
    """Return the samples to fit, and for each given one the index of the one that stands for it."""
    levels, y, limit = _centred(given)
    numbers = given.groups.argmax(axis=0)
    order = np.lexsort((y, numbers, given.times))
    is_new = np.ones(len(y), bool)
    is_new[1:] = np.diff(y[order]) > _COPIED * limit[order][1:]
    is_new[1:] |= (np.diff(given.times[order]) != 0) | (np.diff(numbers[order]) != 0)
    kept = order[is_new]
    bounded = levels + y.clip(-_WILDEST * limit, _WILDEST * limit)
    spreads = limit**2 / np.mean(limit**2)
    samples = Samples(
        given.times[kept], bounded[kept], given.errors[kept], given.groups[:, kept], spreads[kept]
    )
    return samples, (np.cumsum(is_new) - 1)[np.argsort(order)]


def clipped(samples: Samples) -> tuple[Array, Array]:
    """Return the values without wild ones, and weights that tame those instead."""
    _, y, limit = _centred(samples)
    weights = np.maximum(np.maximum(np.abs(y) / limit, 1) ** -4, LEAST_WEIGHT)
    return y.clip(-limit, limit), weights / weights.mean()
