"""The weights of the samples: short ramps at the ends of each run, or Hann's taper."""

import math

import numpy as np

from ..._numerics.fourier import FAINTEST_SINGLE
from ..._numerics.runs import count_runs, hann, ramped, rise
from ..._numerics.typing import Array
from .prewhitening import started

# Share of the record over which each end fades.
RAMP = 0.015


def run_ramps(valid: Array, n_runs: Array, n_samples: Array) -> Array:
    """Return weights, shaped like the mask `valid`, that fade at both ends of each of its runs.

    The ramps of a record's `n_runs` together take the same share of its `n_samples` as one would.
    """
    return ramped(valid, np.maximum(RAMP / n_runs.clip(1) * n_samples, 1)[..., None])


def ramp_weights(order: Array, n_times: int, observed: Array | None) -> Array:
    """Return weights (n_signals, 1 or n_repeats, n_times) for the output of prewhitening filters.

    They are 0 while a filter of this `order`, (n_signals, 1), starts up, and 1 between the ramps.
    """
    if observed is not None:
        valid = started(order, n_times, observed)
        return run_ramps(valid, count_runs(observed), observed.sum(axis=-1)).astype(np.float32)
    # The same, without a pass over the middle.
    ramp = max(RAMP * n_times, 1)
    weights = np.ones((len(order), 1, n_times), np.float32)
    count = np.arange(1, min(order.max() + math.ceil(ramp), n_times) + 1)
    weights[:, 0, : len(count)] = rise(count - order, ramp)
    weights[:, 0, ::-1][:, : len(count)] *= rise(count, ramp)
    return weights


def hann_weights(order: Array, n_times: int, observed: Array | None) -> Array:
    """Return Hann's taper over the filter's valid outputs."""
    if observed is not None:
        return hann(n_times, started(order, n_times, observed))
    angles = (np.arange(n_times) + 0.5 - order).clip(0) * (np.pi / (n_times - order))
    return np.sin(angles.astype(np.float32))[:, None] ** 2


def apply_weights(innovations: Array, weights: Array) -> Array:
    """Apply the weights, and take out the mean that they see."""
    weighted = innovations * weights
    sums = np.maximum(weights.sum(axis=-1, keepdims=True), FAINTEST_SINGLE)
    weighted -= weights * (weighted.sum(axis=-1, keepdims=True) / sums)
    return weighted
