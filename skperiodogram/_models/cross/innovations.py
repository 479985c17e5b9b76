"""Transforms of several channels that leak neither across frequencies nor across channels.

At a coherence of 0.999, what the record's ends cut off is more than the noise. A vector
autoregression makes the channels white and independent, so that the cut has nothing to leak.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from ..._numerics.circle import Circle, adjoint, matrix_power
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.runs import count_runs, since_gap, typical_run
from ..._numerics.typing import Array
from ..._stages.fourier import apply_weights, filtered, fit_filter, prewhiten, run_ramps, started

_MAX_ORDER = 24
# Of all the channels' past samples together.
_MAX_REGRESSORS = 192
_SAMPLES_PER_REGRESSOR = 12
# Deviance that each coefficient must gain.
_COST = 3.0
# Independent noise at -120 dB keeps duplicated channels apart.
_LOADING = 1e-12
_STRETCH = 32
_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Innovations:
    values: Array
    """Weighted, and of unit power; in shape (n_channels, n_repeats, n_times)."""
    response: Array
    """From the channels to them, in shape (n_freqs, n_channels, n_channels)."""


def _products(x: Array, valid: Array, order: int) -> Array:
    """Return the sums of products of the channels at lags 1 to `order`, and last at lag 0."""
    repeats, times = np.nonzero(valid)
    lags = np.roll(np.arange(order + 1), -1)
    samples = np.moveaxis(x, 0, -1).copy()
    gram = 0.0
    step = _VALUES_AT_ONCE // (len(x) * len(lags)) + 1
    for at in range(0, len(times), step):
        rows = samples[repeats[at : at + step, None], times[at : at + step, None] - lags]
        rows = rows.reshape(len(rows), -1)
        gram = gram + adjoint(rows) @ rows
    return gram / len(times) + _LOADING * np.eye(len(x) * len(lags))


def _autoregression(x: Array, observed: Array) -> tuple[Array, Array]:
    """Return the filter's matrices, lag after lag, and its output's covariance."""
    size = len(x)
    count = observed.sum()
    most = min(_MAX_ORDER, _MAX_REGRESSORS // size, count // (_SAMPLES_PER_REGRESSOR * size))
    most = int(min(most, typical_run(observed).max() // 8))
    valid = since_gap(observed) > most
    factor = linalg.cholesky(_products(x, valid, most))
    # Each order explains one more block of the last columns.
    rests = [
        adjoint(each) @ each
        for each in (factor[order * size :, -size:] for order in range(most + 1))
    ]
    spent = size**2 * np.arange(most + 1)
    # Bursts leave fewer samples that count.
    loudness = ndimage.uniform_filter1d(squared_modulus(x).sum(axis=0), _STRETCH)[valid]
    deviances = loudness.sum() ** 2 / energy(loudness) * np.linalg.slogdet(rests)[1]
    order = int(np.argmin(deviances + _COST * spent))
    past = slice(order * size)
    weights = (
        linalg.solve_triangular(factor[past, past], factor[past, -size:])
        if order
        else np.zeros((0, size))
    )
    taps = np.concatenate([np.eye(size)[None], -weights.reshape(order, size, size).mT])
    return taps, rests[order].T


def innovations_of(x: Array, observed: Array, circle: Circle) -> Innovations:
    """Whiten `x`, of shape (n_channels, n_repeats, n_times); all channels share one mask."""
    n_times = x.shape[-1]
    # One filter for all channels leaves their relations as they are.
    pooled = x.reshape(1, -1, n_times)
    masks = np.tile(observed, (len(x), 1))[None]
    _, common, order = fit_filter(pooled, None if observed.all() else masks)
    valid = started(order, n_times, observed[None])[0]
    x = filtered(pooled, common).reshape(x.shape) * valid
    sizes = np.sqrt(energy(x).sum(axis=1) / valid.sum())
    x /= sizes[:, None, None]

    taps, covariance = _autoregression(x, valid)
    taps = matrix_power(covariance, -0.5, _LOADING) @ taps
    white = np.zeros_like(x)
    valid = since_gap(valid) >= len(taps)
    for lag, matrix in enumerate(taps):
        white[..., lag:] += np.tensordot(matrix, x[..., : n_times - lag], 1)
    # With many channels the order is low, and each needs a filter of its own besides.
    white, valid, own = prewhiten(white * valid, valid)
    valid = valid.min(axis=0)
    weights = run_ramps(valid, count_runs(valid), valid.sum(axis=-1))
    white = apply_weights(white, weights)
    response = circle.to_freqs(own.T)[..., None] * circle.to_freqs(taps / sizes)
    response *= circle.to_freqs(common[0])[:, None, None]
    return Innovations(white / np.sqrt(energy(weights).sum()), response)
