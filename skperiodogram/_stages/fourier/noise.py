"""How much noisier than a steady signal's the periodogram is, measured from the loudness.

If a band's power in time is ``p(t)``, an average of ``m`` of its bins has ``mean(P^2) / mean(P)^2``
times the variance of a steady signal's, where ``P`` is ``p`` averaged over ``1 / m`` of the record.
Each octave is measured on its own, since blinks and muscle each keep to their band.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._numerics.bins import Bins
from ..._numerics.fourier import FAINTEST_SINGLE, squared_modulus
from ..._numerics.typing import Array

# The lowest band keeps at least this many bins, which are as many samples of its loudness.
_NARROWEST_BAND = 32
# An excess counts once it is this many standard deviations above a steady signal's.
_SIGMAS = 2.5
# Phases correlate less than their coefficients do: by pi / 4, unless that is strongly.
_PHASE_LOSS = (4 / np.pi) ** 2


@dataclass(frozen=True)
class Bursts:
    """The factor by which changes of loudness raise the variance of an average of bins."""

    sizes: Array
    """The number of bins in each band."""
    table: Array
    """In shape (n_rows, n_bands, n_scales): scale ``s`` is an average of ``2 ** s`` bins."""

    @classmethod
    def none(cls, n_rows: int) -> "Bursts":
        return cls(np.ones(1, int), np.ones((n_rows, 1, 1), np.float32))

    def take(self, rows: Array) -> "Bursts":
        return Bursts(self.sizes, self.table[rows])

    def is_steady_up_to(self, scale: int) -> bool:
        return self.table[..., min(scale, self.table.shape[2] - 1)].max() == 1

    def overall(self) -> Array:
        """Return its mean over the whole axis, (n_rows, n_scales)."""
        return np.einsum("rbs,b->rs", self.table, _overlaps(tuple(self.sizes), 1)[:, 0])

    def at(self, scale: int, n_cells: int) -> Array:
        """Return it for averages of ``2 ** scale`` bins, in so many equal cells or as a column."""
        scale = min(scale, self.table.shape[2] - 1)
        table = self.table[..., scale]
        if len(self.sizes) == 1:
            return table
        if n_cells < _NARROWEST_BAND:
            return np.einsum("rb,bc->rc", table, _overlaps(tuple(self.sizes), n_cells))
        ends = np.rint(np.cumsum(self.sizes) * (n_cells / self.sizes.sum())).astype(int)
        return table.repeat(np.diff(ends, prepend=0), axis=1)

    def at_leverage(self, leverage: Array) -> Array:
        """Return it for an average of ``1 / leverage`` bins about each, (n_rows, n_bins)."""
        _, n_bands, n_scales = self.table.shape
        scales = (0.5 - np.log2(leverage)).astype(int).clip(0, n_scales - 1)
        bands = np.arange(n_bands).repeat(self.sizes) if n_bands > 1 else 0
        scales += n_scales * (n_bands * np.arange(len(scales))[:, None] + bands)
        return self.table.take(scales)


@lru_cache(maxsize=64)
def _overlaps(sizes: tuple[int, ...], n_cells: int) -> Array:
    """Return the share of each of so many equal cells (columns) that each band covers."""
    ends = np.cumsum([0, *sizes]) * n_cells / sum(sizes)
    return np.diff((ends[:, None] - np.arange(n_cells)).clip(0, 1), axis=0).astype(np.float32)


def _octaves(bins: Bins) -> Array:
    """Return the number of bins in each octave, from 0 Hz up, and down again if complex."""
    edges = [bins.n_fft // 2]
    while edges[-1] >= 2 * _NARROWEST_BAND:
        edges.append(edges[-1] // 2)
    sizes = np.diff([0, *edges[::-1]])
    if bins.is_complex:
        sizes = np.r_[sizes[:-1], sizes[-1] + bins.n_fft % 2, sizes[::-1]]
    return sizes


def _excess(band: Array, dof: Array, n_scales: int) -> Array:
    """Return a band's factor at each scale; `dof`, a column, is what its taper and gaps leave."""
    width = band.shape[1]
    loudness = squared_modulus(fft.ifft(band, fft.next_fast_len(width)))
    loudness /= loudness.mean(axis=1, keepdims=True) + FAINTEST_SINGLE
    # A Gaussian signal's loudness is exponential, which puts this much into every harmonic.
    chance = np.vecdot(loudness, loudness)[:, None] / (2 * width * loudness.shape[1])
    harmonics = squared_modulus(fft.rfft(loudness, norm="forward")) - chance
    harmonics[:, 0] = 0
    counts = np.minimum(2 ** np.arange(n_scales) // 2, (width - 1) // 2)
    factor = 1 + 2 * _PHASE_LOSS * np.cumsum(harmonics, axis=1)[:, counts]
    excess = factor * dof - 1
    variance = (4 * counts * (1 - counts / width) + 2) / dof
    threshold = _SIGMAS * _PHASE_LOSS * np.sqrt(variance) / width
    # The garrote leaves a clear excess whole, and is continuous.
    excess -= threshold**2 / np.maximum(excess, threshold)
    return 1 + np.maximum.accumulate(excess.clip(0), axis=1)


def measure_bursts(coefficients: Array, dof: Array, bins: Bins) -> Bursts:
    """Measure them in the Fourier `coefficients` of some rows, (n_rows, n_bins)."""
    sizes = _octaves(bins)
    # The phases alone are used, so that the shape of the spectrum plays no part.
    flat = coefficients * (1 / (np.abs(coefficients) + FAINTEST_SINGLE**0.5))
    edges = np.cumsum(sizes)[:-1]
    n_scales = bins.size.bit_length() + 1
    table = [
        _excess(band, own.mean(axis=1, keepdims=True), n_scales)
        for band, own in zip(np.split(flat, edges, 1), np.split(dof, edges, 1), strict=True)
    ]
    return Bursts(sizes, np.stack(table, axis=1, dtype=np.float32))
