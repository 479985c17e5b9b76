"""Signs that a record is not what the stationary model describes."""

import math

import numpy as np

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array

# A clear decay has this much more power at its start than in its second half.
_CLEAR_DECAY = 8.0
# "A few" is this share of the samples.
_FEW = 0.01
# In fewer samples, noise does either by chance.
_MIN_LENGTH = 64
# Zero is a dropout if it lies so many deviations from the other samples,
_DROPOUT = 5.0
# unless their variance is this share of their power, and only rounding.
_CONSTANT = 1e-12


def _spread(x: Array) -> Array:
    count = x.shape[-1]
    return energy(x) / count - squared_modulus(np.vecdot(np.full(count, 1 / count), x))


def decaying(x: Array) -> Array:
    """Tell which rows of `x`, (..., n_times), fade away.

    A spike near the start is no decay: most samples there must be loud.
    """
    n_times = x.shape[-1]
    if n_times < _MIN_LENGTH:
        return np.zeros(x.shape[:-1], bool)
    head = x[..., : n_times // 8]
    tail = x[..., n_times // 2 :]
    found = _spread(head) > _CLEAR_DECAY * np.abs(_spread(tail))
    if found.any():
        rest = tail[found].mean(axis=1, keepdims=True)
        head, tail = (squared_modulus(part[found] - rest) for part in (head, tail))
        loudest = np.maximum(np.median(head, axis=1), np.median(head[:, :8], axis=1))
        found[found] = loudest > _CLEAR_DECAY * np.median(tail, axis=1)
    return found


def spiky(x: Array, share: float = 1.0) -> Array:
    """Tell in which rows of `x`, (..., n_times), a few samples hold over half of the power.

    Only this `share` of the samples is there.
    """
    n_times = x.shape[-1]
    few = math.ceil(_FEW * share * n_times)
    power = squared_modulus(x)
    total = energy(x)
    # By Cauchy and Schwarz, only these can, so that few rows need sorting.
    found = (4 * few * energy(power) > total**2) & (n_times >= _MIN_LENGTH)
    if found.any():
        loudest = np.partition(power[found], -few)[:, -few:]
        found[found] = 2 * loudest.sum(axis=1) > total[found]
    return found


def with_dropouts(x: Array, counts: Array) -> int:
    """Count the rows, of so many samples, that have some zeros far from all the rest."""
    sums, total = squared_modulus(np.einsum("rt->r", x)), energy(x)
    # Only rows that are mostly their mean can, so that few need searching.
    if not (rows := np.flatnonzero(2 * sums > counts * total)).size:
        return 0
    others = x.shape[1] - np.count_nonzero(x[rows] == 0, axis=1)
    level = sums[rows] / others**2
    variance = total[rows] / others - level
    # Two levels and nothing else are a switch.
    is_far = (_CONSTANT * level < variance) & (_DROPOUT**2 * variance < level)
    return int(np.sum(is_far & (others < counts[rows])))
