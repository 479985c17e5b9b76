"""Channels that were recorded together, and their own unsmoothed covariance in any band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._io.arrays import Block
from ..._io.grid import Grid
from ..._numerics.fourier import energy
from ..._numerics.typing import Array
from ..._stages.fourier import detrended, fourier_coefficients

_FEWEST_SHARED = 8
_VALUES_AT_ONCE = 2**22


class NoOverlap(ValueError):
    """The channels have too few samples at the same times."""


@dataclass(frozen=True)
class Channels:
    """Records of several channels, without their means and of unit power."""

    x: Array
    """In shape (n_records, n_channels, n_repeats, n_times), and zero in the gaps."""
    observed: Array
    """A mask of that shape."""
    sizes: Array
    """What each channel was divided by, (n_records, n_channels); 0 for a dead one."""

    @classmethod
    def of(cls, block: Block, n_records: int, n_channels: int) -> "Channels":
        """Take the rows as the channels of repeat after repeat, of record after record."""
        x = detrended(block.values, block.observed, linear=False)
        observed = np.broadcast_to(True, x.shape) if block.observed is None else block.observed
        shape = n_records, -1, n_channels, x.shape[-1]
        x = x.reshape(shape).swapaxes(1, 2)
        observed = observed.reshape(shape).swapaxes(1, 2)
        sizes = np.sqrt(energy(x).sum(axis=-1) / observed.sum(axis=(2, 3)))
        x /= np.where(sizes > 0, sizes, 1)[..., None, None]
        return cls(x, observed, sizes)

    @property
    def shared(self) -> Array:
        """The times at which all live channels have a sample, (n_records, n_repeats, n_times)."""
        return np.asarray(self.observed.all(axis=1, where=self.sizes[..., None, None] > 0))

    def coefficients(self) -> Array:
        """Return the `fourier_coefficients` on the records' own grid."""
        shared = self.shared
        x = self.x if shared.all() else self.x * shared[:, None]
        return fourier_coefficients(x, shared, x.shape[-1]).z


def band_covariance(z: Array, sizes: Array, grid: Grid, low: float, high: float) -> Array:
    """Return the integral over a band of the periodogram ``conj(X_i) X_j``.

    `z`, (..., n_channels, n_repeats, n_freqs), are the coefficients of channels that were divided
    by `sizes`, (..., n_channels).
    """
    weights = grid.band_weights(low, high) * grid.density_scale / z.shape[-2]
    weights = np.fft.ifftshift(weights) if grid.is_complex else weights
    bins = np.flatnonzero(weights)
    total = np.zeros((*sizes.shape, sizes.shape[-1]), complex)
    for part in np.array_split(bins, z[..., 0].size * len(bins) // _VALUES_AT_ONCE + 1):
        values = (z[..., part] * np.sqrt(weights[part])).reshape(*sizes.shape, -1)
        total += values.conj() @ values.mT
    return total * sizes[..., None] * sizes[..., None, :]


def band_covariances(
    block: Block,
    n_channels: int,
    fs: float,
    bands: Sequence[tuple[float, float]],
    *,
    tolerant: bool,
) -> Array:
    """Return each epoch's covariances, (n_epochs, n_bands, n_channels, n_channels).

    Each is cut to its own length first, so that it does not depend on the others. If `tolerant`,
    one that cannot be analysed gets NaN.
    """
    channels = Channels.of(block, len(block.values) // n_channels, n_channels)
    shared = channels.shared[:, 0]
    if (lacking := shared.sum(axis=1) < _FEWEST_SHARED).any() and not tolerant:
        raise NoOverlap(
            f"The channels of epoch {block.numbers[0] // n_channels + lacking.argmax()} have fewer "
            f"than {_FEWEST_SHARED} samples at the same times. Drop it, or channels with many gaps."
        )
    spans = np.column_stack(Block(shared, shared).spans())
    lacking[block.failed // n_channels] = True
    result = np.full((len(spans), len(bands), n_channels, n_channels), np.nan, complex)
    for start, stop in np.unique(spans[~lacking], axis=0):
        epochs = (spans == (start, stop)).all(axis=1) & ~lacking
        sizes = channels.sizes[epochs]
        x, observed = (each[epochs, ..., start:stop] for each in (channels.x, channels.observed))
        z = Channels(x, observed, sizes).coefficients()
        grid = Grid(int(stop - start), fs, np.iscomplexobj(block.values))
        for at, band in enumerate(bands):
            result[epochs, at] = band_covariance(z, sizes, grid, *band)
    return result
