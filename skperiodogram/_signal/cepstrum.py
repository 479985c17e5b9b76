"""From a periodogram to coefficients that are a signal plus white noise of known variance.

Around a pilot ``g`` of the log spectrum, Whittle's likelihood is that of the *working data*
``g + I exp(-g) - 1`` observed in white noise. Its Fourier coefficients are what the windows act on.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from .._typing import Array
from .autoregression import levinson, max_order, prediction_filter
from .fourier import squared_modulus

# Standard deviation, in bins, of the pilot's kernel: 14 bins, which costs 4 % in efficiency.
_PILOT_WIDTH = 2.5
# Log-likelihood that each autoregressive coefficient must gain; close to BIC at usual lengths.
ORDER_COST = 3.5
# Range, in nepers about the geometric mean, that stays clear of overflow.
_DEPTH = 100.0


@dataclass(frozen=True)
class Axis:
    """The frequency axis: half a circle, mirrored, for real signals; a whole one for complex."""

    n_lags: int
    is_complex: bool

    @property
    def sides(self) -> int:
        return 1 + self.is_complex

    @property
    def n_bins(self) -> int:
        return self.sides * self.n_lags

    @property
    def boundary(self) -> str:
        return "wrap" if self.is_complex else "reflect"

    def fold(self, index: Array, n_cells: int) -> Array:
        """Bring indices of cells that lie beyond the ends back onto the axis."""
        index = index % (n_cells if self.is_complex else 2 * n_cells)
        return index if self.is_complex else np.minimum(index, 2 * n_cells - 1 - index)

    def analyse(self, values: Array) -> Array:
        if self.is_complex:
            return fft.rfft(values, norm="ortho")[..., :-1]
        return fft.dct(values, norm="ortho")

    def synthesise(self, coefficients: Array) -> Array:
        if self.is_complex:
            return fft.irfft(coefficients, self.n_bins, norm="ortho")
        return fft.idct(coefficients, norm="ortho", overwrite_x=True)

    def share(self, weights: Array) -> Array:
        """Return a window's number of effective parameters per bin."""
        return (self.sides * weights.sum(axis=-1, keepdims=True) - self.is_complex) / self.n_bins

    def interpolate(self, values: Array, freqs: Array, *, cubic: bool) -> Array:
        """Evaluate at `freqs`, in cycles per sample, what is known halfway between the bins."""
        position = freqs * (2 * self.n_lags) - 0.5
        left = np.floor(position).astype(int)
        t = position - left
        stencil = {0: 1 - t, 1: t}
        if cubic:
            bend = t * (1 - t) / 2
            stencil = {
                -1: -bend * (1 - t),
                0: 1 - t + bend * (2 - 3 * t),
                1: t + bend * (3 * t - 1),
                2: -bend * t,
            }
        result = np.zeros((len(values), len(freqs)))
        for shift, weight in stencil.items():
            result += values.take(self.fold(left + shift, self.n_bins), axis=1) * weight
        return result


@dataclass(frozen=True)
class Baseline:
    """A prior mean of the log spectrum, and the working data's coefficients about it."""

    log_psd: Array
    coefficients: Array
    order: Array
    """Expected autoregressive order, in shape (n_signals, 1)."""
    leverage: Array | float
    """Parameters per bin that the baseline spends around each frequency."""


@dataclass(frozen=True)
class Cepstrum:
    """A periodogram of unit geometric mean, ready to be smoothed."""

    axis: Axis
    periodogram: Array
    log_scale: Array
    precision: Array
    """Independent exponential variables in each bin, in shape (n_signals, 1)."""
    n_repeats: int
    noise_variance: Array
    baselines: list[Baseline]
    """The flat one, then the autoregressive one if asked for."""
    whitened: Array
    """The periodogram over the last baseline."""

    def power(self, baseline: Baseline) -> Array:
        """Return the squared coefficients, in units of their noise."""
        return squared_modulus(baseline.coefficients) / self.noise_variance


def _autoregression(axis: Axis, periodogram: Array, precision: Array) -> tuple[Array, Array]:
    """Return the spectrum of an autoregression averaged over its order, and the mean order."""
    size = 2 * axis.n_lags
    orders = np.arange(1 + max_order(size))
    half_bin = np.exp(1j * np.pi * orders / size)
    if axis.is_complex:
        covariance = fft.ifft(periodogram)[:, : len(orders)] * half_bin
    else:
        covariance = fft.dct(periodogram)[:, : len(orders)]
    reflections, log_errors = levinson(covariance)
    scores = -axis.n_bins * precision * log_errors - ORDER_COST * axis.sides * orders
    # Each coefficient is shrunk by the probability that the order reaches it.
    inclusion = np.cumsum(special.softmax(scores, axis=1)[:, ::-1], axis=1)[:, ::-1]
    inclusion[inclusion < 1e-3] = 0
    taps = prediction_filter(reflections * inclusion)
    if axis.is_complex:
        response = fft.fft(taps / half_bin[: taps.shape[1]], size)
    else:
        response = fft.rfft(taps, 2 * size)[:, 1::2]
    return squared_modulus(response), inclusion[:, 1:].sum(axis=1, keepdims=True)


def cepstrum(
    axis: Axis, periodogram: Array, precision: Array, n_repeats: int, *, prewhiten: bool
) -> Cepstrum:
    floor = periodogram.max(axis=1, keepdims=True) * np.exp(-_DEPTH) + np.finfo(float).tiny
    periodogram = np.maximum(periodogram, floor)
    log_scale = np.log(periodogram).mean(axis=1, keepdims=True)
    periodogram *= np.exp(-log_scale)

    # The pilot follows steep slopes through the autoregression, even when that is no baseline.
    gain, order = _autoregression(axis, periodogram, precision)
    whitened, log_psd = periodogram * gain, -np.log(gain)
    width = _PILOT_WIDTH / n_repeats
    pilot = ndimage.gaussian_filter1d(whitened, width, mode=axis.boundary, truncate=3)
    excess = 0.5 / (max(2 * np.sqrt(np.pi) * width, 1) * precision)
    residual = axis.analyse(np.log(pilot) + whitened / pilot + (excess - 1))

    shape = axis.analyse(log_psd)
    baselines = [Baseline(np.zeros_like(order), residual + shape, np.zeros_like(order), 0.0)]
    if prewhiten:
        # An all-pole fit spends its parameters in proportion to its group delay.
        delay = axis.synthesise(shape * np.arange(axis.n_lags))
        leverage = np.maximum(order + delay, 0) / axis.n_lags
        baselines.append(Baseline(log_psd, residual, order, leverage))
    else:
        whitened = periodogram
    noise_variance = (1 + excess) / precision
    return Cepstrum(
        axis, periodogram, log_scale, precision, n_repeats, noise_variance, baselines, whitened
    )
