"""How fine the cells and the result's grid may be, for the memory and time that they take."""

import math

from scipy import fft

from ..._io.grid import Grid

MAX_CHANNELS = 256
# Of one record's matrices. Several arrays of this many complex values are held at once.
_MOST_VALUES = 2**24
_MOST_VALUES_IN_ALL = 8 * _MOST_VALUES
_MOST_SAMPLES = 2**28
_FEWEST_FREQUENCIES = 129
# Bins are merged, up to this many, until the cells are no more than this, and hold no more values.
_LONGEST_FREE_STRIDE = 16
_QUICK_CELLS = 2**12
_QUICK_VALUES = 2**21


def stride_and_grid(grid: Grid, size: int, n_repeats: int, n_records: int) -> tuple[int, int, Grid]:
    """Return the bins from cell to cell, the length of the transform, and the result's grid.

    That is the records' own `grid` if it fits, or else the centres of the cells.
    """
    most = min(_MOST_VALUES, _MOST_VALUES_IN_ALL // n_records) // size**2
    too_long = grid.size > most and size * n_repeats * grid.n_fft > _MOST_SAMPLES
    if size > MAX_CHANNELS or most < min(grid.size, _FEWEST_FREQUENCIES) or too_long:
        raise ValueError(
            f"{n_records} record(s) of {size} channels and {grid.n_fft} samples are too large: the "
            f"limits are {MAX_CHANNELS} channels, {_MOST_SAMPLES} samples in a record, and "
            f"{_MOST_VALUES_IN_ALL} for records x channels² x {_FEWEST_FREQUENCIES} frequencies. "
            "Check which axis is time, pick channels, or pool the records with average=True."
        )
    quick = min(_QUICK_CELLS, _QUICK_VALUES // size**2)
    stride = min(math.ceil(grid.size / quick), max(_LONGEST_FREE_STRIDE // n_repeats, 1))
    if grid.size <= most and stride == 1:
        return 1, grid.n_fft, grid
    n_fft = 2 * fft.next_fast_len(math.ceil(grid.n_fft / (2 * stride)), real=True)
    if grid.size <= most:
        return stride, stride * n_fft, grid
    n_fft = min(n_fft, 2 * ((most - 1) // (1 + grid.is_complex)))
    stride = math.ceil(grid.n_fft / n_fft)
    return stride, stride * n_fft, Grid(n_fft, grid.fs, grid.is_complex)
