"""Signs that a record is not what the stationary model describes."""

import math

import numpy as np

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array
from ..estimate import Mismatch, Mismatches

# Some epochs of a steady signal fade by chance.
DECAY = Mismatch(
    "clearly decay, so they have no stationary spectrum. Use "
    'model="transient" for a ring-down, an impulse response or an NMR signal.',
    tolerated_share=0.5,
)
SPIKES = Mismatch(
    "have most of their power in a few places, which then make the spectrum. If those are "
    "artefacts, use robust=True to leave them out."
)
# A clear decay has this much more power at its start than in its second half.
_CLEAR_DECAY = 8.0
# "A few" is this share of the samples.
_FEW = 0.01
# In fewer samples, noise does either by chance.
_MIN_LENGTH = 64


def _spread(x: Array) -> Array:
    return energy(x) / x.shape[-1] - squared_modulus(x.mean(axis=-1))


def decaying(x: Array) -> Array:
    """Tell which rows fade away. A spike near the start is no decay: most samples must be loud."""
    n_times = x.shape[-1]
    if n_times < _MIN_LENGTH:
        return np.zeros(x.shape[:-1], bool)
    head, tail = x[..., : n_times // 8], x[..., n_times // 2 :]
    found = _spread(head) > _CLEAR_DECAY * np.abs(_spread(tail))
    if found.any():
        rest = tail[found].mean(axis=1, keepdims=True)
        head, tail = (squared_modulus(part[found] - rest) for part in (head, tail))
        loudest = np.maximum(np.median(head, axis=1), np.median(head[:, :8], axis=1))
        found[found] = loudest > _CLEAR_DECAY * np.median(tail, axis=1)
    return found


def spiky(x: Array) -> Array:
    """Tell in which rows a few samples hold more than half of the power."""
    power, n_times = squared_modulus(x), x.shape[-1]
    few, total = math.ceil(_FEW * n_times), power.sum(axis=-1)
    found = (2 * few * power.max(axis=-1) > total) & (n_times >= _MIN_LENGTH)
    found[found] = 2 * np.partition(power[found], -few)[:, -few:].sum(axis=1) > total[found]
    return found


def mismatches_of(x: Array, *, robust: bool) -> Mismatches:
    decays = decaying(x)
    return DECAY.times(decays.sum()) + SPIKES.times(0 if robust else (spiky(x) & ~decays).sum())
