"""What a signal's power over time says: where it starts, and whether it decays."""

from typing import Any

import numpy as np

from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array

# A transient starts at the first sample with half the peak amplitude, provided that the power
# before is this much lower than the power after.
_ONSET_POWER = 0.25
_ONSET_CONTRAST = 8.0
_ONSET_LOOKAHEAD = 8
# Log-likelihood, over the envelope's own scatter, that a decay must gain on a flat envelope.
_DECAY_EVIDENCE = 7.0
# A window fitted to a smaller fall in power would take nearly the whole signal for noise.
_SMALLEST_FALL = 1.25
# The scatter is measured over this many stretches of the record.
_STRETCHES = 16


def onsets(x: Array) -> Array:
    """Return the sample at which each row starts; 0 unless a quiet stretch comes first."""
    power = squared_modulus(x)
    start = (power >= _ONSET_POWER * power.max(axis=1, keepdims=True)).argmax(axis=1)
    rows = np.arange(len(x))
    energy = np.cumsum(power, axis=1)
    before = energy[rows, start] - power[rows, start]
    end = np.minimum(start + _ONSET_LOOKAHEAD, x.shape[1])
    after = (energy[rows, end - 1] - before) / (end - start)
    quiet = (_ONSET_CONTRAST * before < after * start) & (start < x.shape[1] - 1)
    return np.where(quiet, start, 0)


def decay_is_real(
    sums: Array, counts: Array, variance: Array, exponent: float, share: Any
) -> Array:
    """Tell for each row of grouped squares whether the fitted `variance` beats a flat envelope.

    The envelope of coloured noise wanders far more than the model's independent samples allow, so
    the gain is measured against the scatter that the fit leaves. The squares vary with only a
    `share` of the noise, which is what the least scatter and the least fall are relative to.
    """
    if not sums.shape[1]:
        return np.zeros(len(sums), bool)
    tiny = np.finfo(float).tiny
    counts = np.broadcast_to(counts, sums.shape)
    total = np.maximum(counts.sum(axis=1), 1)
    noise = (sums / variance).sum(axis=1) / total + tiny
    flat = sums.sum(axis=1) / total + tiny
    gain = total * (np.log(flat) - np.log(noise)) - (counts * np.log(variance)).sum(axis=1)

    ends = np.cumsum(counts.max(axis=0))
    starts = np.unique(np.searchsorted(ends, np.arange(_STRETCHES) / _STRETCHES * ends[-1]))
    sizes = np.add.reduceat(counts, starts, axis=1)
    ratio = np.add.reduceat(sums / variance, starts, axis=1) / noise[:, None] / np.maximum(sizes, 1)
    # A stretch of near silence is no sign of a wandering envelope, so its deviance is capped.
    deviance = 2 * sizes * (ratio - 1 - np.log(np.maximum(ratio, np.exp(-2)))).clip(0)
    scatter = np.maximum((sizes * deviance).sum(axis=1) / total, share / exponent)
    fall = variance.max(axis=-1) / variance.min(axis=-1)
    return (
        (gain > _DECAY_EVIDENCE * scatter)
        & (fall > 1 + share * (_SMALLEST_FALL - 1))
        & sums.any(axis=1)
    )
