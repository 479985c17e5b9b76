"""Fourier sums of uneven samples on a long, even grid of frequencies."""

from math import isqrt

import numpy as np
from scipy import fft, special

from ..._numerics.typing import Array

# Up to this many samples, exact sums by a matrix product are quicker than an FFT.
_FEW_SAMPLES = 400
# A kernel of so many taps, on a grid twice as fine as needed, errs by a few parts in 10,000.
_TAPS = 5
_KAISER = 11.4


def _direct(times: Array, values: Array, count: int) -> Array:
    stride = isqrt(count) + 1
    slow, fast = (
        np.exp(1j * (-2 * np.pi * (np.outer(steps, times) % 1)).astype(np.float32))
        for steps in (np.arange(0, count, stride), np.arange(stride))
    )
    return ((slow * values.astype(np.complex64)) @ fast.T).ravel()[:count]


def _gridded(times: Array, values: Array, count: int) -> Array:
    size, middle = fft.next_fast_len(2 * count + _TAPS), count // 2
    places, values = times % 1 * size, values * np.exp(-2j * np.pi * (middle * times % 1))
    cells = np.ceil(places - _TAPS / 2).astype(int)[:, None] + np.arange(_TAPS)
    spread = values[:, None] * special.i0(
        _KAISER * np.sqrt((1 - (2 / _TAPS * (cells - places[:, None])) ** 2).clip(0))
    )
    grid = np.zeros(size, np.complex64)
    np.add.at(grid, cells.ravel() % size, spread.astype(np.complex64).ravel())
    steps = np.arange(count) - middle
    root = np.sqrt(_KAISER**2 - (np.pi * _TAPS / size * steps.astype(np.float32)) ** 2)
    return fft.fft(grid, overwrite_x=True)[steps] * (root / np.sinh(root) / _TAPS)


def scan(times: Array, values: Array, step: float, count: int) -> Array:
    """Return the sums of ``values * exp(-2i pi f times)`` at ``f = 0, step, ...``, roughly."""
    return (_direct if len(times) <= _FEW_SAMPLES else _gridded)(step * times, values, count)
