"""A line's frequency and power: the centre and the sum of what its lobe has above the floor."""

from typing import NamedTuple

import numpy as np

from ..._numerics.typing import Array
from ..fourier import Periodograms, filter_gain
from .significance import FAR, OFFSETS, n_values
from .table import Lines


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


def _lobes(summits: Summits) -> Array:
    """Mark the cells from which the way uphill leads to the summit, down to the floor."""
    around = summits.around
    blurred = (around[:, :-2] + 2 * around[:, 1:-1] + around[:, 2:]) / 4
    reaches = []
    for side in (blurred[:, FAR - 2 :: -1], blurred[:, FAR:]):
        falls = (side[:, 1:] < side[:, :-1]) & (side[:, :-1] > summits.floor[:, None])
        reaches.append(1 + np.logical_and.accumulate(falls, axis=1).sum(axis=1).clip(1))
    return (-reaches[0][:, None] <= OFFSETS) & (reaches[1][:, None] >= OFFSETS)


def _phases(part: Periodograms, rows: Array, freqs: Array) -> Array:
    """Return the phases, at the first sample, of steady tones at these frequencies."""
    if part.sums is None:
        return np.full(len(rows), np.nan)
    n_fft = part.bins.n_fft
    nearest = np.rint(freqs * n_fft).astype(int)
    sums = part.sums.values[rows, (nearest - 1) % part.bins.size]
    filtering = 1 - part.sums.pole[rows, 0] * np.exp(-2j * np.pi * freqs)
    lag = 2 * np.pi * (freqs - nearest / n_fft) * part.sums.centre[rows, 0]
    return np.angle(sums / filtering) - lag


def measured(part: Periodograms, summits: Summits, width: int) -> Measured:
    """Measure the lines at these `summits`, whose cells are `width` bins wide."""
    bins = part.bins
    rows = summits.rows
    places = summits.at[:, None] + OFFSETS
    inside = _lobes(summits) & (bins.is_complex | ((places >= 0) & (places * width < bins.size)))
    freqs = ((places + 0.5) * width + 0.5) / bins.n_fft
    excess = (summits.around - summits.floor[:, None]) * inside
    # The bin at Nyquist is its own mirror image.
    excess[(freqs == 0.5) & (not bins.is_complex)] /= 2

    # Dividing the filter out has tilted the lobe, so it is measured with the filter put back.
    pole = 0.0 if part.sums is None else part.sums.pole[rows]
    excess *= filter_gain(pole, freqs)
    weights = excess.clip(0) / excess.clip(0).sum(axis=1, keepdims=True)
    centre = np.vecdot(weights, freqs)
    spread = np.vecdot(weights, (freqs - centre[:, None]) ** 2)
    per_cell = width / bins.n_fft * (2 - bins.is_complex)
    power = per_cell * excess.sum(axis=1) / filter_gain(pole, centre[:, None])[:, 0]

    # Only a line that needs cells wider than a steady tone's has a width of its own.
    wanders = width > part.lobe[rows, 0]
    phases = np.where(wanders, np.nan, _phases(part, rows, centre))
    widths = np.sqrt(8 * np.log(2) * spread) * wanders
    size = inside.sum(axis=1)
    first = summits.at + OFFSETS[inside.argmax(axis=1)]
    return Measured(
        Lines(rows, centre % 1, power, summits.p_values, phases, widths),
        width * np.array([first, first + size]),
        summits.floor * per_cell * size / np.sqrt(n_values(width * size, summits.dof)),
    )
