"""The level of the cells around a peak, and how many of them can vouch for it."""

import numpy as np
from scipy import special

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST, FAINTEST_SINGLE, energy, single
from ..._numerics.runs import at_columns
from ..._numerics.typing import Array
from ..fourier import OVERSAMPLING, Whitened, dependence

# Offsets from a peak, in bins, of the cells that it is compared with, and how many count as near.
WIDE = np.arange(1, 34)
NEAR = 3
# Natural peaks are narrow in proportion to their frequency. So only the nearest cells and those
# within this share of a tone's frequency can vouch for its background.
_TRUSTED_SPAN = 0.25
# Cells above this quantile of the noise are clipped, since they may be other lines.
_CLIP_QUANTILE = 0.98
# Stretches of this many cells that differ by this factor mark the edge of a band.
_STRETCH = 11
_EDGE_CONTRAST = 6.0
# The deviation of ``log(mean) - mean(log)`` for one exponential cell.
_LOG_SCATTER = (np.pi**2 / 6 - 1) ** 0.5
# Ripples count from this many standard deviations of what noise gives.
_SIGMAS = 1.5
# With more repeats any ripple is significant. This many keep a line well above its background.
_MAX_REPEATS = 8


def line_repeats(white: Whitened) -> Array:
    """Return the repeats that each signal's tests may count on; if unequal or alike, fewer."""
    if white.innovations.shape[1] == 1:
        return np.ones(len(white.power))
    sizes = energy(white.innovations) + FAINTEST
    count = sizes.sum(axis=1) ** 2 / energy(sizes) / dependence(white.likeness, sizes.shape[1])
    # A share that all have in common is one exponential value, which makes the highest peaks.
    return np.minimum(count, 1 / white.likeness[:, 0].clip(1 / _MAX_REPEATS)).clip(1)


def around(at: Array, offsets: Array, size: int, width: int) -> Array:
    """Return the indices on both sides of each peak, in shape (n_peaks, 2, n_offsets)."""
    index = at[:, None, None] + np.array([[-1], [1]]) * offsets
    reach = offsets.max(initial=0)
    if (ends := np.flatnonzero((at < reach) | (at + reach >= width))).size:
        wrapped = index[ends] % size
        index[ends] = wrapped if width == size else np.minimum(wrapped, size - wrapped)
    return index


def on_both_sides(axis: Axis, values: Array, rows: Array, at: Array, offsets: Array) -> Array:
    """Return the values at the centres around each place, in shape (n_places, 2, n_offsets)."""
    size = values.shape[1] * (2 - axis.is_complex)
    index = (at[:, None, None] + np.outer([-1, 1], offsets)) % size
    return values[
        rows[:, None, None], index if axis.is_complex else np.minimum(index, size - 1 - index)
    ]


def cell_median(cells: Array) -> Array:
    """Return the median over the last axis; sorting a few cells beats `np.median`'s overhead."""
    ordered = np.sort(cells)
    count = cells.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def wide_cells(white: Whitened, at: Array) -> Array:
    """Return the indices, (n_peaks, 2, n_offsets), of the whitened power on both sides of `at`."""
    offsets = WIDE[white.axis.n_lags // 2 >= WIDE]
    return around(at, OVERSAMPLING * offsets, white.size, white.power.shape[1])


def _sums(cells: Array, free: Array) -> Array:
    """Add up the `free` cells of each side."""
    return np.einsum("psc,psc->ps", cells, free).astype(float)


def _clipped_means(cells: Array, free: Array, repeats: Array) -> Array:
    """Return each side's mean of the `free` cells, clipped so that other lines cannot raise it."""
    if len(repeats) and (repeats == repeats[0]).all():
        repeats = repeats[:1]
    median, limit = special.gammaincinv(repeats, [[0.5], [_CLIP_QUANTILE]])
    kept = special.gammainc(repeats + 1, limit) + limit / repeats * (1 - _CLIP_QUANTILE)
    clip = (cell_median(cells).max(axis=1) * limit / median).astype(cells.dtype)
    total = _sums(np.minimum(cells, clip[:, None, None]), free)
    return total / _sums(free, free).clip(1) / kept[:, None] + FAINTEST**2


def wide_level(
    white: Whitened, rows: Array, at: Array, index: Array, free: Array, repeats: Array
) -> tuple[Array, Array]:
    """Return the whitened background at each peak, and the number of cells that it is worth.

    `index` is that of its `wide_cells`, of which the `free` ones count.
    """
    cells = at_columns(white.power, rows, index)
    # The mean has left a hole at 0 Hz.
    free = single(free & (index >= OVERSAMPLING) & (index <= white.size - OVERSAMPLING))
    sides = _clipped_means(cells, free, repeats)
    counts = _sums(free, free).clip(1)
    n_cells = counts.sum(axis=1)
    level = np.vecdot(sides, counts) / n_cells
    # At the edge of a band only the higher side counts, and the filter, which cannot follow the
    # edge, is no guide.
    parts = np.array_split(cells, -(-cells.shape[2] // _STRETCH), axis=2)
    stretches = np.concatenate([cell_median(each).T for each in parts])
    is_edge = stretches.max(axis=0) > _EDGE_CONTRAST * stretches.min(axis=0)
    if (edge := np.flatnonzero(is_edge)).size:
        near = edge, slice(None), slice(_STRETCH)
        plain = cells[near] / white.gain_at(rows[edge], index[near])
        plain = _clipped_means(plain, free[near], repeats[edge])
        plain *= white.gain_at(rows[edge], at[edge])[:, None]
        level[edge] = np.maximum(sides[edge], plain).max(axis=1)
    # The filter's own gain is uncertain, the more so the more taps it has.
    taps = np.count_nonzero(white.taps, axis=1)[rows] - 1
    doubt = (1 + is_edge) / n_cells + taps / (2 * white.axis.n_bins)
    # Cells that scatter more than noise does show a background with ripples of its own.
    logs = _sums(np.log(cells + FAINTEST_SINGLE), free) / counts
    scatter = (np.log(_sums(cells, free) / counts + FAINTEST_SINGLE) - logs).mean(axis=1)
    scatter -= np.log(repeats) - special.digamma(repeats)
    scatter -= _SIGMAS * _LOG_SCATTER / repeats / np.sqrt(n_cells)
    return level, np.maximum(1 / (doubt + np.maximum(scatter, 0) * repeats), 2 * NEAR)


def from_zero(white: Whitened, freqs: Array) -> Array:
    """Return how many bins these frequencies are from 0 Hz."""
    return np.abs(freqs - np.rint(freqs)) * white.innovations.shape[-1] + FAINTEST


def trusted(white: Whitened, freqs: Array, count: Array) -> Array:
    """Return how many of the `count` cells around each frequency can vouch for its background."""
    return np.minimum(count, NEAR + _TRUSTED_SPAN * from_zero(white, freqs))
