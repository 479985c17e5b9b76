"""Fourier sums at arbitrary frequencies, in cycles per sample.

Writing ``n = a * B + b`` splits ``exp(2i pi f n)`` into two factors of about ``sqrt(N)`` values
each, so exact sums become matrix products and no N-by-frequencies table is ever built.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import fft

from .typing import Array

# The PSD of a row without any power: zero for every purpose, and still finite in dB.
SILENCE = np.finfo(float).tiny
# Below this share of a signal's power there is only the rounding of its samples.
FAINTEST = np.finfo(float).eps ** 2
# Phasors held at once: a few megabytes.
_PHASORS_AT_ONCE = 2**18
# Up to this many samples, a product with a table of phasors beats a padded FFT.
FEW_TAPS = 64
_TABLE_COLUMNS = 1024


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
    """Return the first powers of `base`, by doubling: far quicker than as many exponentials."""
    # With the exponent first, each product is one long run.
    powers = np.empty((count, *base.shape), complex)
    powers[0] = 1
    done = 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], base, out=powers[done : done + more])
        done = done + more
        base = base * base
    return powers.transpose(*range(1, base.ndim), 0, base.ndim)


def _phasors(freqs: Array, n_times: int, sign: int) -> tuple[Array, Array]:
    """Return the slow and the fast factor, of shapes (..., A, n_freqs) and (..., B, n_freqs)."""
    stride = isqrt(n_times - 1) + 1
    angles = sign * 2j * np.pi * freqs
    return _powers(np.exp(stride * angles), -(-n_times // stride)), _powers(np.exp(angles), stride)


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
        slow, fast = _phasors(freqs[..., start : start + step], n_times, -1)
        inner = folded @ fast if np.iscomplexobj(x) else (folded @ fast.view(float)).view(complex)
        sums.append(np.einsum("...af,...af->...f", inner, slow))
    return np.concatenate(sums, axis=-1)


def sinusoids(amplitudes: Array, freqs: Array, n_times: int, *, real: bool) -> Array:
    """Return ``sum_l a_l exp(2i pi f_l n)``, or its real part."""
    slow, fast = _phasors(freqs, n_times, 1)
    slow = np.multiply(slow, amplitudes[..., None, :], order="C")
    if real:
        slow = slow.view(float)
        fast = fast.conj().view(float)
    folded = slow @ fast.swapaxes(-1, -2)
    return folded.reshape(*folded.shape[:-2], -1)[..., :n_times]


@lru_cache(maxsize=8)
def _table(size: int, count: int, offset: float) -> Array:
    return np.exp(-2j * np.pi / size * np.outer(np.arange(FEW_TAPS), np.arange(count) + offset))


def short_transform(taps: Array, size: int, count: int, offset: float = 0.0) -> Array:
    """Return the transform of a few `taps` at ``(k + offset) / size``, for `count` values of k."""
    n_taps = taps.shape[-1]
    width = min(count, _TABLE_COLUMNS)
    table = _table(size, width, offset)[:n_taps]
    rows = taps.reshape(-1, n_taps)
    if width < count:
        shifts = np.outer(np.arange(0, count, width), np.arange(n_taps)) / size
        rows = (rows[:, None] * np.exp(-2j * np.pi * shifts)).reshape(-1, n_taps)
    sums = rows @ table if np.iscomplexobj(rows) else (rows @ table.view(float)).view(complex)
    return sums.reshape(*taps.shape[:-1], -1)[..., :count]


def first_lags(spectrum: Array, size: int, count: int) -> Array:
    """Return the start of the inverse transform of a real `spectrum`, or of its first half."""
    width = spectrum.shape[-1]
    if width > _TABLE_COLUMNS:
        return (fft.ifft(spectrum) if width == size else fft.irfft(spectrum, size))[:, :count]
    table = _table(size, width, 0.0)[:count].T / size
    if width == size:
        return spectrum @ table.conj()
    table[1:-1] *= 2
    return spectrum @ table.real.copy()


def single(x: Array) -> Array:
    """Return `x` in single precision, whose 140 dB are ample once a signal is whitened."""
    return x.astype(np.complex64 if np.iscomplexobj(x) else np.float32, copy=False)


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
