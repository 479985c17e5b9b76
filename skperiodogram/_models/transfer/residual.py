"""The check against the data: where does the residual still hold a response?"""

import numpy as np
from scipy import special

from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.nodes import gathered, in_blocks, pair_positions
from ..._numerics.typing import Array
from .sums import FINEST, products

# The lags that are looked at, in steps of a cell's resolution.
_LAGS = np.arange(-2, 6)
# So many cells of each level are asked for by chance. That only costs time.
_FALSE_ALARMS = 0.02


def _with_neighbour(first: Array, second: Array) -> Array:
    """Add each block's share to the cells before and after it; blocks run along the last axis."""
    total = np.zeros((*first.shape[:-1], first.shape[-1] + 1), first.dtype)
    total[..., 1:] = first
    total[..., :-1] += second
    return total


def unexplained_cells(
    x: Array, residual: Array, noise: Array, widths: list[int]
) -> dict[int, Array]:
    """Mark the cells of each width in which an input drives the residual, at lags in reach."""
    precision = 1 / noise.clip(SILENCE**0.25)
    drive = in_blocks(products(x, residual) * precision, FINEST)
    variance = in_blocks(squared_modulus(x).sum(axis=1)[:, None] * precision, FINEST).sum(axis=-1)
    asked = {}
    for width in widths[1:]:
        drive = gathered(drive, width)
        variance = in_blocks(variance, 2).sum(axis=-1)
        phasors = np.exp(2j * np.pi * np.outer(pair_positions(width), _LAGS))
        taps = _with_neighbour(*((drive @ half).mT for half in np.split(phasors, 2)))
        scores = squared_modulus(taps).sum(axis=-2) / (
            _with_neighbour(variance, variance) + SILENCE
        )
        asked[width] = scores.max(axis=(0, 1)) > special.gammainccinv(
            len(_LAGS), _FALSE_ALARMS / scores.size
        )
    return asked
