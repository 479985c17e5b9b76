"""Autoregressive fits, through their reflection coefficients."""

import numpy as np

from .axis import Axis
from .fourier import SILENCE
from .typing import Array

# Higher orders cost time, and the smoother finds what they would.
_MAX_ORDER = 48
_SAMPLES_PER_COEFFICIENT = 8
# White noise at -140 dB keeps the recursion stable in double precision.
_LOADING = 1e-14
# Minus the log prior of an order p is AIC's p, plus this times log(1 + p). So the first
# coefficients must gain as much as under BIC, and later ones about as much as under AIC.
_LOG_ORDER_COST = 8.0


def max_order(n_times: int) -> int:
    return min(n_times // _SAMPLES_PER_COEFFICIENT, _MAX_ORDER)


def levinson(autocovariance: Array) -> tuple[Array, Array]:
    """Return the reflection coefficients and the log prediction errors of each order, by row.

    Column 0 stands for order 0. The errors are relative to the signal's power.
    """
    # Schur's form of the recursion, with orders on the first axis so that slices are contiguous.
    forward = np.ascontiguousarray((autocovariance / autocovariance[:, :1].real).T)
    forward[0] = 1 + _LOADING
    backward = forward.copy()
    reflections = np.zeros_like(forward)
    with np.errstate(all="ignore"):
        for k in reflections[1:]:
            forward = forward[1:]
            backward = backward[:-1]
            np.divide(forward[0], backward[0], out=k)
            step = k * backward
            backward -= k.conj() * forward
            forward -= step
        reflections *= -1
        # Rounding ends the recursion for a perfectly predictable signal.
        reflections[~np.logical_and.accumulate(np.abs(reflections) < 1)] = 0
    return reflections.T, np.cumsum(np.log1p(-(np.abs(reflections.T) ** 2)), axis=1)


def burg(x: Array, lengths: Array, highest: Array) -> tuple[Array, Array]:
    """Return each row's filters up to its `highest` order, and their log prediction errors.

    Rows are zero beyond their `lengths`. Burg's method needs no taper, and its sums follow from the
    autocovariance and the two ends (K. Vos, "A Fast Implementation of Burg's Method", 2013).
    """
    size = highest.max() + 1
    n_times = x.shape[1]
    # Orders run along the first axis, so that slices are contiguous.
    sums = 2 * np.array([np.vecdot(x[:, : n_times - lag], x[:, lag:]) for lag in range(size)])
    head = x[:, :size].T.copy()
    tail = x[np.arange(len(x)), (lengths - 1 - np.arange(size)[:, None]).clip(0)]
    taps = np.zeros((size, size, len(x)), x.dtype)
    errors = np.ones((size, len(x)))
    taps[:, 0] = 1
    # The last row of the matrix of forward and backward products, and that matrix times the taps.
    last = np.zeros_like(head)
    product = np.zeros_like(head)
    product[0] = sums[0] * (1 + _LOADING) + SILENCE
    with np.errstate(all="ignore"):
        for order in range(1, size):
            old = taps[order - 1, :order]
            first = head[order - 1 :: -1]
            final = tail[order - 1 :: -1]
            product[:order] -= first.conj() * (first * old).sum(axis=0)
            product[:order] -= final * (final.conj() * old).sum(axis=0)
            last[1:order] = last[: order - 1] - head[order - 1] * head[: order - 1].conj()
            last[1:order] -= tail[: order - 1] * tail[order - 1].conj()
            last[0] = sums[order]
            product[order] = (last[:order] * old).sum(axis=0)
            k = -(old * product[order:0:-1]).sum(axis=0)
            k /= (old.conj() * product[:order]).sum(axis=0).real
            # Rounding ends the recursion for a perfectly predictable signal.
            highest = np.where(np.abs(k) < 1, highest, 0)
            k = np.where(order <= highest, k, 0)
            taps[order, 1 : order + 1] = taps[order - 1, 1 : order + 1] + k * old[::-1].conj()
            product[: order + 1] += k * product[order::-1].conj()
            errors[order] -= np.abs(k) ** 2
    return np.moveaxis(taps, -1, 0), np.cumsum(np.log(errors.T), axis=1)


def prediction_filter(reflections: Array) -> Array:
    """Return each row's filter ``1, a_1, ... a_p`` that turns the signal into its innovations."""
    order = np.flatnonzero(reflections.any(axis=0)).max(initial=0)
    taps = np.zeros((order + 1, len(reflections)), dtype=reflections.dtype)
    taps[0] = 1
    for index in range(1, order + 1):
        taps[1 : index + 1] += reflections[:, index] * taps[index - 1 :: -1].conj()
    return taps.T


def order_cost(order: Array, axis: Axis) -> Array:
    return axis.sides * (order + _LOG_ORDER_COST * np.log1p(order))


def autoregression(axis: Axis, periodogram: Array, precision: Array) -> tuple[Array, Array]:
    """Return the filter of an autoregression averaged over its order, and that order."""
    orders = np.arange(1 + max_order(2 * axis.n_lags))
    reflections, log_errors = levinson(axis.autocovariance(periodogram, len(orders)))
    scores = -axis.n_bins * precision * log_errors - order_cost(orders, axis)
    odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -60))
    # Each coefficient is shrunk by the probability that the order reaches it.
    inclusion = np.cumsum(odds[:, ::-1], axis=1)[:, ::-1] / odds.sum(axis=1, keepdims=True)
    inclusion[inclusion < 1e-3] = 0
    return prediction_filter(reflections * inclusion), inclusion[:, 1:].sum(axis=1, keepdims=True)
