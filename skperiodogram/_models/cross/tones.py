"""Tones are narrower than any cell, so they are taken out first, and kept as they are."""

from typing import NamedTuple

import numpy as np

from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.fourier import FAINTEST_SINGLE, squared_modulus
from ..._numerics.matrices import adjoint, diagonal
from ..._numerics.typing import Array
from ..._stages.smoothing import level_around, take_tones

# A bin starts to be a tone at so many times the level around it, which no resonance of a bin's
# width reaches. Once one channel has shown where a tone is, the others need less to share in it.
_HEIGHT = 50.0
_SHARED_HEIGHT = 6.0
# A very strong tone's lobe raises the level around it, so what is left is searched again.
_PASSES = 2
# Tones are spread over so many bins to either side, so that a repeated hit's join up.
_REACH = 5
# A tone's centre is that of the power within so many bins.
_LOBE = 5


class Tones(NamedTuple):
    at: Array
    """The bins that hold any."""
    z: Array
    """Their part of the coefficients, (n_bins, n_channels, n_repeats)."""
    offsets: Array
    """From each bin to the centre of its tone, in bins."""

    def delayed(self, delays: Array, bins: Array, n_fft: int) -> "Tones":
        """Turn each by its own frequency, so that a delay of whole periods changes nothing."""
        phases = np.exp(-2j * np.pi / n_fft * np.outer(bins + self.offsets, delays))
        return self._replace(z=self.z * phases[..., None])

    def add_to(self, matrices: Array, noise: Array, cycles: Array, n_fft: int, grid: Grid) -> None:
        """Add their cross-periodograms, at these `cycles`, to the `matrices` on a `grid`."""
        _, size, n_repeats = self.z.shape
        offsets = np.arange(1 - _REACH, _REACH)
        shares = sum((_REACH - abs(each)) * grid.shares(cycles + each / n_fft) for each in offsets)
        shares *= grid.fs / n_fft / n_repeats / _REACH**2
        places = np.unique(shares.nonzero()[0])
        z = self.z.astype(complex)
        own = shares[places] @ (z @ adjoint(z)).reshape(-1, size**2)
        matrices[places] += (own := own.reshape(-1, size, size))
        # Where they dominate, the estimate rests on the repeats of one bin.
        weight = (diagonal(own) / diagonal(matrices[places])).max(axis=1, initial=0)
        noise[places] += weight / n_repeats


def split_tones(z: Array, is_complex: bool) -> Tones:
    """Take them, in place, out of the coefficients `z`, (n_channels, n_repeats, n_bins)."""
    bins = Bins(z.shape[2] * (2 - is_complex), is_complex)
    power = squared_modulus(z).mean(axis=1) + FAINTEST_SINGLE
    rest = power.copy()
    for _ in range(_PASSES):
        take_tones(rest, level_around(rest, bins), bins, chance=np.exp(-_HEIGHT))
    # One share for all channels keeps their ratios.
    kept = (rest / power).min(axis=0)
    at = np.flatnonzero(kept < 1)
    height = bins.swept(np.maximum, power / level_around(rest, bins), 1, 2, 3)[:, at]
    part = (height / _SHARED_HEIGHT - 1).clip(0, 1)
    tones = z[..., at] * np.sqrt(part * (1 - kept[at]))[:, None]
    z[..., at] *= np.sqrt(1 - part + part * kept[at])[:, None]
    around = np.arange(-_LOBE, _LOBE + 1)
    lobes = (power - rest).sum(axis=0).take(at[:, None] + around, mode="clip")
    offsets = lobes @ around / (lobes.sum(axis=1) + FAINTEST_SINGLE)
    return Tones(at, np.moveaxis(tones, -1, 0), offsets)
