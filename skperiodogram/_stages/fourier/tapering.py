"""The transform: one pole of prewhitening, and at each frequency the lightest taper that holds.

A light taper lets every sample count alike, but leaks. Its leak is predicted from what it shows,
and where that would matter Hann's taper takes over, and then the cube of Hann's.
"""

from functools import lru_cache
from itertools import pairwise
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
# The ends of a steady signal are often louder than the rest by this share.
_BY_CHANCE = 0.5
# Far under the mean level, the rare row that leaks outweighs all others in an average of rows. So
# below this share of it the light taper's leak counts for more, up to so many times.
_VALLEY = 0.05
_CAUTION = 3.0
# Power is kept to 260 dB under its top, which leaves it finite in logs and in single precision.
_DEPTH = 1e-26
# All tapers but the last work in single precision. Its rounding counts as this share leaked.
_ROUNDING = 1e-13
# Up to so many cells, a matrix predicts the leak more quickly than two transforms do.
_FEW_CELLS = 160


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
        return _fourier_sums(self.white[rows], self._taper(1, rows, bins).weights, bins)

    def _taper(self, number: int, rows: Array, bins: Bins) -> "_Taper":
        n_times = self.white.shape[1]
        return _taper_for(self.valid, self.first, rows, Bins(n_times, bins.is_complex), number)

    def power_on(self, bins: Bins, dof: Array) -> Array:
        """Return the filtered rows' power on finer bins, under the tapers that left this `dof`."""
        rows = np.arange(len(self.white))
        n_times = self.white.shape[1]
        nearest = np.rint(bins.cycles * n_times).astype(int) - 1
        lengths = n_times * dof.take(nearest, axis=1, mode="clip")
        tapers = [self._taper(number, rows, bins) for number in range(len(_TAPERS))]
        power = _power(_fourier_sums(self.white, tapers[0].weights, bins), bins)
        for lighter, taper in pairwise(tapers):
            share = (lighter.length - lengths) / (lighter.length - taper.length + SILENCE)
            # Rounding must not leave any of a taper that leaks.
            share = (1.02 * share - 0.01).clip(0, 1)
            if share.any():
                seen = _power(_fourier_sums(self.white, taper.weights, bins), bins)
                power = (1 - share) * power + share * seen
        return power.astype(float)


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
    probes: Array | None
    """Of the light taper, two weightings of the samples' power: by its slope, and by itself."""
    matrix: Array | None = None
    """What does the same as the `sidelobes`."""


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
    sidelobes[:, 0] += _ROUNDING
    probes = None
    if not number:
        probes = single(np.stack([np.diff(weights, prepend=0), weights])) ** 2
        probes /= probes.sum(axis=-1, keepdims=True) + FAINTEST_SINGLE
    length = 1 / energy(weights * weights)[:, None].clip(1 / valid.shape[1])
    return _Taper(weights, length, sidelobes, probes)


@lru_cache(maxsize=6)
def _whole_taper(n_times: int, first: int, cells: Bins, number: int) -> _Taper:
    taper = _taper(np.arange(n_times)[None] >= first, cells, number)
    if cells.size > _FEW_CELLS:
        return taper
    return taper._replace(matrix=cells.windowed(np.eye(cells.size), taper.sidelobes))


def _taper_for(valid: Array | None, first: int, rows: Array, bins: Bins, number: int) -> _Taper:
    if valid is None:
        return _whole_taper(bins.n_fft, first, bins.coarser, number)
    return _taper(valid[rows], bins.coarser, number)


def _fourier_sums(white: Array, weights: Array, bins: Bins) -> Array:
    """Transform `white` under a taper, less the mean that the taper sees."""
    weights = weights.astype(white.real.dtype, copy=False)
    mean = np.vecdot(weights, white) / (weights.sum(axis=1) + FAINTEST_SINGLE)
    tapered = white - mean[:, None]
    tapered *= weights
    sums = transform(tapered, bins.n_fft)
    return single(np.roll(sums, -1, axis=1) if bins.is_complex else sums[:, 1:])


def _power(sums: Array, bins: Bins) -> Array:
    power = squared_modulus(sums)
    power += _DEPTH * np.einsum("rf->r", power)[:, None] + FAINTEST_SINGLE
    if bins.is_complex:
        # 0 Hz held the mean.
        power[:, -1] = (power[:, 0] + power[:, -2]) / 2
    return power


def _at_the_ends(white: Array, probes: Array) -> Array:
    """Return how many times louder than elsewhere the rows are where a taper fades, or 1."""
    ends, whole = np.vecdot(probes, squared_modulus(white))
    return np.maximum(ends / (whole + FAINTEST_SINGLE) - _BY_CHANCE, 1)[:, None]


def _leaking(power: Array, taper: _Taper, ends: Array | None, bins: Bins) -> tuple[Array, Array]:
    """Return the rows whose `taper` leaks, and how far, from 0 to 1, it gives way in each bin.

    The light taper comes with the loudness of the rows' `ends`: a knock on its short ramp leaks far
    more than a steady signal does.
    """
    cells = bins.coarser
    power = bins.halve(power)
    exact = power.astype(float)
    leak = cells.windowed(exact, taper.sidelobes) if taper.matrix is None else exact @ taper.matrix
    leak = np.abs(single(leak))
    # A geometric mean, so that a peak does not raise the level beside it.
    level = cells.geometric_blur(power, 1, 1, 2, 4)
    if not cells.is_complex:
        # The axis ends in the anti-alias filter's valley, of which that mean sees too little.
        top = power[:, -2:]
        level[:, -2:] = np.minimum(level[:, -2:], (top + top[:, ::-1]) / 2)
    leak /= level
    if ends is not None:
        valley = np.einsum("rc->r", power)[:, None] * (_VALLEY / cells.size) / level
        leak *= valley.clip(1, _CAUTION, out=valley)
        leak *= ends
    leak -= _HARMFUL
    leak.clip(0, _HARMFUL, out=leak)
    if not (rows := np.flatnonzero(np.einsum("rc->r", leak))).size:
        return rows, leak
    closed = np.zeros((len(rows), cells.size + 6 * (1 + cells.is_complex)), np.float32)
    closed[:, 6 : 6 + cells.size] = leak[rows] / _HARMFUL
    # A tone's lobe needs the taper of its skirts, or its bins would not add up to its power.
    # A trend has no such lobe, and would lose its power under a heavy taper, so 0 Hz is left open.
    closed = cells.swept(np.minimum, cells.swept(np.maximum, closed, 1, 2, 3), 1, 2, 3)
    return rows, bins.double(closed[:, 6 : 6 + cells.size])


def _filtered(x: Array, pole: Array) -> Array:
    # One run over all rows is quicker. The first sample has no past, and is set after.
    white = np.empty(x.shape, x.dtype)
    np.subtract(x.ravel()[1:], (x * pole).ravel()[:-1], out=white.ravel()[1:])
    white[:, 0] = x[:, 0]
    return white


def leak_free(
    x: Array, observed: Array | None, bins: Bins, *, prewhiten: bool, lightest: int = 0
) -> tuple[Array, Array, Sums]:
    """Transform `x`, (n_rows, n_times), which has no mean and is zero where not `observed`.

    Returns the two-sided density on the `bins`; the independent values that each bin adds to a wide
    average of a steady signal; and the Fourier sums. If the `lightest` taper is 1, that is Hann's.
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
    filtered = single(_filtered(x, pole))

    # 2. Each taper keeps the bins into which it does not leak, and leaves the rest to the next.
    rows = np.arange(len(x))
    taper = _taper_for(valid, first, rows, bins, lightest)
    coefficients = _fourier_sums(filtered, taper.weights, bins)
    power = seen = _power(coefficients, bins)
    dof = np.full(power.shape, taper.length / bins.n_fft, np.float32)
    left = np.ones((len(x), 1), np.float32)
    for number in range(lightest + 1, len(_TAPERS)):
        ends = None if taper.probes is None else _at_the_ends(filtered, taper.probes)
        leaky, passed = _leaking(seen, taper, ends, bins)
        if not leaky.size:
            break
        rows, left = rows[leaky], passed * left[leaky]
        # Where all rows go on, a slice spares the copies.
        at = rows if len(rows) < len(x) else slice(None)
        taper = _taper_for(valid, first, rows, bins, number)
        white = _filtered(x[at], pole[at]) if number == len(_TAPERS) - 1 else filtered[at]
        sums = _fourier_sums(white, taper.weights, bins)
        seen = _power(sums, bins)
        power[at] = (1 - left) * power[at] + left * seen
        dof[at] += left * (single(taper.length / bins.n_fft) - dof[at])
        coefficients[at] = np.where(left > 0.5, sums, coefficients[at])

    if not bins.is_complex and bins.n_fft % 2 == 0:
        # The sum at Nyquist is real.
        dof[:, -1] /= 2

    # 3. The filter is divided out.
    gain = filter_gain(pole, bins.cycles)
    return np.divide(power, gain, out=gain), dof, Sums(coefficients, pole, filtered, valid, first)
