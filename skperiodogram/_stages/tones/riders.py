"""Weak tones on the skirts of one that wanders.

Those skirts keep the search for steady tones from finding them, and then take them in as parts.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST
from ..._numerics.typing import Array
from .lines import NARROW, Lines, false_alarm_probability
from .surroundings import cell_median, on_both_sides

# Each skirt holds this share of a line's power.
_IN_SKIRT = 0.005
# A tone takes the bins up to this far from its top, and is compared with those at these offsets.
_LOBE = 2
_FLANK = np.arange(3, 8)


def _in_skirts(lines: Lines, n_times: int) -> Array:
    """Return the parts that lie clear of their line's core; each line's must be in order."""
    first = np.flatnonzero(lines.leads)
    line = np.cumsum(lines.leads) - 1
    shares = lines.power / np.add.reduceat(lines.power, first)[line]
    below = shares.cumsum() - line
    is_core = (below > _IN_SKIRT) & (below - shares < 1 - _IN_SKIRT)
    low = np.minimum.reduceat(np.where(is_core, lines.freqs, np.inf), first)[line]
    high = np.maximum.reduceat(np.where(is_core, lines.freqs, -np.inf), first)[line]
    clearance = _FLANK[0] / n_times + NARROW * np.abs(lines.freqs - np.rint(lines.freqs))
    return np.flatnonzero((lines.freqs < low - clearance) | (lines.freqs > high + clearance))


def riders_apart(lines: Lines, axis: Axis, periodogram: Array, rate: float) -> Lines:
    """Make a line of each narrow peak that `periodogram` shows in the skirts of these `lines`."""
    if not (parts := _in_skirts(lines, 2 * axis.n_lags)).size:
        return lines
    line = np.cumsum(lines.leads) - 1
    rows = lines.rows[parts]
    at = (lines.freqs[parts] * 2 * axis.n_lags).astype(int).clip(0, axis.n_bins - 1)
    cells = on_both_sides(axis, periodogram, rows, at, np.arange(_FLANK[-1] + 1))
    # A skirt is steep, so the mean of its two sides is a geometric one.
    level = np.sqrt(cell_median(cells[..., _FLANK])).prod(axis=1) / np.log(2) + FAINTEST**2
    # A tone may lie between two bins.
    heights = (cells[:, 0, 0] + cells[..., 1].max(axis=1)) / 2
    tries = np.bincount(line[parts])[line[parts]]
    p_values = false_alarm_probability(heights / level, (4, 2 * len(_FLANK)), tries)
    is_top = (p_values < rate) & (cells[:, 0, 0] >= cells[..., : _FLANK[0] + 1].max(axis=(1, 2)))
    if not is_top.any():
        return lines

    places = rows * (axis.n_bins + _LOBE) + at
    tops, where = np.unique(places[is_top], return_index=True)
    nearest = tops.searchsorted(places - _LOBE).clip(max=len(tops) - 1)
    rides = np.abs(places - tops[nearest]) <= _LOBE
    line[parts[rides]] = line[-1] + 1 + nearest[rides]
    lines = replace(lines, p_values=lines.p_values.copy())
    lines.p_values[parts[rides]] = p_values[is_top][where][nearest[rides]]
    order = np.argsort(line, kind="stable")
    return replace(lines[order], leads=np.diff(line[order], prepend=-1) > 0)
