"""A line's frequency and power: the centre and the sum of what its lobe has above the floor."""

from typing import NamedTuple

import numpy as np

from ..._numerics.bins import Bins
from ..._numerics.fourier import FAINTEST_SINGLE
from ..._numerics.typing import Array
from ..fourier import Periodograms, Sums, filter_gain
from .significance import FAR, OFFSETS, n_values
from .table import Lines

# With gaps, a steady tone may need cells this much wider for each bin that they add to its lobe.
_STEADY_CELLS = 4
# Gaps break its lobe into fringes, which are followed on a grid so many times finer than the bins.
_OVERSAMPLING = 4
# Noise is seldom this many times higher than the valleys on both sides of a summit.
_OVER_VALLEYS = 4.0


class Summits(NamedTuple):
    """Tops of a periodogram on cells of one width, in the order of their rows and frequencies."""

    rows: Array
    at: Array
    around: Array
    """The cells at the `OFFSETS` from each."""
    dof: Array
    floor: Array
    p_values: Array


class Measured(NamedTuple):
    lines: Lines
    feet: Array
    """The first bin of each and the one after its last, in shape (2, n_lines)."""
    noise: Array
    """The deviation of its power."""


def widest_cells(lobe: Array) -> Array:
    """Return the widest cells that a steady tone may need, if gaps widen it by this factor."""
    return 1 + _STEADY_CELLS * (lobe - 1) + (lobe > 1)


def _lobes(summits: Summits) -> Array:
    """Mark the cells from which the way uphill leads to the summit, down to the floor."""
    around = summits.around
    blurred = (around[:, :-2] + 2 * around[:, 1:-1] + around[:, 2:]) / 4
    reaches = []
    for side in (blurred[:, FAR - 2 :: -1], blurred[:, FAR:]):
        falls = (side[:, 1:] < side[:, :-1]) & (side[:, :-1] > summits.floor[:, None])
        reaches.append(1 + np.logical_and.accumulate(falls, axis=1).sum(axis=1).clip(1))
    # Neighbouring lines share out the cells between them.
    apart = np.where(np.diff(summits.rows), 2 * FAR, np.diff(summits.at))
    reaches[0][1:] = np.minimum(reaches[0][1:], (apart - 1) // 2)
    reaches[1][:-1] = np.minimum(reaches[1][:-1], apart // 2)
    return (-reaches[0][:, None] <= OFFSETS) & (reaches[1][:, None] >= OFFSETS)


def _refined(sums: Sums, bins: Bins, rows: Array, freqs: Array, reach: int) -> tuple[Array, Array]:
    """Return where gapped rows have their highest fringe near `freqs`, and its phase."""
    fine = Bins(_OVERSAMPLING * bins.n_fft, bins.is_complex)
    some, which = np.unique(rows, return_inverse=True)
    steps = np.arange(-_OVERSAMPLING * reach, _OVERSAMPLING * reach + 1)
    near = np.rint(freqs * fine.n_fft).astype(int)[:, None] + steps
    values = sums.under_hann(some, fine)[which[:, None], (near - 1) % fine.size]
    top = 1 + np.abs(values[:, 1:-1]).argmax(axis=1, keepdims=True)
    three = np.take_along_axis(values, top + np.arange(-1, 2), axis=1).T
    below, here, above = np.abs(three)
    shift = ((above - below) / 2 / (2 * here - above - below).clip(FAINTEST_SINGLE)).clip(-1, 1)
    turn = np.angle(three[2] * three[1].conj() + three[1] * three[0].conj())
    return (near[:, 0] + top[:, 0] + shift) / fine.n_fft, np.angle(three[1]) + shift * turn


def _steady(part: Periodograms, rows: Array, freqs: Array, width: int) -> tuple[Array, Array]:
    """Return the frequencies of steady tones centred on `freqs`, and their phases at sample 0."""
    bins = part.bins
    if (sums := part.sums) is None or not rows.size:
        return freqs, np.full(len(rows), np.nan)
    if sums.valid is None:
        nearest = np.rint(freqs * bins.n_fft).astype(int)
        lag = np.pi * (freqs - nearest / bins.n_fft) * (bins.n_fft - 1 + sums.first)
        phases = np.angle(sums.values[rows, (nearest - 1) % bins.size]) - lag
    else:
        freqs, phases = _refined(sums, bins, rows, freqs, 1 + width)
    return freqs, phases - np.angle(1 - sums.pole[rows, 0] * np.exp(-2j * np.pi * freqs))


def measured(part: Periodograms, summits: Summits, width: int) -> Measured:
    """Measure the lines at these `summits`, whose cells are `width` bins wide."""
    bins = part.bins
    rows = summits.rows
    places = summits.at[:, None] + OFFSETS
    inside = _lobes(summits) & (bins.is_complex | ((places >= 0) & (places * width < bins.size)))
    freqs = ((places + 0.5) * width + 0.5) / bins.n_fft
    # Among crowded tones the flanks are tones too, and only the valleys show the floor.
    valleys = (summits.around[:, FAR + side * np.array([2, 3])].min(axis=1) for side in (-1, 1))
    floor = np.minimum(summits.floor, _OVER_VALLEYS * np.maximum(*valleys))
    excess = (summits.around - floor[:, None]) * inside

    # Dividing the filter out has tilted the lobe, so it is measured with the filter put back.
    pole = 0.0 if part.sums is None else part.sums.pole[rows]
    excess *= filter_gain(pole, freqs)
    weights = excess.clip(0) / excess.clip(0).sum(axis=1, keepdims=True)
    centre = np.vecdot(weights, freqs)
    spread = np.vecdot(weights, (freqs - centre[:, None]) ** 2)
    per_cell = width / bins.n_fft * (2 - bins.is_complex)
    power = (
        per_cell
        * np.maximum(excess.sum(axis=1), excess[:, FAR])
        / filter_gain(pole, centre[:, None])[:, 0]
    )

    # Only a line that needs cells wider than a steady tone's has a width of its own.
    is_steady = width <= widest_cells(part.lobe[rows, 0])
    phases = np.full(len(rows), np.nan)
    centre[is_steady], phases[is_steady] = _steady(part, rows[is_steady], centre[is_steady], width)
    widths = np.sqrt(8 * np.log(2) * spread) * ~is_steady
    size = inside.sum(axis=1)
    first = summits.at + OFFSETS[inside.argmax(axis=1)]
    return Measured(
        Lines(rows, centre % 1, power, summits.p_values, phases, widths),
        width * np.array([first, first + size]),
        summits.floor * per_cell * size / np.sqrt(n_values(width * size, summits.dof)),
    )
