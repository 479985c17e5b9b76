"""Removal of a constant or a straight line, fitted to the samples that exist."""

import numpy as np

from .fourier import energy
from .typing import Array

# What is left of a perfect constant or ramp, relative to its size.
_ROUNDING = 4 * np.finfo(float).eps


def detrended(x: Array, observed: Array | None, *, linear: bool) -> Array:
    """Return a copy of `x` without its trend; a row that is all trend becomes exactly zero."""
    n_times = x.shape[-1]
    count = n_times if observed is None else observed.sum(axis=-1, keepdims=True)

    def centred(values: Array, out: Array | None = None) -> Array:
        values = np.subtract(values, values.sum(axis=-1, keepdims=True) / count, out=out)
        return values if observed is None else np.multiply(values, observed, out=values)

    residual = centred(x)
    # The second pass removes the rounding error of a large offset.
    centred(residual, out=residual)
    if linear:
        time = centred(np.arange(n_times) * (1.0 if observed is None else observed))
        spread = np.maximum((time * time).sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        for _ in range(2):
            residual -= time * ((residual * time).sum(axis=-1, keepdims=True) / spread)
    residual[energy(residual) <= _ROUNDING**2 * energy(x)] = 0
    return residual
