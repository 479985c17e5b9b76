"""How loud uneven samples are from time to time, so that draws can be as unsteady as they."""

import numpy as np
from scipy import fft, ndimage

from ..._numerics.fourier import FAINTEST
from ..._numerics.typing import Array
from ..._stages.fourier import Sampling

# Loudness is averaged over so many samples, and counts once it is off by this factor.
_NEIGHBOURS = 33
_UNSTEADY = 3.0
_QUIETEST = 1e-4


class Loudness:
    """A variance for each sample, whose mean over time is 1."""

    def __init__(self, sampling: Sampling, values: Array) -> None:
        self._sampling = sampling
        self.values = values
        period = sampling.bins.n_fft
        grid = np.arange(0, period, 2) - sampling.delay
        self._on_grid = np.interp(grid, sampling.times, values, period=period)

    def corrected(self, weighted: Array) -> "Loudness":
        """Compare the first column, the samples', with the others, which had this loudness."""
        columns = weighted[:, 0] ** 2, np.mean(weighted[:, 1:] ** 2, axis=1), self.values
        seen, drawn, used = ndimage.uniform_filter1d(columns, _NEIGHBOURS).clip(FAINTEST)
        new = used * seen / drawn
        new = np.maximum(new / new.mean(), _QUIETEST)
        usual = np.median(new)
        new[np.abs(np.log(new / usual)) < np.log(_UNSTEADY)] = usual
        return Loudness(self._sampling, new / np.average(new, weights=self._sampling.spans))

    def modulate(self, transforms: Array) -> Array:
        """Give this loudness to the white signals that have these transforms."""
        return fft.fft(fft.ifft(transforms) * np.sqrt(self._on_grid))

    def excess_noise(self, n_scales: int) -> Array:
        """Return how much noisier than a steady signal's an average of ``2 ** scale`` bins is."""
        sampling = self._sampling
        shares = self.values * sampling.spans
        sums = np.cumsum(shares) - shares / 2
        sums = (sums - sums[0]) / np.ptp(sums)
        excess = []
        for scale in range(n_scales):
            # Pauses count as silence, and so make neighbouring bins alike.
            edges = np.linspace(0, sampling.times[-1], 2**scale + 1)
            excess.append(2**scale * np.sum(np.diff(np.interp(edges, sampling.times, sums)) ** 2))
        return np.array(excess)
