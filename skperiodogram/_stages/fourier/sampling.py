"""Uneven samples of a band-limited signal, seen as a sparse map from an even series."""

import numpy as np
from scipy import fft, linalg, ndimage, sparse, special

from ..._numerics.autoregression import levinson, max_order, prediction_filter
from ..._numerics.axis import half_grid_size
from ..._numerics.bins import Bins
from ..._numerics.typing import Array

# The series has 3 samples for every 2 steps, so that a kernel of these taps errs by -80 dB.
_OVERSAMPLING = 1.5
_TAPS = 16
_KAISER = 8.0
# The weights expect this little power beyond the band, relative to its top end.
_BEYOND = 0.1
# A step is a gap if it is so many times the usual one among so many around it.
_LONGEST = 4
_NEIGHBOURS = 17


class Sampling:
    """Sample times, counted in steps from the first."""

    def __init__(self, times: Array) -> None:
        self.times = times
        steps = np.diff(times)
        typical = np.maximum(ndimage.median_filter(steps, _NEIGHBOURS), 1)
        # The time that each sample stands for, so that dense stretches count for no more.
        self.spans = np.gradient(np.r_[0, np.cumsum(np.minimum(steps, _LONGEST * typical))])
        self.n_times = int(times[-1] + 1.5)
        self.bins = Bins(2 * half_grid_size(self.n_times), False)
        self.size = int(_OVERSAMPLING * self.bins.n_fft)
        # The series starts early enough for an autoregression to be under way.
        self.delay = (_TAPS // 2 + 2 * max_order(self.size)) / _OVERSAMPLING
        places = _OVERSAMPLING * (times + self.delay)
        columns = np.floor(places).astype(int)[:, None] + np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
        offsets = columns - places[:, None]
        kernel = np.sinc(offsets) * special.i0(_KAISER * np.sqrt(1 - (2 * offsets / _TAPS) ** 2))
        kernel /= kernel.sum(axis=1, keepdims=True)
        pointers = np.arange(len(times) + 1) * _TAPS
        self.map = sparse.csr_array((kernel.ravel(), columns.ravel(), pointers))

    def draw(self, transforms: Array) -> Array:
        """Return, as columns, the samples of signals with these transforms."""
        padded = np.zeros((len(transforms), self.size + 1), complex)
        padded[:, 2 : self.bins.n_fft + 1 : 2] = transforms
        series = fft.irfft(padded, norm="forward") / np.sqrt(self.bins.n_fft)
        return self.map @ series.take(np.arange(self.map.shape[1]), axis=1, mode="wrap").T

    def sums(self, values: Array, density: int = 1) -> Array:
        """Return the Fourier sums of columns of `values`, as rows.

        They are at the bins, or at `density` times as many points from 0 up.
        """
        series = (self.map.T @ values).T
        factor = max(density, 2)
        size = factor * self.size
        series = np.pad(series, ((0, 0), (0, -series.shape[1] % size))).reshape(
            len(series), -1, size
        )
        sums = fft.rfft(series.sum(axis=1))[:, : factor * self.bins.size + 1]
        return sums[:, :-1] if density > 1 else sums[:, 2::2]


class InverseCovariance:
    """Nearly the inverse covariance of the samples, for a spectrum and for noise on each.

    The even series gets an autoregression as its prior, so that every matrix is banded.
    """

    def __init__(self, sampling: Sampling, psd: Array, noise: Array) -> None:
        self._map = sampling.map
        self._noise = noise[:, None]
        n_lags = sampling.bins.size
        wide = Bins(2 * max(sampling.size // 2, n_lags), False)
        fall = _BEYOND ** np.minimum(4 * np.arange(1, wide.size - n_lags + 1) / n_lags, 1)
        lags = wide.autocovariance(np.r_[psd, psd[-1] * fall][None])[
            :, : 1 + max_order(sampling.size)
        ]
        reflections, log_errors = levinson(lags)
        variance = lags[0, 0] * wide.size / n_lags
        taps = prediction_filter(reflections)[0] / np.sqrt(variance * np.exp(log_errors[0, -1]))
        self.gain = np.abs(fft.rfft(taps, wide.n_fft)[1 : n_lags + 1]) ** 2

        length = self._map.shape[1]
        order = len(taps) - 1
        bands = np.zeros((max(order + 1, _TAPS), length), order="F")
        for lag in range(order + 1):
            # Each innovation adds its products, but the first samples have none of their own.
            sums = np.cumsum(taps[: order + 1 - lag] * taps[lag:])
            time = np.arange(length - lag)
            last = (length - lag - 1 - time).clip(0, order - lag)
            first = (order - lag - time).clip(0)
            bands[lag, : length - lag] = sums[last] - np.r_[0, sums][first]
        bands[0, :order] += 1 / variance
        seen = self._map.T @ (self._map / self._noise)
        for lag in range(_TAPS):
            bands[lag, : length - lag] += seen.diagonal(lag)
        bands[0] *= 1 + 1e-13
        self._factor = linalg.cholesky_banded(
            bands, overwrite_ab=True, lower=True, check_finite=False
        )

    def __call__(self, values: Array) -> Array:
        """Multiply columns by the inverse covariance."""
        series = linalg.cho_solve_banded(
            (self._factor, True), self._map.T @ (values / self._noise), check_finite=False
        )
        return (values - self._map @ series) / self._noise
