"""Conditioning of a smooth spectrum on the signal's total power."""

import numpy as np

from .typing import Array

_NEWTON_STEPS = 3
_MAX_STEP = 1.5


def tilt_of(log_psd: Array, variance: Array) -> Array:
    """Return the direction in which to move: where the spectrum is both high and uncertain."""
    tilt = np.exp(log_psd - log_psd.max(axis=1, keepdims=True))
    tilt *= variance
    tilt /= tilt.max(axis=1, keepdims=True)
    return tilt


def tilt_strength(log_psd: Array, tilt: Array, weights: Array, power: Array) -> Array:
    """Return about the ``a`` for which ``exp(log_psd + a * tilt) @ weights`` is `power`."""
    shares = np.exp(log_psd)
    shares *= weights.astype(shares.dtype)
    target, strength = np.log(power).astype(shares.dtype), np.zeros(power.shape, shares.dtype)
    for index in range(_NEWTON_STEPS):
        tilted = shares * np.exp(strength * tilt) if index else shares
        total = tilted.sum(axis=1, keepdims=True)
        slope = (tilted * tilt).sum(axis=1, keepdims=True) / total
        strength += np.clip((target - np.log(total)) / slope, -_MAX_STEP, _MAX_STEP)
    return strength
