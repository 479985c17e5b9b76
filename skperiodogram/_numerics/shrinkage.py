"""What a penalty and its `alpha` imply for each coefficient."""

import numpy as np

from .typing import Array

# Bounds that keep the limits alpha -> 0 and e_n -> 0 finite.
_SMALLEST_ALPHA = 1e-100
_LARGEST_SNR = 1e200


def window_weights(penalty: Array, alpha: float | Array) -> Array:
    """Return ``1 / (1 + alpha * penalty)``; ``alpha = 0`` gives ones whatever the penalty."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.equal(alpha, 0), 1.0, 1 / (1 + alpha * penalty))


def marginal_variance(penalty: Array, alpha: float | Array) -> Array:
    """Return the variance of each coefficient in units of the noise's: ``1 + 1 / (alpha e)``."""
    with np.errstate(over="ignore"):
        return 1 + 1 / np.maximum(np.maximum(alpha, _SMALLEST_ALPHA) * penalty, 1 / _LARGEST_SNR)
