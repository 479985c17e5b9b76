"""Signs that a record is not what the stationary model describes."""

import numpy as np

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array

# A clear decay has this much more variance in its first eighth than in its second half.
_CLEAR_DECAY = 8.0
_MIN_LENGTH = 64


def clearly_decays(x: Array) -> Array:
    n_times = x.shape[-1]
    if n_times < _MIN_LENGTH:
        return np.zeros(x.shape[:-1], bool)
    head, tail = (
        energy(part) / part.shape[-1] - squared_modulus(part.mean(axis=-1))
        for part in (x[..., : n_times // 8], x[..., n_times // 2 :])
    )
    return head > _CLEAR_DECAY * np.abs(tail)
