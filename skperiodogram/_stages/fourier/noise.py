"""How noisy the periodogram is, measured from how the loudness varies.

If the whitened signal's power is ``p(t)``, an estimate that averages ``m`` bins is noisier than a
steady signal's by ``mean(P^2) / mean(P)^2``, where ``P`` is ``p`` averaged over ``1 / m`` of the
record. That is measured octave by octave, since blinks and muscle each keep to their own band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST, FAINTEST_SINGLE, squared_modulus, total_power
from ..._numerics.typing import Array
from .leakage import at_centres
from .prewhitening import HANN_EFFICIENCY
from .transform import Whitened

# The lowest band keeps at least this many bins, which are as many samples of its loudness.
_NARROWEST_BAND = 32
# An excess counts once it is this many standard deviations above a steady signal's.
_SIGMAS = 2.5
# The spectrum is flattened over this many bins, more than a burst's transform spans.
_FLATTENING = 65
# A wide average keeps so many lags.
_BROAD_LAGS = 32


@dataclass(frozen=True)
class Noise:
    """The variance of a log spectrum, for each parameter per bin that is spent on it."""

    sizes: Array
    """Number of bins in each band."""
    table: Array
    """In shape (n_signals, n_bands, n_scales): scale ``s`` is an average of ``2 ** s`` bins."""
    shared: Array
    """In shape (n_signals, n_bands): the variance, from the scatter of repeats, that no average
    over frequency lowers."""

    @cached_property
    def unsteady(self) -> Array:
        """The rows in which it differs between bands or scales."""
        return np.flatnonzero((self.table != self.table[:, :1, :1]).any(axis=(1, 2)))

    @cached_property
    def finest(self) -> Array:
        """For single bins, as a column."""
        return self.mean(0)

    def broad(self, axis: Axis) -> Array:
        """Return it for a wide average, as a column."""
        return self.mean(max(axis.n_lags // _BROAD_LAGS, 1).bit_length())

    @cached_property
    def _means(self) -> Array:
        weights = self.sizes[:, None] / self.sizes.sum()
        return (self.table * weights).sum(axis=1, keepdims=True).astype(np.float32)

    def take(self, rows: Array) -> "Noise":
        return Noise(self.sizes, self.table[rows], self.shared[rows])

    def mean(self, scale: int) -> Array:
        """Return it for averages of ``2 ** scale`` bins, as a column: the mean over the bands."""
        return self._means[..., scale]

    def _at_scales(self, scale: Array, table: Array, bands: Array | int) -> Array:
        """Interpolate `table`, which holds the unsteady rows; the others have a single value."""
        values = self.table[:, 0, :1].repeat(scale.shape[-1], axis=1)
        if not len(table):
            return values
        n_rows, n_bands, n_scales = table.shape
        scale = np.clip(scale, 0, n_scales - 1.001, dtype=np.float32)
        below = scale.astype(np.int32)
        index = (np.arange(n_rows)[:, None] * n_bands + bands) * n_scales + below
        low = table.take(index)
        high = table.take(index + 1)
        values[self.unsteady] = low + (high - low) * (scale - np.floor(scale))
        return values

    def by_lag(self, n_lags: int) -> Array:
        """Return it for each of the log spectrum's coefficients, as a mean over the bands."""
        scale = np.log2(n_lags / np.arange(n_lags).clip(1))
        return self._at_scales(scale, self._means[self.unsteady], 0)

    def at(self, leverage: Array) -> Array:
        """Return it for the resolution that `leverage` stands for, in each bin or in all."""
        scale = -np.log2(leverage[self.unsteady])
        if leverage.shape[1] == 1:
            return self._at_scales(scale, self._means[self.unsteady], 0)
        bands = np.arange(len(self.sizes)).repeat(self.sizes)
        return self._at_scales(scale, self.table[self.unsteady], bands)

    def in_cells(self, scale: int, n_cells: int) -> Array:
        """Return it in equal cells of the axis, or as a column if they do not differ."""
        table = self.table[..., min(scale, self.table.shape[2] - 1)]
        if not self.unsteady.size:
            return table[:, :1]
        ends = np.floor(np.cumsum(self.sizes) * n_cells / self.sizes.sum() + 0.5).astype(int)
        return table.repeat(ends - np.append(0, ends[:-1]), axis=1)


def _octaves(axis: Axis) -> Array:
    """Return the number of bins in each octave, from 0 Hz up, and down again if complex."""
    edges = [axis.n_lags]
    while edges[-1] >= 2 * _NARROWEST_BAND:
        edges.append(edges[-1] // 2)
    sizes = np.diff([0, *edges[::-1]])
    return np.r_[sizes, sizes[::-1]] if axis.is_complex else sizes


def _unsteadiness(band: Array, n_scales: int) -> tuple[Array, Array]:
    """Return the factor at each scale, and its standard deviation for a steady signal.

    Scale 0 is what the repeats' differences contribute.
    """
    n_repeats, width = band.shape[1:]
    loudness = squared_modulus(fft.ifft(band))
    loudness /= loudness.mean(axis=(1, 2), keepdims=True) + FAINTEST_SINGLE
    # A Gaussian signal's loudness is exponential, which puts this much into every harmonic.
    chance = (loudness * loudness).mean(axis=(1, 2))[:, None] / (2 * width)
    harmonics = squared_modulus(fft.rfft(loudness, norm="forward")).mean(axis=1) - chance
    harmonics[:, :1] += chance / n_repeats
    harmonics[:, 1:] *= 2
    counts = np.minimum(2 ** np.arange(n_scales) * (np.arange(n_scales) > 0), (width - 1) // 2)
    spread = np.sqrt((4 * counts * (1 - counts / width) + 2) / n_repeats) / width
    return np.cumsum(harmonics, axis=1)[:, counts], spread


def local_level(power: Array, width: int, is_complex: bool) -> Array:
    """Return the mean of `power` over `width` bins, which rounding must not bring to 0."""
    level = ndimage.uniform_filter1d(power, width, mode="wrap" if is_complex else "reflect")
    return np.maximum(level, power / width + FAINTEST_SINGLE)


def measure_noise(white: Whitened) -> Noise:
    """Return the noise of the periodogram that comes from `white`, by octave and by scale."""
    axis = white.axis
    sizes = _octaves(white.axis)
    n_repeats = white.spectrum.shape[1]
    n_scales = axis.n_bins.bit_length() + 1
    # Peaks that the filter left would pass for changes of loudness.
    level = local_level(total_power(white.spectrum), _FLATTENING, axis.is_complex)
    flat = white.spectrum / np.sqrt(level)[:, None]
    edges = np.cumsum(sizes)[:-1]
    bands = [_unsteadiness(band, n_scales) for band in np.split(flat, edges, axis=2)]
    measured = np.stack([each[0] for each in bands], 1)
    spread = np.array([each[1] for each in bands])

    steady = (n_repeats / white.precision.clip(FAINTEST))[..., None]
    excess = measured - steady
    threshold = _SIGMAS * spread * steady
    excess = np.maximum(excess - threshold**2 / np.maximum(excess, threshold), 0)
    # A narrow band may miss, by chance, a burst that the others see.
    excess = np.maximum(excess, np.median(excess, axis=1, keepdims=True))
    factor = steady + np.maximum.accumulate(excess, axis=2)
    tapered = np.add.reduceat(at_centres(white.tapered), np.r_[0, edges], axis=1, dtype=int) / sizes
    factor = np.maximum(factor, steady * (1 + tapered * (1 / HANN_EFFICIENCY - 1))[..., None])
    shared = np.maximum(measured[..., 0] - 1, 0) / max(n_repeats - 1, 1)
    return Noise(sizes, (factor / n_repeats).astype(np.float32), shared * (n_repeats > 1))
