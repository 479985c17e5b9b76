"""Echoes: relations at a few long lags, which ripple along the axis too fast for the cells."""

import numpy as np
from scipy import fft, ndimage

from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.matrices import adjoint, diagonal
from ..._numerics.typing import Array
from .periodogram import Counts

# Nats by which a lag must beat the highest that chance gives.
_MARGIN = 5.0
# A lag is compared with so many about it.
_NEIGHBOURS = 257
# Slower ripples are left to the cells. Faster ones, in cells, come from a signal that repeats.
_SHORTEST_LAG = 32
_SHORTEST_RIPPLE = 8


def echo_factor(white: Array, counts: Counts) -> Array | None:
    """Return the Cholesky factor of a step of Fisher's scoring, at the lags that stand out.

    `white` are whitened sums. None means that no such step makes them clearly likelier.
    """
    n_cells, size, _ = white.shape
    weights = counts.values[0]
    rows, columns = np.tril_indices(size)
    residual = white[:, rows, columns] - weights[:, None] * (rows == columns)
    lags = fft.fft(residual.T, fft.next_fast_len(2 * n_cells))
    power = squared_modulus(lags)
    threshold = np.log(n_cells * size**2) + _MARGIN
    clear = power > threshold * counts.inflation * weights.sum()
    rates = np.abs(fft.fftfreq(lags.shape[1]))
    clear &= (rates * len(rates) > _SHORTEST_LAG) & (rates * _SHORTEST_RIPPLE < 1)
    # A tone or a narrow rhythm raises many lags alike.
    for pair in np.flatnonzero(clear.any(axis=1)):
        logs = ndimage.uniform_filter1d(np.log(power[pair] + SILENCE), _NEIGHBOURS, mode="wrap")
        clear[pair] &= power[pair] > threshold * np.exp(logs + np.euler_gamma)
    if not clear[rows != columns].any():
        return None

    factor = np.zeros_like(white)
    factor[:, rows, columns] = fft.ifft(lags * clear)[:, :n_cells].T / weights.mean()
    logs = diagonal(factor).clip(-1, 1)
    factor[:, range(size), range(size)] = np.exp(logs / 2)
    inverse = np.linalg.inv(factor)
    gain = diagonal(white - inverse @ white @ adjoint(inverse)).sum() - weights @ logs.sum(axis=1)
    return factor if gain > threshold * counts.inflation else None
