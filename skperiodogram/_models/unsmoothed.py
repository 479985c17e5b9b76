"""The records' own power, with nothing shrunk: what band values are made of.

It is kept in the two halves of each of the user's bins. The periodogram's cells lie between the
FFT's frequencies, so whole bins would blur it, and a short epoch has no resolution to spare.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._io.grid import Grid
from .._numerics.axis import Axis
from .._numerics.typing import Array
from .._stages.decomposition import Decomposition
from .._stages.tones import Lines, draw_lines


@lru_cache(maxsize=4)
def _to_halves(axis: Axis, n_fft: int) -> sparse.csr_array:
    """Return the share of each half of the FFT's bins (rows) that each cell of `axis` covers."""
    # Both kinds of edge are whole numbers on this scale.
    cells = np.arange(axis.n_bins + 1) * n_fft
    halves = np.arange(axis.sides * n_fft + 1) * axis.n_lags
    cuts = np.sort(np.r_[cells, halves], kind="stable")
    lengths = np.diff(cuts)
    starts = cuts[:-1][lengths > 0]
    shares = sparse.csr_array(
        (lengths[lengths > 0] / axis.n_lags, (starts // axis.n_lags, starts // n_fft))
    )
    centres = Grid(n_fft, 1.0, axis.is_complex).half_centres
    return shares[(axis.folded(centres) * 2 * n_fft).astype(int)]


def _add_lines(density: Array, lines: Lines, n_times: int, grid: Grid) -> None:
    """Add lines that are one of the record's bins wide, in a whole number of halves."""
    half_width = max(round(grid.n_fft / n_times), 1) / (2 * grid.n_fft)
    rows, columns, heights = draw_lines(
        lines.rows,
        lines.freqs,
        lines.power,
        np.full(len(lines.rows), half_width),
        grid.half_centres,
        real=not grid.is_complex,
    )
    np.add.at(density, (rows, columns), heights)


def unsmoothed(parts: Iterable[Decomposition], offsets: Array, grid: Grid) -> Array:
    """Return the periodograms with their trends and lines, (n_rows, 2 * n_freqs), as a PSD.

    `grid` is the FFT's, and `offsets`, (n_rows,), is the power of the means that are to be kept.
    """
    density = np.zeros((len(offsets), 2 * grid.size))
    for part in parts:
        own = (_to_halves(part.axis, grid.n_fft) @ part.power.T).T
        trends = Lines.offsets(np.arange(len(own)), part.drift[:, 0])
        if (lines := Lines.concatenate([part.lines, trends])).rows.size:
            _add_lines(own, lines, part.n_times, grid)
        density[part.rows] = own * part.unit
    if offsets.any():
        _add_lines(density, Lines.offsets(np.arange(len(offsets)), offsets), grid.n_fft, grid)
    density *= grid.density_scale
    return density
