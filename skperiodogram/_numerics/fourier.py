"""Fourier sums at arbitrary frequencies, in cycles per sample.

Writing ``n = a * B + b`` splits ``exp(2i pi f n)`` into two factors of about ``sqrt(N)`` values
each, so exact sums become matrix products and no N-by-frequencies table is ever built.
"""

from math import isqrt

import numpy as np

from .typing import Array

# The PSD of a row without any power: zero for every purpose, and still finite in dB.
SILENCE = np.finfo(float).tiny
# Below this share of a signal's power there is only the rounding of its samples.
FAINTEST = np.finfo(float).eps ** 2
# Phasors held at once: a few megabytes.
_PHASORS_AT_ONCE = 2**18


def squared_modulus(values: Array) -> Array:
    if not np.iscomplexobj(values):
        return values * values
    power = values.real**2
    power += values.imag**2
    return power


def energy(x: Array) -> Array:
    """Return the sum of squared moduli over the last axis, without any temporary array."""
    return np.vecdot(x, x).real


def _powers(base: Array, count: int) -> Array:
    """Return the first powers of `base`, by doubling: far quicker than as many exponentials."""
    powers, done = np.ones((*base.shape[:-1], count, base.shape[-1]), complex), 1
    factor = base[..., None, :]
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[..., :more, :], factor, out=powers[..., done : done + more, :])
        done, factor = done + more, factor * factor
    return powers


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
        sums.append((inner * slow).sum(axis=-2))
    return np.concatenate(sums, axis=-1)


def sinusoids(amplitudes: Array, freqs: Array, n_times: int, *, real: bool) -> Array:
    """Return ``sum_l a_l exp(2i pi f_l n)``, or its real part."""
    slow, fast = _phasors(freqs, n_times, 1)
    slow = np.multiply(slow, amplitudes[..., None, :], order="C")
    if real:
        slow, fast = slow.view(float), fast.conj().view(float)
    folded = slow @ fast.swapaxes(-1, -2)
    return folded.reshape(*folded.shape[:-2], -1)[..., :n_times]
