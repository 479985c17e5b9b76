"""Which peaks of a periodogram are worth fitting."""

import numpy as np
from scipy import special

from ..._numerics.fourier import SILENCE
from ..._numerics.runs import at_columns
from ..._numerics.typing import Array
from ..fourier import OVERSAMPLING, Whitened
from .surroundings import (
    NEAR,
    WIDE,
    around,
    cell_median,
    line_repeats,
    trusted,
    wide_cells,
    wide_level,
)

# A real tone within this many bins of 0 Hz cannot be told from a drift.
_LOWEST_BIN = 2
# Offsets from a peak, in bins, of the cells that it is compared with.
_FLANK = np.arange(3, 13)
# A tapered peak is proposed when it is this far above the lower third of its higher flank: times
# the root of the record's length, and at most so much.
_PROMINENCE = 4.0
_MOST_PROMINENCE = 300.0
# The flanks may be mostly the peak's own sidelobes, with this little noise under them.
_FLANK_NOISE_SHARE = 0.01
# A weak peak is proposed when it reaches this share of the final threshold.
_LENIENCY = 0.75
# Hann's taper lowers a tone by up to 3.2 dB, and noise may lower it as much again.
_TAPER_LOSS = 4.4
# Without the filter the background is not flat, so fewer cells on each side tell its level.
_RECOLOURED_CELLS = 16


def _adjacent(spectra: Array, rows: Array, at: Array, size: int) -> Array:
    """Return the values just below and just above each peak, in shape (2, n_peaks)."""
    return at_columns(spectra, rows, around(at, np.ones(1, int), size, spectra.shape[1]))[..., 0].T


def _maxima(spectra: Array, candidates: Array, size: int, edge: int) -> tuple[Array, Array]:
    """Keep the candidates that are local maxima, at least `edge` points from 0 Hz."""
    rows, at = np.divmod(np.flatnonzero(candidates), spectra.shape[1])
    below, above = _adjacent(spectra, rows, at, size)
    keep = (spectra[rows, at] > below) & (spectra[rows, at] >= above)
    keep &= (at >= edge) & (at <= size - edge)
    return rows[keep], at[keep]


def prominent_peaks(white: Whitened) -> tuple[Array, Array, Array]:
    """Find strong tones in the Hann periodogram, since the prewhitening filter cancels them.

    Returns their rows, their frequencies, and a rough density of the noise around them, each of
    shape (n_peaks,).
    """
    spectra = white.hann_power
    size = white.size // OVERSAMPLING
    # More bins give noise more tries, and repeats steady the flanks.
    prominence = (
        min(_PROMINENCE * size**0.5, _MOST_PROMINENCE) * (1 + 3 / line_repeats(white)[:, None]) / 4
    )
    # A quick first pass: on both sides, one of three flank cells must lie far enough below.
    first, middle, last = _FLANK[[1, 4, 7]]
    padding = ((0, 0), (last, last))
    width = spectra.shape[1]
    padded = np.pad(spectra, padding, "wrap" if width == size else "reflect")
    gap = middle - first
    lowest = np.minimum(
        np.minimum(padded[:, : -2 * gap], padded[:, gap:-gap]), padded[:, 2 * gap :]
    )
    higher_side = np.maximum(lowest[:, :width], lowest[:, last + first :])
    gappy = white.n_runs > 1
    higher_side[:, :last] = lowest[:, last + first :][:, :last]
    rows, at = _maxima(spectra, gappy | (spectra > prominence * higher_side), size, _LOWEST_BIN)

    if not rows.size:
        return rows, np.zeros(0), np.zeros(0)
    # Gaps break a peak into several, as far out as the transform of a run reaches.
    stretch = np.ceil(white.n_runs[rows, :, None]).astype(int)
    cells = at_columns(spectra, rows, around(at, _FLANK * stretch, size, width))
    # Below a slow tone there are only the trend and the tone's own mirror image.
    cells[:, 0] = np.where(at[:, None] - _FLANK < _LOWEST_BIN, cells[:, 1], cells[:, 0])
    flanks = np.sort(cells)[..., len(_FLANK) // 3].max(axis=1)
    keep = spectra[rows, at] > prominence[rows, 0] * flanks
    rows = rows[keep]
    at = at[keep]
    flanks = flanks[keep]
    if gappy[rows].any():
        # Only the highest of those lobes is the tone.
        leads = (np.diff(at, prepend=0) > 4 * white.n_runs[rows, 0]) | ~gappy[rows, 0]
        leads |= np.diff(rows, prepend=-1) > 0
        tops = np.maximum.reduceat(spectra[rows, at], np.flatnonzero(leads))
        keep = spectra[rows, at] == tops[np.cumsum(leads) - 1]
        rows = rows[keep]
        at = at[keep]
        flanks = flanks[keep]
    # The top is nearer the higher neighbour, by Grandke's rule for Hann's taper.
    below, above = np.sqrt(_adjacent(spectra, rows, at, size))
    top = np.sqrt(spectra[rows, at])
    shift = 2 * (above - below) / (below + 2 * top + above) * ~gappy[rows, 0]
    return rows, (at + shift.clip(-0.5, 0.5)) / size, flanks * _FLANK_NOISE_SHARE


def _over_whitened_level(
    white: Whitened, rows: Array, at: Array, quantile: float
) -> tuple[Array, Array]:
    """Return each peak over its threshold, and the density around it, judged after the filter."""
    repeats = line_repeats(white)[rows]
    index = wide_cells(white, at)
    level, count = wide_level(white, rows, at, index, WIDE[: index.shape[2]] > 1, repeats)
    # The median of the closest cells clear of the peak's own lobe shows a bump under it.
    cells = at_columns(white.power, rows, index[..., 1 : NEAR + 1])
    bump = cell_median(cells.reshape(-1, 2 * NEAR))
    degrees = 2 * repeats * trusted(white, at / white.size, count)
    threshold = 1 + _LENIENCY * (special.fdtri(2 * repeats, degrees, quantile) - 1)
    height = white.power[rows, at] / (threshold * np.maximum(level, bump))
    return height, level / white.gain_at(rows, at)


def _over_recoloured_level(
    white: Whitened, rows: Array, at: Array, quantile: float
) -> tuple[Array, Array]:
    """Return the same with the filter undone, since it partly cancels any tone that it can see."""
    repeats = line_repeats(white)[rows]
    index = wide_cells(white, at)[..., 1 : 1 + _RECOLOURED_CELLS]
    medians = cell_median(at_columns(white.power, rows, index) / white.gain_at(rows, index))
    level = medians.mean(axis=1) * repeats / special.gammaincinv(repeats, 0.5) + SILENCE
    # A median is worth half its cells.
    threshold = special.fdtri(2 * repeats, 2 * repeats * index.shape[2], quantile)
    threshold = 1 + _LENIENCY * (threshold - 1)
    return white.power[rows, at] / white.gain_at(rows, at) / (threshold * level), level


def weak_peaks(white: Whitened, rate: float) -> tuple[Array, Array, Array]:
    """Find weaker tones in the untapered periodogram, which is 1.8 dB more sensitive.

    `rate` is that of false alarms. Returns the same as `prominent_peaks`.
    """
    repeats = line_repeats(white)
    quantile = 1 - rate / white.power.shape[1]
    # Fill the filter's notches in again.
    below, *_, above = white.axis.neighbours(white.gain, _RECOLOURED_CELLS // 2)
    depth = np.maximum(np.sqrt(below * above) / white.gain, 1, dtype=np.float32)
    points = np.minimum(np.arange(white.power.shape[1]) // OVERSAMPLING, white.axis.n_bins - 1)
    power = white.power * depth[:, points]
    # Innovations are nearly white, so half the threshold over their mean loses no peak.
    screen = (1 + special.fdtri(2 * repeats, 4 * repeats * len(WIDE), quantile)[:, None]) / 2
    screen = (screen * white.power.mean(axis=1, keepdims=True)).astype(np.float32)
    rows, at = _maxima(power, power > screen, white.size, OVERSAMPLING * _LOWEST_BIN)
    if not rows.size:
        return rows, np.zeros(0), np.zeros(0)
    heights, noise = _over_recoloured_level(white, rows, at, quantile)
    # The second look is dearer, and only helps a peak that is high as it stands.
    again = np.flatnonzero((heights <= 1) & (white.power[rows, at] > screen[rows, 0]))
    heights[again], noise[again] = _over_whitened_level(white, rows[again], at[again], quantile)
    keep = heights > 1
    return rows[keep], at[keep] / white.size, noise[keep]


def noise_beside(white: Whitened, rows: Array, freqs: Array) -> Array:
    """Return a rough density of the background at these frequencies."""
    size = white.size // OVERSAMPLING
    index = around(np.rint(freqs * size).astype(int), _FLANK, size, white.hann_power.shape[1])
    return cell_median(at_columns(white.hann_power, rows, index)).min(axis=1)


def seen_through_taper(white: Whitened, rows: Array, freqs: Array) -> Array:
    """Tell which peaks of the untapered periodogram Hann's taper shows too, as it does no leak."""
    at = white.nearest(freqs)
    size, width = white.size // OVERSAMPLING, white.hann_power.shape[1]
    tapered = white.hann_power[
        rows, np.minimum(np.rint(at / OVERSAMPLING).astype(int) % size, width - 1)
    ]
    return _TAPER_LOSS * tapered > white.power[rows, at] / white.gain_at(rows, at)
