"""Prewhitening: the filter that makes signals white, so that their ends and gaps leak nothing.

Signals have the shape (n_signals, n_repeats, n_times), and repeats share one filter. `observed` is
None or a mask of that shape, outside which the signals are zero.
"""

import numpy as np

from ..._numerics.autoregression import levinson, max_order, prediction_filter
from ..._numerics.axis import half_grid_size
from ..._numerics.fourier import (
    SILENCE,
    inverse,
    total,
    total_power,
    transform,
)
from ..._numerics.runs import hann, since_gap, typical_run
from ..._numerics.typing import Array

# Deviance that a tap must gain: AIC's 2, and 1 for the sample that it costs.
_TAP_COST = 3.0
# Hann's taper leaves this share of the information.
HANN_EFFICIENCY = 18 / 35
# From this length, matrix products filter faster than FFTs do.
_LONG = 4096


def fit_filter(
    x: Array, observed: Array | None, most: float = np.inf
) -> tuple[Array, Array, Array]:
    """Fit an autoregression of at `most` this order, by Yule and Walker's equations under a taper.

    Returns the Hann periodogram, (n_signals, n_freqs), a two-sided density on the FFT's grid; the
    taps that whiten `x`, (n_signals, n_taps); and each filter's order, (n_signals, 1).
    """
    size = 2 * half_grid_size(x.shape[-1])
    taper = hann(x.shape[-1], observed)
    periodogram = total_power(transform(x * taper, size)) / total(taper**2, x.shape)
    n_times = x.shape[-1]
    count = np.full((len(x), 1), n_times)
    highest = np.full((len(x), 1), most)
    if observed is not None:
        count = observed.sum(axis=2).mean(axis=1, keepdims=True)
        run = typical_run(observed).max(axis=1)
        highest = np.minimum(highest, run // 4)
    # After the taper, the first lags barely wrap around.
    covariance = inverse(periodogram, size, np.iscomplexobj(x))[:, : 1 + max_order(n_times)]
    covariance[:, 0] += SILENCE
    reflections, log_errors = levinson(covariance)
    orders = np.arange(covariance.shape[1])
    deviance = count * HANN_EFFICIENCY * log_errors + _TAP_COST * orders
    order = np.where(orders <= highest, deviance, np.inf).argmin(axis=1)[:, None]
    return periodogram, prediction_filter(reflections * (orders <= order)), order


def _filtered_in_blocks(x: Array, taps: Array) -> Array:
    """Each block of the output is a Toeplitz product of the input's block and of the one before."""
    n_times = x.shape[-1]
    size = max_order(x.shape[-1])
    blocks = np.pad(x, ((0, 0), (0, 0), (size, -n_times % size))).reshape(*x.shape[:2], -1, size)
    lags = np.arange(size) - np.arange(-size, size)[:, None]
    matrix = np.pad(taps, ((0, 0), (0, 3 * size - taps.shape[1])))[:, None, lags]
    result = blocks[:, :, 1:] @ np.ascontiguousarray(matrix[:, :, size:])
    result += blocks[:, :, :-1] @ np.ascontiguousarray(matrix[:, :, :size])
    return result.reshape(*x.shape[:2], -1)[..., :n_times]


def filtered(x: Array, taps: Array) -> Array:
    """Convolve each signal with its row of `taps`; only the filter's start-up comes out wrong."""
    if x.shape[-1] >= _LONG:
        return _filtered_in_blocks(x, taps)
    size = 2 * half_grid_size(x.shape[-1])
    spectrum = transform(x, size)
    spectrum *= transform(taps.astype(np.result_type(x, taps)), size)[:, None]
    return inverse(spectrum, size, np.iscomplexobj(x))[..., : x.shape[-1]]


def started(order: Array, n_times: int, observed: Array | None) -> Array:
    """Return the mask of the outputs that rest on observed samples alone; `order` is a column."""
    count = np.arange(1, n_times + 1) if observed is None else since_gap(observed)
    return count > order[:, None]
