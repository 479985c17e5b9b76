"""Fourier sums at arbitrary frequencies, in cycles per sample.

Writing ``n = a * B + b`` splits ``exp(2i pi f n)`` into two factors of about ``sqrt(N)`` values
each, so exact sums become matrix products and no N-by-frequencies table is ever built.
"""

from math import isqrt

import numpy as np
from scipy import fft

from .typing import Array

# The PSD of a row without any power: zero for every purpose, and still finite in dB.
SILENCE = np.finfo(float).tiny
# Below this share of a signal's power there is only the rounding of its samples.
FAINTEST = np.finfo(float).eps ** 2
# The same for single precision, where it only keeps logs and ratios finite.
FAINTEST_SINGLE = np.finfo(np.float32).tiny
# Range, in nepers below the highest bin, that single precision holds with room to spare.
DEPTH = 60.0
# Phasors held at once: a few megabytes.
_PHASORS_AT_ONCE = 2**18


def squared_modulus(values: Array) -> Array:
    if not np.iscomplexobj(values):
        return values * values
    # Squaring both parts in one contiguous pass is about twice as quick.
    if values.ndim and values.flags.c_contiguous and values.size > 4096:
        squares = np.square(values.view(values.real.dtype))
        return squares[..., ::2] + squares[..., 1::2]
    return values.real**2 + values.imag**2


def at_least(values: Array, floor: float) -> Array:
    """Raise `values` to the `floor`, in place; `np.maximum` takes four times as long."""
    return values.clip(floor, np.inf, out=values)


def energy(x: Array) -> Array:
    """Return the sum of squared moduli over the last axis, without any temporary array."""
    return np.vecdot(x, x).real


def _powers(base: Array, count: int) -> Array:
    """Return the first powers of `base` on a new first axis, by doubling, which is far quicker."""
    powers = np.empty((count, *base.shape), complex)
    powers[0] = 1
    done = 1
    while done < count:
        np.multiply(powers[: min(done, count - done)], base, out=powers[done : 2 * done])
        done *= 2
        base = base * base
    return powers


def _phasors(freqs: Array, n_times: int) -> tuple[Array, Array]:
    """Return the slow and the fast factor, of shapes (..., A, n_freqs) and (..., B, n_freqs)."""
    stride = isqrt(n_times - 1) + 1
    turns = np.multiply.outer([-stride, -1], freqs)
    powers = _powers(np.exp(2j * np.pi * turns), stride)
    slow, fast = powers.transpose(*range(1, powers.ndim - 1), 0, -1)
    return slow[..., : -(-n_times // stride), :], fast


def fourier_sums(x: Array, freqs: Array) -> Array:
    """Return ``sum_n x_n exp(-2i pi f n)``; the leading axes of `x` and `freqs` broadcast."""
    *leading, n_times = x.shape
    stride = isqrt(n_times - 1) + 1
    if n_times % stride:
        x = np.concatenate([x, np.zeros((*leading, -n_times % stride))], axis=-1)
    folded = x.reshape(*leading, -1, stride)
    step = max(_PHASORS_AT_ONCE // (x.size // stride), 16)
    sums = []
    for start in range(0, max(freqs.shape[-1], 1), step):
        slow, fast = _phasors(freqs[..., start : start + step], n_times)
        inner = folded @ fast if np.iscomplexobj(x) else (folded @ fast.view(float)).view(complex)
        sums.append(np.einsum("...af,...af->...f", inner, slow))
    return np.concatenate(sums, axis=-1)


def single(x: Array) -> Array:
    """Return `x` in single precision, whose 140 dB are ample once a signal is whitened."""
    return x.astype(np.complex64 if x.dtype.kind == "c" else np.float32, copy=False)


def transform(x: Array, size: int) -> Array:
    return fft.fft(x, size) if np.iscomplexobj(x) else fft.rfft(x, size)


def inverse(spectrum: Array, size: int, is_complex: bool) -> Array:
    return fft.ifft(spectrum, size) if is_complex else fft.irfft(spectrum, size)


def total_power(spectrum: Array) -> Array:
    """Add up the squared moduli of the repeats."""
    power = squared_modulus(spectrum)
    return power[:, 0] if power.shape[1] == 1 else power.sum(axis=1)


def total(weights: Array, shape: tuple[int, ...]) -> Array:
    """Return the sum over the repeats and times of `weights` broadcast to `shape`, as a column."""
    sums = weights.sum(axis=-1) * np.ones(shape[:2])
    sums = sums.sum(axis=1, keepdims=True)
    return np.maximum(sums, SILENCE)
