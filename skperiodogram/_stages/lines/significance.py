"""How probable it is that a spectrum without lines has so high and so narrow a summit.

Each function takes the cells `around` some summits, one to a row, at the `OFFSETS`.
"""

from functools import cache

import numpy as np
from scipy import linalg, special

from ..._numerics.fourier import FAINTEST, SILENCE, energy
from ..._numerics.matrices import outer
from ..._numerics.typing import Array

# In cells from a summit: its flanks begin, their near part ends, and they end.
LOBE, _NEAR, FAR = 3, 10, 26
OFFSETS = np.arange(-FAR, FAR + 1)
# A median of exponential values is worth this share of their number: the square of log 2.
_EFFICIENCY = 0.48
# Part of the flanks is raised if it stands so many deviations above the whole.
_SIGMAS = 2.5
# A resonance whose half-width is one cell has a summit so many times as high as its near flanks,
_OVER_FLANKS = 30.0
# and as its shoulders.
_OVER_SHOULDERS = 20.0
# A summit this many times as high as its near flanks is a line whatever its shoulders.
_CLEAR = 100.0
# A line that wanders must be this many times higher again, or ripples would pass.
_WELL_OUT = 5.0
# A steady tone's shape is compared in so many bins.
SHAPE_BINS = 5
_SHAPE_VALUES = SHAPE_BINS - 1.5
# Each bin counts as so many tries of the two tests. That shares the false alarms out between them
# and the scales; benchmarks/accuracy.py measures their rate.
_TRIES = 2.0
_SHAPE_TRIES = 40.0


def n_values(n_bins: Array | float, dof: Array) -> Array:
    """Return the independent values in a mean of so many neighbouring bins."""
    return np.maximum(dof, 1) + (n_bins - 1) * dof


def _median_level(values: Array, count: Array) -> Array:
    """Return the mean of gamma variables that have each row's median (Wilson and Hilferty)."""
    size = values.shape[1]
    # The lower of the middle two, so that half of a flank may be another tone's lobe.
    medians = np.sort(values, axis=1)[:, size // 2 - 1]
    return medians / (1 - 1 / (9 * count) - 0.45 / (size * np.sqrt(count))) ** 3


def _by_chance(count: Array | float) -> Array:
    """Return the factor by which a mean of so many values may exceed the truth."""
    return (1 + _SIGMAS / (3 * np.sqrt(count))) ** 3


@cache
def _lobes() -> tuple[Array, Array]:
    """Return what whitens noise under Hann's taper, and projectors on a tone at many offsets."""
    offsets = np.arange(SHAPE_BINS) - SHAPE_BINS // 2
    covariance = linalg.toeplitz(np.r_[1, -2 / 3, 1 / 6, np.zeros(SHAPE_BINS - 3)])
    whitening = linalg.inv(linalg.cholesky(covariance))
    distance = offsets - np.linspace(-0.8, 0.8, 65)[:, None]
    lobes = np.sinc(distance) + (np.sinc(distance - 1) + np.sinc(distance + 1)) / 2
    lobes = lobes * (-1.0) ** offsets @ whitening
    return whitening, outer(lobes).reshape(len(lobes), -1) / energy(lobes)[:, None]


def unsteady_share(sums: Array) -> Array:
    """Return what a steady tone leaves of a summit's Hann `sums`: per bin, over its own power."""
    whitening, lobes = _lobes()
    real, imaginary = np.array([sums.real, sums.imag], float) @ whitening
    # As one quadratic form, with the summits along the rows, this takes a quarter of the time.
    products = outer(real) + outer(imaginary)
    tone = (lobes @ products.reshape(len(sums), -1).T).max(axis=0)
    left = (energy(real) + energy(imaginary)) / (tone + SILENCE) - 1
    return left.clip(FAINTEST) / _SHAPE_VALUES


def _tail(n_top: Array | float, n_level: Array | float, ratio: Array) -> Array:
    """Return the probability that one mean of exponential values is so many times another."""
    n_top, n_level, ratio = np.broadcast_arrays(n_top, n_level, ratio)
    # Few get this far, and the rest are not worth the time.
    is_high = ratio > _by_chance(n_top)
    tail = np.ones(len(ratio))
    tail[is_high] = special.fdtrc(2 * n_top[is_high], 2 * n_level[is_high], ratio[is_high])
    return tail


def p_values(
    around: Array, dof: Array, width: int, wanders: Array, unsteady: Array | None, n_bins: int
) -> tuple[Array, Array]:
    """Test summits of cells of this `width`, among so many bins; return their floors too."""
    distance = np.abs(OFFSETS)
    is_flank = distance >= LOBE
    is_near = is_flank & (distance <= _NEAR)
    count = n_values(width, dof)
    floor, near, left, right = (
        _median_level(around[:, each], count)
        for each in (is_flank, is_near, is_near & (OFFSETS < 0), is_near & (OFFSETS > 0))
    )
    n_floor, n_near = (
        _EFFICIENCY * n_values(each.sum() * width, dof) for each in (is_flank, is_near)
    )
    height = (around[:, FAR] + np.maximum(around[:, FAR - 1], around[:, FAR + 1])) / 2
    if unsteady is None:
        shoulders = np.sqrt(around[:, FAR - LOBE]) * np.sqrt(around[:, FAR + LOBE])
        shoulders -= floor * _by_chance(2 * count)
    else:
        shoulders = 2 * height * unsteady - floor * _by_chance(_SHAPE_VALUES)

    # 1. Its height. Beside a filter's edge, or on a steep slope, the higher side counts.
    level = np.maximum(floor, np.maximum(left, right) / np.sqrt(_by_chance(n_near)))
    # What is raised beside a summit belongs to a resonance, whose top would be higher still.
    level += _OVER_FLANKS * (np.minimum(left, right) - floor * _by_chance(n_near)).clip(0)
    level += _OVER_SHOULDERS * np.fmax(shoulders, 0) * (height < _CLEAR * near)
    level[wanders] *= _WELL_OUT
    tries = _TRIES * _tail(n_values(2 * width, dof), n_floor, height / level)
    # 2. Its shape, which needs no flanks, so that tones may be crowded. It takes three real values.
    if unsteady is not None:
        tries = np.minimum(tries, _SHAPE_TRIES * _tail(1.5, _SHAPE_VALUES, 1 / (1.5 * unsteady)))
    return -np.expm1(-n_bins * tries), floor
