"""The transform: one pole of prewhitening, and at each frequency the lightest taper that holds.

A light taper lets every sample count alike, but leaks. Its leak is predicted from what it shows,
and where that would matter Hann's taper takes over, and then the cube of Hann's.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._numerics.bins import Bins
from ..._numerics.fourier import (
    FAINTEST_SINGLE,
    SILENCE,
    energy,
    single,
    squared_modulus,
    transform,
)
from ..._numerics.runs import count_runs, ramped, since_gap, typical_run
from ..._numerics.typing import Array

# The share of a run over which each end fades, and the power to which that fade is raised.
_TAPERS = (0.04, 1), (0.5, 1), (0.5, 3)
# Power that moves further than this many bins counts as leakage.
_MAIN_LOBE = 3
# A taper starts to give way where its leak is this share of the level, and has gone at twice that.
_HARMFUL = 0.1
# Power is kept to 260 dB under its top, which leaves it finite in logs and in single precision.
_DEPTH = 1e-26


class Sums(NamedTuple):
    """The Fourier sums of filtered rows, each bin's under the taper that counts most there."""

    values: Array
    pole: Array
    """Each row's filter, as a column."""
    white: Array
    """The filtered rows."""
    valid: Array | None
    """Which of their samples count, if they have gaps; otherwise all do from the `first`."""
    first: int

    def under_hann(self, rows: Array, bins: Bins) -> Array:
        """Return the sums of these rows under Hann's taper alone, on bins as fine or finer."""
        n_times = self.white.shape[1]
        cells = Bins(n_times, bins.is_complex).coarser
        if self.valid is None:
            taper = _whole_taper(n_times, self.first, cells, 1)
        else:
            taper = _taper(self.valid[rows], cells, 1)
        return _fourier_sums(self.white[rows], single(taper.weights), bins)


def filter_gain(pole: Array | float, cycles: Array) -> Array:
    """Return the prewhitening filter's gain in power, in a form that keeps its digits near 0 Hz."""
    gain = 4 * pole * np.sin(np.pi * cycles) ** 2
    gain += (1 - pole) ** 2
    return gain


class _Taper(NamedTuple):
    """Has one row for all signals, or with gaps, one for each."""

    weights: Array
    """Of unit energy."""
    length: Array
    """The number of samples that it is worth, as a column."""
    sidelobes: Array
    """The lag window of what it leaks, between cells of two bins."""


def _taper(valid: Array, cells: Bins, number: int) -> _Taper:
    """Return a taper that rises and falls on each run of `valid` samples."""
    share, exponent = _TAPERS[number]
    run = typical_run(valid)
    ramp = np.maximum(share * run, 1)
    weights = ramped(valid, ramp)
    for _ in range(exponent // 2):
        weights *= weights * weights
    size = energy(weights)[:, None] + SILENCE
    weights /= np.sqrt(size)

    # An edge leaks as the inverse square of the distance, and a ramp steepens that by four powers.
    # The light taper is credited with two: the ends of a sweep hold more than their share.
    distance = np.arange(cells.n_fft // 2 + 1) / cells.n_fft
    kernel = 2 * count_runs(valid)[:, None] / size * (distance * run > _MAIN_LOBE)
    kernel /= (2 * np.pi * distance) ** 2 + SILENCE
    kernel /= (1 + (2 * ramp * distance) ** 2) ** min(number + 1, 2)
    sidelobes = fft.irfft(kernel, cells.n_fft)[:, : cells.n_lags]
    return _Taper(
        weights, 1 / energy(weights * weights)[:, None].clip(1 / valid.shape[1]), sidelobes
    )


@lru_cache(maxsize=6)
def _whole_taper(n_times: int, first: int, cells: Bins, number: int) -> _Taper:
    return _taper(np.arange(n_times)[None] >= first, cells, number)


def _fourier_sums(white: Array, weights: Array, bins: Bins) -> Array:
    """Transform `white` under a taper, less the mean that the taper sees."""
    mean = np.vecdot(weights, white) / (weights.sum(axis=1) + SILENCE)
    tapered = white - mean[:, None]
    tapered *= weights
    sums = transform(tapered, bins.n_fft)
    return single(np.roll(sums, -1, axis=1) if bins.is_complex else sums[:, 1:])


def _leaking(power: Array, sidelobes: Array, bins: Bins) -> Array:
    """Return how far, from 0 to 1, the taper that gave this `power` must give way in each bin."""
    cells = bins.coarser
    power = bins.halve(power)
    leak = np.abs(single(cells.windowed(power.astype(float), sidelobes)))
    # A geometric mean, so that a peak does not raise the level beside it.
    leak /= np.exp(cells.blur(np.log(power), 1, 1, 2, 4))
    closed = np.zeros((len(leak), cells.size + 6 * (1 + cells.is_complex)), np.float32)
    closed[:, 6 : 6 + cells.size] = (leak / _HARMFUL - 1).clip(0, 1)
    # A tone's lobe needs the taper of its skirts, or its bins would not add up to its power.
    # A trend has no such lobe, and would lose its power under a heavy taper, so 0 Hz is left open.
    closed = cells.swept(np.minimum, cells.swept(np.maximum, closed, 1, 2, 3), 1, 2, 3)
    return bins.double(closed[:, 6 : 6 + cells.size])


def leak_free(
    x: Array, observed: Array | None, bins: Bins, *, prewhiten: bool
) -> tuple[Array, Array, Sums]:
    """Transform `x`, (n_rows, n_times), which has no mean and is zero where not `observed`.

    Returns the two-sided density on the `bins`; the independent values that each bin adds to a wide
    average of a steady signal; and the Fourier sums.
    """
    n_times = x.shape[1]
    # 1. The first lag's correlation is filtered out, which uses up the first sample of each run.
    first = int(prewhiten and n_times > 2 * np.pi)
    valid = None if observed is None else since_gap(observed) > first
    size = energy(x) if valid is None else np.vecdot(valid, squared_modulus(x))
    pole = (np.vecdot(x[:, :-1], x[:, 1:]).real / (size + SILENCE)).clip(-1, 1)[:, None]
    notch = 2 * np.pi / (n_times if valid is None else typical_run(valid))
    # Its notch is no narrower than a run resolves, nor than the lobe of a tone at Nyquist.
    pole *= first * np.maximum(1 - notch * np.where(pole < 0, 2 * _MAIN_LOBE, 1), 0)
    white = np.empty_like(x)
    white[:, 0] = x[:, 0]
    np.multiply(x[:, :-1], -pole, out=white[:, 1:])
    white[:, 1:] += x[:, 1:]
    filtered = single(white)

    # 2. Each taper keeps the bins into which it does not leak, and leaves the rest to the next.
    rows = np.arange(len(x))
    for number in range(len(_TAPERS)):
        if valid is None:
            taper = _whole_taper(n_times, first, bins.coarser, number)
        else:
            taper = _taper(valid[rows], bins.coarser, number)
        sums = _fourier_sums(white, taper.weights, bins)
        seen = squared_modulus(sums)
        seen += _DEPTH * seen.max(axis=1, keepdims=True) + FAINTEST_SINGLE
        if bins.is_complex:
            # 0 Hz held the mean.
            seen[:, -1] = (seen[:, 0] + seen[:, -2]) / 2
        share = single(taper.length / bins.n_fft)
        passed = 0.0 if number == len(_TAPERS) - 1 else _leaking(seen, taper.sidelobes, bins)
        if number == 0:
            left = np.ones(seen.shape, np.float32)
            power, dof, coefficients = (1 - passed) * seen, (1 - passed) * share, sums
        else:
            weight = left * (1 - passed)
            power[rows] += weight * seen
            dof[rows] += weight * share
            coefficients[rows] = np.where(left > 0.5, sums, coefficients[rows])
        left *= passed
        if not (leaky := left.any(axis=1)).any():
            break
        rows, white, left = rows[leaky], white[leaky], left[leaky]

    if not bins.is_complex and bins.n_fft % 2 == 0:
        # The sum at Nyquist is real.
        dof[:, -1] /= 2

    # 3. The filter is divided out.
    power = power / filter_gain(pole, bins.cycles)
    return power, dof, Sums(coefficients, pole, filtered, valid, first)
