"""Telling repeats of one test from separate inputs and outputs."""

import numpy as np

from ..._numerics.fourier import SILENCE, single, squared_modulus, transform
from ..._numerics.typing import Array
from ..._stages.fourier import detrended

# The share of what chance leaves that one response must explain.
_PLAINLY = 0.7
_DEVIATIONS = 3.0


def are_repeats(x: Array, y: Array) -> bool:
    """Tell whether one and the same response leads from each row of `x` to that row of `y`."""
    if len(x) != len(y) or len(x) < 2:
        return False
    x, y = (
        transform(single(detrended(each, None, linear=True)), each.shape[-1]) for each in (x, y)
    )
    inputs, outputs = (squared_modulus(each).sum(axis=0, dtype=float) for each in (x, y))
    coherence = squared_modulus((x.conj() * y).sum(axis=0)) / (inputs * outputs + SILENCE)
    excess = (len(x) * coherence - 1) / (len(x) - 1)
    # A few loud bins could agree by chance, so the plain mean must stand out too.
    is_significant = excess.mean() * np.sqrt(len(excess)) * (len(x) - 1) > _DEVIATIONS
    return bool(is_significant and excess @ outputs > _PLAINLY * outputs.sum())
