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


def _spread(x: Array) -> Array:
    return energy(x) / x.shape[-1] - squared_modulus(x.mean(axis=-1))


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
    total = energy(x)
    sizes = np.abs(x) if np.iscomplexobj(x) else x
    peak = np.maximum(sizes.max(axis=-1), -sizes.min(axis=-1))
    found = (2 * few * peak**2 > total) & (n_times >= _MIN_LENGTH)
    loudest = np.partition(squared_modulus(x[found]), -few)[:, -few:]
    found[found] = 2 * loudest.sum(axis=1) > total[found]
    return found
