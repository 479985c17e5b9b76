"""Fourier sums of uneven samples on a long, even grid of frequencies, and their peaks."""

from itertools import pairwise
from math import isqrt

import numpy as np
from scipy import fft, special

from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from .noise import Whitened

# The scan has this many points across a peak, and adds up so many harmonics.
OVERSAMPLING = 5
_SCANNED = 3
# The curve that is kept has the highest point of each of so many stretches.
_KEPT = 8192
_FEWEST_FOR_LEVEL = 100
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
    size = fft.next_fast_len(2 * count + _TAPS)
    middle = count // 2
    places = times % 1 * size
    values = values * np.exp(-2j * np.pi * (middle * times % 1))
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


def _levels(power: Array, first: int) -> tuple[Array, Array]:
    """Return places an octave apart, and the noise's level there, which the weights only guess."""
    edges = np.unique(
        np.r_[0, max(first, _FEWEST_FOR_LEVEL) * (2 ** np.arange(1, 24) - 1)].clip(0, len(power))
    )
    medians = [np.median(power[start:stop]) for start, stop in pairwise(edges)]
    return (edges[1:] + edges[:-1]) / 2, np.array(medians) / np.log(2)


def peaks(
    times: Array, data: Whitened, low: float, high: float, count: int
) -> tuple[Array, tuple[Array, Array]]:
    """Return the best peaks of one harmonic and of several, and a curve to draw."""
    step = min(1 / (OVERSAMPLING * times[-1]), (high - low) / 8)
    first = int(np.ceil(low / step))
    last = int(high / step) + 1
    weighted = data.noise.weigh(data.y)
    power = squared_modulus(scan(times, weighted, step, _SCANNED * last))
    if data.noise.red:
        # The weights leave less at low frequencies, as the noise's spectrum says.
        rates = 2 * np.pi * data.noise.memory * step * np.arange(len(power), dtype=np.float32)
        density = 2 * data.noise.red * data.noise.memory * len(times) / times[-1] / (1 + rates**2)
        power *= 1 + np.minimum(
            density / (np.median(data.noise.variances) + 1e-3 * data.noise.red), len(times)
        )
    power /= weighted @ weighted + 1e-30
    found = []
    one = power[first:last]
    several = np.sum([power[k * first :: k][: len(one)] for k in range(1, _SCANNED + 1)], axis=0)
    for curve in (one, several):
        padded = np.concatenate([curve[1:2], curve, curve[-2:-1]])
        tops = np.flatnonzero((curve >= padded[:-2]) & (curve >= padded[2:]))
        tops = tops[np.argpartition(-curve[tops], min(count // 2, len(tops) - 1))[: count // 2]]
        left, middle, right = (padded[tops + shift] for shift in range(3))
        found.append(
            step * (first + tops + (right - left) / (4 * middle - 2 * left - 2 * right + 1e-30))
        )
    starts = (
        np.unique(np.geomspace(first, last, _KEPT, endpoint=False).astype(int).clip(first)) - first
    )
    heights = np.maximum.reduceat(one, starts)
    tops = np.flatnonzero(one == heights.repeat(np.diff(starts, append=len(one))))
    if data.noise.red:
        heights = heights / np.interp(starts, *_levels(one, first)).clip(1)
    return np.concatenate(found), (step * (first + tops[np.searchsorted(tops, starts)]), heights)


def distinct(
    freqs: Array, span: float, low: float, high: float, widths: Array | float = 0.0
) -> Array:
    """Return the indices of those in the range, without any that repeats an earlier one's peak.

    Signals that wander have peaks of these `widths`.
    """
    reach = 0.2 / span + np.maximum.outer(widths, widths)
    repeats = np.tril(np.abs(freqs[:, None] - freqs) < reach, -1).any(axis=1)
    return np.flatnonzero(~repeats & (freqs >= low) & (freqs <= high))
