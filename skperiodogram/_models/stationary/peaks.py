"""Peaks of a periodogram, and the level of the cells around them."""

import numpy as np
from scipy import special

from ..._numerics.typing import Array
from .whitening import OVERSAMPLING, Whitened

# A real tone within this many bins of 0 or of Nyquist overlaps its own mirror image.
_EDGE_BINS = 2
# Offsets from a peak, in bins, of the cells that it is compared with.
_FLANK = np.arange(3, 13)
_WIDE = np.arange(2, 34)
_NEAR = np.arange(1, 4)
# A tapered peak is proposed when it is this far above the lower third of its higher flank,
# in a record of 1024 samples.
_PROMINENCE = 120.0
# The flanks may be mostly the peak's own sidelobes, with this little noise under them.
_FLANK_NOISE_SHARE = 0.01
# A whitened peak is proposed when it reaches this share of the final threshold.
_LENIENCY = 0.85
# The median of six cells may exceed the wide level by this factor before it counts.
_BUMP_ALLOWANCE = 1.3
# Share of a frequency over which the background is taken to be smooth.
_TRUSTED_SPAN = 0.25
# Six bins are 0.3 % of this one's frequency.
_WANDERING_BINS = 2048
# Cells above this quantile of the noise are clipped, since they may be other lines.
_CLIP_QUANTILE = 0.98
# Sides that differ by this factor mark the edge of a band, where only the higher one counts.
_EDGE_CONTRAST = 3.0
# Share of the wide cells that is independent information, given the clipping.
_WIDE_EFFICIENCY = 0.9
# Near cells this many standard deviations above the wide level mark a peak that has a width.
_SHOULDER_SIGMAS = 1.5
# Six cells underrate a peak's top, so their excess counts this many times.
_SHOULDER_WEIGHT = 2.0


def _cells(spectra: Array, size: int, rows: Array, at: Array, offsets: Array) -> Array:
    """Return the cells on both sides of each peak, in shape (n_peaks, 2, n_offsets)."""
    index = (at[:, None, None] + np.outer([-1, 1], offsets)) % size
    if spectra.shape[1] < size:
        index = np.minimum(index, size - index)
    return spectra[rows[:, None, None], index].astype(float)


def _median(cells: Array) -> Array:
    """Return the median over the last axis; sorting a few cells beats `np.median`'s overhead."""
    ordered, count = np.sort(cells), cells.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _wide_offsets(size: int) -> Array:
    return _WIDE[size // (4 * OVERSAMPLING) >= _WIDE]


def wide_level(white: Whitened, rows: Array, at: Array) -> Array:
    """Return a mean of the surrounding cells that other lines cannot pull up."""
    n_repeats, offsets = white.line_repeats, OVERSAMPLING * _wide_offsets(white.size)
    cells = _cells(white.power, white.size, rows, at, offsets)
    median, limit = special.gammaincinv(n_repeats, [0.5, _CLIP_QUANTILE])
    sides = _median(cells)
    clip = sides.mean(axis=1)[:, None, None] * limit / median
    kept = special.gammainc(n_repeats + 1, limit) + limit / n_repeats * (1 - _CLIP_QUANTILE)
    levels = np.minimum(cells, clip).mean(axis=2) / kept
    at_edge = sides.max(axis=1) > _EDGE_CONTRAST * sides.min(axis=1)
    return np.where(at_edge, levels.max(axis=1), levels.mean(axis=1))


def wide_degrees(size: int, n_repeats: float) -> tuple[float, float]:
    """Return the degrees of freedom of a peak over its wide level, an F ratio."""
    return 2 * n_repeats, 4 * n_repeats * len(_wide_offsets(size)) * _WIDE_EFFICIENCY


def _bins(freqs: Array, white: Whitened) -> Array:
    return np.minimum(freqs, 1 - freqs) * white.innovations.shape[-1]


def trusted_degrees(freqs: Array, white: Whitened) -> Array:
    """Return the most degrees of freedom that a background can have at these frequencies.

    Natural peaks are narrow in proportion to their frequency, so low down few cells can vouch.
    """
    return 2 * white.line_repeats * _TRUSTED_SPAN * _bins(freqs, white)


def may_wander(freqs: Array, white: Whitened) -> Array:
    """Tell where a peak a few bins wide is sharper than resonances are.

    It is then a line whose frequency wanders, as that of mains hum does over minutes.
    """
    return _bins(freqs, white) >= _WANDERING_BINS


def _peaks(spectra: Array, candidates: Array, size: int, edge: int) -> tuple[Array, Array]:
    """Keep the candidates that are local maxima, away from the ends of a real spectrum."""
    rows, at = np.divmod(np.flatnonzero(candidates), spectra.shape[1])
    height = spectra[rows, at]
    keep = (height > spectra[rows, at - 1]) & (height >= spectra[rows, (at + 1) % spectra.shape[1]])
    keep &= (at >= edge) & (at <= (size if spectra.shape[1] == size else size // 2) - edge)
    return rows[keep], at[keep]


def prominent_peaks(white: Whitened) -> tuple[Array, Array, Array]:
    """Find strong tones in the tapered periodogram, as the whitening filter cancels them."""
    spectra, size = white.hann_power, white.size // OVERSAMPLING
    # More bins give noise more tries, and repeats steady the flanks.
    prominence = _PROMINENCE * (size / 1024) ** 0.25 * (1 + 3 / white.line_repeats) / 4
    # A quick first pass: on both sides, one of three flank cells must lie far enough below.
    first, middle, last = _FLANK[[1, 4, 7]]
    padding, width = ((0, 0), (last, last)), spectra.shape[1]
    padded = np.pad(spectra, padding, "wrap" if width == size else "reflect")
    gap = middle - first
    lowest = np.minimum(
        np.minimum(padded[:, : -2 * gap], padded[:, gap:-gap]), padded[:, 2 * gap :]
    )
    higher_side = np.maximum(lowest[:, :width], lowest[:, last + first :])
    rows, at = _peaks(spectra, spectra > prominence * higher_side, size, _EDGE_BINS)

    flanks = np.sort(_cells(spectra, size, rows, at, _FLANK))[..., len(_FLANK) // 3].max(axis=1)
    keep = spectra[rows, at] > prominence * flanks
    return rows[keep], OVERSAMPLING * at[keep], flanks[keep] * _FLANK_NOISE_SHARE


def whitened_peaks(white: Whitened, rate: float) -> tuple[Array, Array, Array]:
    """Find weak tones in the untapered periodogram, which is 1.8 dB more sensitive."""
    power, size, n_repeats = white.power, white.size, white.line_repeats
    quantile = 1 - rate / power.shape[1]
    threshold = special.fdtri(*wide_degrees(size, n_repeats), quantile)
    # Innovations are nearly white, so half the threshold over their mean loses no peak.
    screen = float(1 + threshold) / 2 * power.mean(axis=1, keepdims=True)
    rows, at = _peaks(power, power > screen, size, OVERSAMPLING * _EDGE_BINS)
    level = wide_level(white, rows, at)
    # The median of the closest cells clear of the peak's own lobe shows a bump under it.
    bump = _median(_cells(power, size, rows, at, OVERSAMPLING * (_NEAR + 1)).reshape(-1, 6))
    bump[may_wander(at / size, white)] = 0
    degrees = np.minimum(trusted_degrees(at / size, white), wide_degrees(size, n_repeats)[1])
    threshold = 1 + _LENIENCY * (special.fdtri(2 * n_repeats, degrees, quantile) - 1)
    keep = power[rows, at] > threshold * np.maximum(level, bump / _BUMP_ALLOWANCE)
    return rows[keep], at[keep], (level / white.gain[rows, at // OVERSAMPLING])[keep]


def shoulder_level(white: Whitened, rows: Array, at: Array, wide: Array) -> Array:
    """Return the `wide` level, raised where a subtracted peak has left shoulders behind."""
    n_cells = 2 * len(_NEAR) * white.line_repeats
    near = _cells(white.power, white.size, rows, at, OVERSAMPLING * _NEAR).mean(axis=(1, 2))
    excess = near - wide * (1 + _SHOULDER_SIGMAS / np.sqrt(n_cells))
    return wide + _SHOULDER_WEIGHT * np.maximum(excess, 0)
