"""The search for lines: each summit of the periodogram is tested against its flanks.

A steady tone fills two bins. One that wanders fills two cells of 2, 4, 8... bins, so the same test
is repeated on those, as long as they are narrow for their frequency.
"""

import numpy as np

from ..._numerics.bins import Bins
from ..._numerics.fourier import SILENCE, single
from ..._numerics.typing import Array
from ..fourier import Periodograms
from .measurement import Measured, Summits, measured, widest_cells
from .significance import FAR, LOBE, OFFSETS, SHAPE_BINS, n_values, p_values, unsteady_share
from .table import Lines

# A cell of a line that wanders is at most this share of its frequency.
_NARROW = 0.003
# Finer lines stand for a wide one if they hold this share of its power, less so many deviations.
_EXPLAINED = 0.93
_SIGMAS = 3.0
# A line has the frequency and the phase of a steady one that holds this share of its power.
_MAIN_PART = 0.8
# A summit is only tested if it stands this many nepers above the geometric mean over these spans;
# less if it is a mean of many values.
_SCREEN = 2.4
_SURROUNDINGS = (1, 1, 2, 4, 8, 16)
# A summit this far under the highest is made of rounding errors.
_ROUNDING = 1e-22


def _candidates(
    part: Periodograms, cells: Bins, power: Array, dof: Array, width: int
) -> tuple[Array, Array]:
    """Return the rows and the cells of the summits that are worth a test."""
    logs = np.log(single(power / power.max(axis=1, keepdims=True)).clip(_ROUNDING))
    is_summit = logs == cells.swept(np.maximum, logs, 1, 2, 1)
    logs -= cells.blur(logs, *_SURROUNDINGS)
    logs *= np.sqrt(n_values(width, dof))
    rows, at = np.nonzero(is_summit & (logs > _SCREEN))
    cycles = (at + 0.5) * width + 0.5
    cycles = np.minimum(cycles, part.bins.n_fft - cycles)
    # Gaps widen a tone too, and break it into fringes at any finer scale.
    lobe = part.lobe[rows, 0]
    is_narrow = (lobe < 2 * width) & (width <= np.maximum(widest_cells(lobe), _NARROW * cycles))
    usable = is_narrow & (cycles >= LOBE * width**0.5)
    return rows[usable], at[usable]


def _unsteady(part: Periodograms, rows: Array, at: Array) -> Array | None:
    """Return the `unsteady_share` of these summits, if the rows' own whole records are known."""
    bins = part.bins
    if part.sums is None or part.sums.valid is not None:
        return None
    some, which = np.unique(rows, return_inverse=True)
    places = at[:, None] + np.arange(SHAPE_BINS) - SHAPE_BINS // 2
    shares = unsteady_share(part.sums.under_hann(some, bins)[which[:, None], places % bins.size])
    # Beside Nyquist, a tone's lobe is mixed with its mirror image's.
    return np.where(bins.is_complex | (places[:, -1] < bins.size - 1), shares, np.nan)


def _significant(
    part: Periodograms, cells: Bins, power: Array, dof: Array, width: int, rate: float
) -> Summits | None:
    """Return the summits of lines that fill about two of these `cells`, each `width` bins wide."""
    rows, at = _candidates(part, cells, power, dof, width)
    if not rows.size:
        return None
    places = cells.pad(np.arange(cells.size), FAR)[at[:, None] + FAR + OFFSETS]
    # Near an end, the summit's own mirror image is no flank, and the other side stands in.
    is_image = (np.abs(places - at[:, None]) < LOBE) & (np.abs(OFFSETS) >= LOBE)
    around = power[rows[:, None], np.where(is_image, places[:, ::-1], places)]
    unsteady = _unsteady(part, rows, at) if width == 1 else None
    wanders = width > widest_cells(part.lobe[rows, 0])
    found, floor = p_values(around, dof[rows, at], width, wanders, unsteady, part.bins.size)
    if not (kept := np.flatnonzero(found < rate)).size:
        return None
    return Summits(*(each[kept] for each in (rows, at, around, dof[rows, at], floor, found)))


def _merged(finer: Lines, wide: Measured, n_fft: int) -> Lines:
    """Let each wide line replace the `finer` ones on it, unless those explain its power."""
    lines = wide.lines
    # Frequencies lie under 1, so this keeps the rows apart.
    starts, stops = 2 * lines.rows + (wide.feet + 0.5) / n_fft
    places = 2 * finer.rows + finer.freqs
    owner = np.searchsorted(starts, places) - 1
    is_on = (owner >= 0) & (places < stops[owner])
    explained = np.bincount(owner[is_on], finer.power[is_on], len(starts))
    is_new = (explained == 0) | (explained < _EXPLAINED * lines.power - _SIGMAS * wide.noise)
    is_main = is_on & (finer.power > _MAIN_PART * lines.power[owner])
    lines.freqs[owner[is_main]] = finer.freqs[is_main]
    lines.phases[owner[is_main]] = finer.phases[is_main]
    return Lines.concatenate([finer[~(is_on & is_new[owner])], lines[is_new]])


def find_lines(part: Periodograms, rate: float) -> tuple[Lines, Array]:
    """Return the lines, at this false-alarm `rate` for each row, and the bins that they cover."""
    bins = cells = part.bins
    power = part.power.copy()
    # The bin at Nyquist is its own mirror image.
    power[:, -1] /= 1 if bins.is_complex or bins.n_fft % 2 else 2
    dof = part.dof / part.overdispersion
    lines = Lines.none()
    covered = np.zeros(power.shape, bool)
    for scale in range(
        int(max(widest_cells(part.lobe).max(), _NARROW * bins.n_fft / 2)).bit_length()
    ):
        if scale:
            power, dof = cells.halve(power), cells.halve(dof)
            cells = cells.coarser
        if cells.size <= 2 * LOBE:
            break
        own = dof / part.bursts.at(scale, cells.size) if scale else dof
        if summits := _significant(part, cells, power, own, 2**scale, rate):
            found = measured(part, summits, 2**scale)
            lines = _merged(lines, found, bins.n_fft)
            # A curve is a little wider than its periodogram.
            starts, stops = found.feet + np.array([[-1], [1]])
            sizes = stops - starts
            columns = np.arange(sizes.sum()) + (stops - sizes.cumsum()).repeat(sizes)
            columns = columns % bins.size if bins.is_complex else columns.clip(0, bins.size - 1)
            covered[summits.rows.repeat(sizes), columns] = True
    return lines, covered


def without_lines(psd: Array, covered: Array) -> Array:
    """Return the share of `psd` under straight lines, in dB, across the `covered` bins."""
    share = np.ones(psd.shape, np.float32)
    rows, columns = np.nonzero(covered)
    size = psd.shape[1]
    is_first = np.diff(rows * (size + 1) + columns, prepend=-2) > 1
    run = is_first.cumsum() - 1
    before = (columns[is_first] - 1)[run]
    after = before + 1 + np.bincount(run)[run]
    # At an end of the axis, the one foot that there is serves twice.
    low = psd[rows, np.where(before < 0, after, before).clip(0, size - 1)]
    high = psd[rows, np.where(after < size, after, before).clip(0)]
    bridge = low * (high / low) ** ((columns - before) / (after - before))
    share[rows, columns] = np.minimum(bridge / (psd[rows, columns] + SILENCE), 1)
    return share
