"""Removal of sinusoids whose frequencies are known."""

import numpy as np

from ..._numerics.fourier import fourier_sums, sinusoids
from ..._numerics.runs import hann, typical_run
from ..._numerics.typing import Array

# Through Hann's taper, neighbours and mirror images barely overlap, so a few passes part them.
_PASSES = 6


def without_tones(x: Array, observed: Array, freqs: Array) -> Array:
    """Return `x`, (n_repeats, n_times) and zero in its gaps, without sinusoids of these `freqs`."""
    if not freqs.size:
        return x
    n_times = x.shape[-1]
    real = not np.iscomplexobj(x)
    taper = hann(n_times, observed)
    taper = taper / taper.sum(axis=-1, keepdims=True).clip(1)
    gains = np.where(real & (np.abs(freqs) < 0.5), 2.0, 1.0)
    # Tones that overlap share a step, or together they would overshoot.
    lobe = 2 / typical_run(observed).mean()
    gains /= np.clip(1 - np.abs(freqs[:, None] - freqs) / lobe, 0, None).sum(axis=1)
    for _ in range(_PASSES):
        x = (
            x
            - sinusoids(gains * fourier_sums(x * taper, freqs), freqs, n_times, real=real)
            * observed
        )
    return x
