"""The matrix periodogram in cells of a few bins, and how many independent values those hold."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from ..._numerics.fourier import FAINTEST, SILENCE, squared_modulus
from ..._numerics.matrices import adjoint, diagonal
from ..._numerics.tents import pyramid
from ..._numerics.typing import Array

# Independent noise at -120 dB of each channel keeps duplicated ones apart.
_LOADING = 1e-12
# Matrices that span more than this cannot be whitened, so every cell gets this share of their mean.
_DEPTH = 1e-13
_VALUES_AT_ONCE = 2**20
# The noise is measured on a mean over this many cells.
_NEIGHBOURS = 7
# A band's own measure may be too low by this share, over the root of its number of values.
_LUCK = 10.0
# Fewer values would not show how a heavy taper ties them together.
_NARROWEST_BAND = 16
# The median square of a second difference of independent normal values, over their variance.
_MEDIAN_CURVATURE = 6 * 0.455


@dataclass(frozen=True)
class Counts:
    """For each level of cells, from the finest."""

    values: list[Array]
    independent: list[Array]

    @property
    def inflation(self) -> float:
        """How many values of the whole axis count as one."""
        return self.values[-1].item() / self.independent[-1].item()

    def given(self, white: Array) -> "Counts":
        """Allow for the channels of the whitened sums rising and falling together, cell by cell.

        They do if one source drives even what looks like noise, as in a reverberant room.
        """
        size = white.shape[-1]
        logs = np.log(diagonal(white).sum(axis=1) / self.values[0])
        expected = _MEDIAN_CURVATURE * special.polygamma(1, size * self.independent[0][1:-1])
        excess = np.clip(np.median(np.diff(logs, 2) ** 2 / expected), 1, size)
        return Counts(self.values, [np.maximum(each / excess, 1) for each in self.independent])


def cell_sums(z: Array, stride: int) -> tuple[Array, Array]:
    """Add up the outer products of `z`, (n_channels, n_repeats, n_bins), in triangular cells.

    Their centres are `stride` bins apart, from the first. Returns the sums and their weights.
    """
    size, n_repeats, n_bins = z.shape
    n_cells = -(-(n_bins - 1) // stride) + 1
    offsets = np.arange(1 - stride, stride)
    bins = stride * np.arange(n_cells)[:, None] + offsets
    weights = (1 - np.abs(offsets) / stride) * ((bins >= 0) & (bins < n_bins))
    sums = np.empty((n_cells, size, size), complex)
    step = _VALUES_AT_ONCE // (size * n_repeats * len(offsets)) + 1
    for cells in (slice(at, at + step) for at in range(0, n_cells, step)):
        values = z.take(bins[cells], axis=-1, mode="clip") * np.sqrt(weights[cells])
        values = np.moveaxis(values, 2, 0).reshape(-1, size, n_repeats * len(offsets))
        sums[cells] = values @ adjoint(values)
    counts = n_repeats * weights.sum(axis=1)
    sums += _DEPTH / counts.sum() * counts[:, None, None] * sums.sum(axis=0)
    powers = diagonal(sums)
    powers += _LOADING * powers + _LOADING * FAINTEST * counts[:, None]
    return sums, counts


def _inflation(z: Array, width: int) -> Array:
    """Return the factor by which uneven loudness raises the variance of sums over `width` bins.

    It is the kurtosis, over time and repeats, of the signal in each band of that width: bursts,
    tapers and gaps leave fewer values that count.
    """
    n_bands = z.shape[-1] // width
    count = width * z.shape[1]
    kurtosis = np.empty((len(z), n_bands))
    for at, channel in enumerate(z):
        bands = channel[:, : n_bands * width].reshape(len(channel), n_bands, width)
        loudness = squared_modulus(fft.ifft(bands)).astype(float)
        kurtosis[at] = (loudness**2).mean(axis=(0, 2)) / (loudness.mean(axis=(0, 2)) ** 2 + SILENCE)
    # Bursts make a product noisy only if both factors have them, so the worst channel is left out.
    # A mean of fourth powers leans to the next worst.
    others = np.sort(kurtosis, axis=0)[: max(len(z) - 1, 1)]
    steady = 2 * count / (count + 1)
    inflation = (others**4).mean(axis=0) ** 0.25 / steady
    # A rhythm that rises above the bursts is steadier than the bands beside it.
    highest = (1 + _LUCK / np.sqrt(count)) * inflation
    return np.minimum(ndimage.uniform_filter1d(inflation, _NEIGHBOURS), highest).clip(1)


def _squared_weights(n_bins: int, spacing: int, n_cells: int) -> Array:
    """Return the sum of the squared weights of each triangular cell."""
    if n_cells == 1:
        return np.array([n_bins])
    cell, share = np.divmod(np.arange(n_bins) / spacing, 1)
    cells = np.append(cell, cell + 1).astype(int)
    return np.bincount(cells, np.append(1 - share, share) ** 2)[:n_cells]


def counts_of(z: Array, tapering: Array, counts: Array, stride: int) -> Counts:
    """Measure how many of the `counts` of the cells of `cell_sums` are independent.

    `tapering` is the inflation of each bin by its taper alone.
    """
    values = pyramid(counts)
    tapered = pyramid(counts * tapering.take(stride * np.arange(len(counts)), mode="clip"))
    independent = []
    for level, count in enumerate(values):
        spacing = stride << level
        width = (
            min(max(2 * spacing, _NARROWEST_BAND // z.shape[1]), z.shape[-1]) if spacing > 1 else 1
        )
        inflation = _inflation(z, width)
        places = np.arange(len(count)) * spacing / width - 0.5
        inflation = np.interp(places, np.arange(len(inflation)), inflation)
        if spacing > 1:
            inflation = np.maximum(inflation, tapered[level] / count)
        steady = count**2 / (z.shape[1] * _squared_weights(z.shape[-1], spacing, len(count)))
        # Even a single event shows a relation, once enough bins agree on it.
        independent.append(np.maximum(steady / inflation, np.cbrt(count).clip(1)))
    return Counts(values, independent)
