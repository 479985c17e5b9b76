"""The exponent of a power law, fitted to the periodogram between its peaks and notches."""

from itertools import combinations

import numpy as np
from scipy import ndimage, special

from .._io.grid import check_band
from .._numerics.fourier import SILENCE
from .._numerics.runs import since_gap, until_gap
from .._numerics.typing import Array
from .curves import Curves, cell_means

# The range is cut into at most so many cells of equal width in log frequency, of so many bins.
_CELLS = 64
_FEWEST_BINS = 2
# However narrow, a cell lies between two of the periodogram's values, and is worth about so many.
_FEWEST_VALUES = 1.5
# The first line is the best through two of so many parts. A cell counts against it for at most so
# many deviations above or below: peaks are wider and commoner than notches.
_PARTS = 12
_PEAK = 2.0
_NOTCH = 4.0
# In nepers: no spectrum is quite straight.
_ROUGHNESS = 0.05
# A stretch that is off by this many deviations is left out, as far as it stays on that side.
_SIGMAS = 2.8
_ROUNDS = 3
# What is kept must hold this share of the information on the slope.
_LEAST_INFORMATION = 0.1


def _line(x: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return each row's slope, its residuals, and each cell's say in that slope."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    x, y = (each - np.vecdot(weights, each)[:, None] for each in (x, y))
    say = weights * x / np.vecdot(weights, x * x)[:, None]
    slope = np.vecdot(say, y)
    return slope, y - slope[:, None] * x, say


def _information(x: Array, weights: Array) -> Array:
    return weights @ x**2 - (weights @ x) ** 2 / (weights.sum(axis=1) + SILENCE)


def _first_residuals(x: Array, y: Array, variance: Array) -> Array:
    """Try the lines through any two parts of the range, and keep the one that most cells lie on."""
    parts = np.unique(np.arange(_PARTS) * len(x) // _PARTS)
    places, heights = (
        np.add.reduceat(each, parts, axis=-1) / np.diff(parts, append=len(x)) for each in (x, y)
    )
    best = y
    lowest = np.full((len(y), 1), np.inf)
    for first, second in combinations(range(len(parts)), 2):
        share = (x - places[first]) / (places[second] - places[first])
        residuals = y - heights[:, [first]] * (1 - share) - heights[:, [second]] * share
        scores = _blurred(residuals / np.sqrt(variance + _ROUGHNESS**2))
        cost = (scores.clip(-_NOTCH, _PEAK) ** 2).sum(axis=1, keepdims=True)
        best = np.where(cost < lowest, residuals, best)
        lowest = np.minimum(cost, lowest)
    return best


def _blurred(scores: Array) -> Array:
    return ndimage.convolve1d(scores, np.ones(3) / 3**0.5, mode="constant")


def _stretches(scores: Array) -> Array:
    """Return the runs of positive `scores` that reach the threshold somewhere."""
    time = np.arange(scores.shape[1])
    inside = scores > 0
    seen = np.pad(np.cumsum(scores > _SIGMAS, axis=1), ((0, 0), (1, 0)))
    ends = time + 1 - since_gap(inside), time + until_gap(inside)
    before, after = (np.take_along_axis(seen, each, axis=1) for each in ends)
    return inside & (after > before)


def fit_slopes(curves: Curves, low: float, high: float) -> tuple[Array, Array]:
    """Return each row's slope of log PSD against log frequency, and its standard error."""
    check_band(low, high, "The range of a slope")
    freqs = curves.grid.freqs
    fewest = _FEWEST_BINS if curves.grid.bands is None else 1
    inside = np.flatnonzero((freqs >= low) & (freqs <= high) & (freqs > 0))
    if low < 0 or len(inside) < 3 * fewest:
        raise ValueError(
            f"A slope needs at least {3 * fewest} positive frequencies; ({low:g}, {high:g}) holds "
            f"{len(inside) * (low >= 0)}. Widen the range above 0, or use a longer signal."
        )
    logs = np.log(freqs[inside])
    starts = np.searchsorted(logs, np.linspace(logs[0], logs[-1], _CELLS, endpoint=False))
    starts = np.unique(np.minimum(starts, len(logs) - fewest) // fewest * fewest)
    raw, counts = (each[:, inside] for each in curves.measured())
    x = np.add.reduceat(logs, starts) / np.diff(starts, append=len(logs))
    means, counts = cell_means(raw, counts, starts)
    # On a finer grid than the record's own, cells share their values with their neighbours.
    values = np.maximum(counts, _FEWEST_VALUES)
    y = np.log(means * values) - special.digamma(values)
    variance = special.polygamma(1, values) * values / counts

    residuals = _first_residuals(x, y, variance)
    total = variance + _ROUGHNESS**2
    kept = np.ones(y.shape, bool)
    least = _LEAST_INFORMATION * _information(x, 1 / total)
    for _ in range(_ROUNDS):
        scores = _blurred(residuals / np.sqrt(total))
        clear = ~(_stretches(scores) | _stretches(-scores))
        information = _information(x, clear / total)
        kept = np.where(((information > least) & (clear.sum(axis=1) > 2))[:, None], clear, kept)
        slope, residuals, say = _line(x, y, kept / total)
    excess = np.vecdot(kept / variance, residuals**2) / np.maximum(kept.sum(axis=1) - 2, 1)
    return slope, np.sqrt(np.vecdot(say**2, variance) * np.maximum(excess, 1))
