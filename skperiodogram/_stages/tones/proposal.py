"""Which peaks of a periodogram are worth fitting."""

import numpy as np
from scipy import special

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
# A whitened peak is proposed when it reaches this share of the final threshold.
_LENIENCY = 0.75


def _maxima(spectra: Array, candidates: Array, size: int, edge: int) -> tuple[Array, Array]:
    """Keep the candidates that are local maxima, at least `edge` points from 0 Hz."""
    rows, at = np.divmod(np.flatnonzero(candidates), spectra.shape[1])
    below, above = spectra[
        rows[:, None], around(at, np.ones(1, int), size, spectra.shape[1])[..., 0]
    ].T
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
    cells = spectra[rows[:, None, None], around(at, _FLANK * stretch, size, width)]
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
    below, above = np.sqrt(
        spectra[rows[:, None], around(at, np.ones(1, int), size, width)[..., 0]].T
    )
    top = np.sqrt(spectra[rows, at])
    shift = 2 * (above - below) / (below + 2 * top + above) * ~gappy[rows, 0]
    return rows, (at + shift.clip(-0.5, 0.5)) / size, flanks * _FLANK_NOISE_SHARE


def whitened_peaks(white: Whitened, rate: float) -> tuple[Array, Array, Array]:
    """Find weak tones in the untapered periodogram, which is 1.8 dB more sensitive.

    `rate` is that of false alarms. Returns the same as `prominent_peaks`.
    """
    power = white.power
    repeats = line_repeats(white)
    quantile = 1 - rate / power.shape[1]
    # Innovations are nearly white, so half the threshold over their mean loses no peak.
    screen = (1 + special.fdtri(2 * repeats, 4 * repeats * len(WIDE), quantile)[:, None]) / 2
    screen = (screen * power.mean(axis=1, keepdims=True)).astype(np.float32)
    rows, at = _maxima(power, power > screen, white.size, OVERSAMPLING * _LOWEST_BIN)
    if not rows.size:
        return rows, np.zeros(0), np.zeros(0)
    cells = power[rows[:, None, None], wide_cells(white, at)]
    repeats = repeats[rows]
    free = np.broadcast_to(WIDE[: cells.shape[2]] > 1, cells.shape)
    level, count = wide_level(white, rows, at, free, repeats)
    # The median of the closest cells clear of the peak's own lobe shows a bump under it.
    bump = cell_median(cells[..., 1 : NEAR + 1].reshape(-1, 2 * NEAR))
    degrees = 2 * repeats * trusted(white, at / white.size, count)
    threshold = 1 + _LENIENCY * (special.fdtri(2 * repeats, degrees, quantile) - 1)
    keep = power[rows, at] > threshold * np.maximum(level, bump)
    gain = white.gain[rows, np.minimum(at // OVERSAMPLING, white.axis.n_bins - 1)]
    return rows[keep], at[keep] / white.size, (level / gain)[keep]


def noise_beside(white: Whitened, rows: Array, freqs: Array) -> Array:
    """Return a rough density of the background at these frequencies."""
    size = white.size // OVERSAMPLING
    index = around(np.rint(freqs * size).astype(int), _FLANK, size, white.hann_power.shape[1])
    return cell_median(white.hann_power[rows[:, None, None], index]).min(axis=1)
