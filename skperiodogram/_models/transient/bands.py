"""The envelope of a weak decay, measured in the bands where its lines are.

The noise of all other frequencies only blurs the envelope, so it is replaced by its mean power.
"""

import numpy as np
from scipy import fft

from ..._io.arrays import Block
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array

# An envelope is weak if it starts no higher than this, relative to its second half.
_WEAK = 3.0
# Shorter records have too few bins for a line to stand out where the samples do not.
_MIN_LENGTH = 128
_SHORTEST_DECAY = 16
# The probability that noise alone shows a line.
_FALSE_ALARM = 0.01
# A band reaches this many half-widths from its line, and then holds 95 % of it.
_REACH = 12


def _is_weak(power: Array, observed: Array | None) -> Array:
    n_times = power.shape[1]
    edges = np.r_[0, 2 ** np.arange(4, (n_times // 2).bit_length() - 1), n_times // 2]
    counts = (
        np.diff(edges, append=n_times)
        if observed is None
        else np.add.reduceat(observed, edges, axis=1, dtype=int)
    )
    means = np.add.reduceat(power, edges, axis=1) / np.maximum(counts, 1)
    return means.max(axis=1) < _WEAK * means[:, -1]


def _line_bands(x: Array, size: int) -> Array:
    """Return the bins near the lines that a matched filter finds, at any decay time."""
    time = np.arange(len(x))
    freqs = np.arange(size)
    decays = _SHORTEST_DECAY * 2.0 ** np.arange(np.log2(len(x) / _SHORTEST_DECAY))
    level = np.median(squared_modulus(fft.fft(x))) / len(x) / np.log(2)
    best = np.zeros(size)
    best_decay = np.zeros(size)
    for decay in decays:
        window = np.exp(-time / decay)
        height = squared_modulus(fft.fft(x * window, size)) / energy(window)
        best_decay[height > best] = decay
        best = np.maximum(best, height)
    peaks = (best > np.roll(best, 1)) & (best >= np.roll(best, -1))
    peaks &= best > level * np.log(size / _FALSE_ALARM)
    reach = np.ceil(_REACH * size / (2 * np.pi * best_decay[peaks])).astype(int)
    # Bands open and close along three turns of the circle.
    steps = np.bincount(
        np.r_[freqs[peaks] - reach, freqs[peaks] + reach + 1] + size,
        np.repeat([1, -1], len(reach)),
        3 * size,
    )
    return np.cumsum(steps).reshape(3, size).sum(axis=0) > 0


def envelope_power(block: Block) -> tuple[Array, Array]:
    """Return each row's power over time, and how much of the noise's scatter is left in it."""
    power = squared_modulus(block.values)
    shares = np.ones(len(block.values))
    n_times = power.shape[1]
    if n_times < _MIN_LENGTH:
        return power, shares
    size = fft.next_fast_len(2 * n_times)
    for row in np.flatnonzero(_is_weak(power, block.observed)):
        x = block.values[row] / np.sqrt(power[row].max())
        bands = _line_bands(x, size)
        if 0 < bands.mean() < 0.5:
            present = np.ones(n_times, bool) if block.observed is None else block.observed[row]
            inside = fft.ifft(fft.fft(block.values[row], size) * bands)[:n_times] * present
            outside = energy(block.values[row] - inside) / present.sum()
            power[row] = squared_modulus(inside) + outside * present
            # What lasts in the bands beats with their noise, which adds to the scatter.
            lasting = np.median(squared_modulus(inside[present][-present.sum() // 2 :])) / outside
            shares[row] = np.clip(2 * lasting, bands.mean(), 1)
    return power, shares
