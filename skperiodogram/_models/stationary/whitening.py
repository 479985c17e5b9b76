"""A periodogram that neither leaks nor wastes samples on a taper.

The signal is whitened by an autoregressive filter, transformed, and divided by the filter's gain.
A white signal has nothing to leak, so it is tapered only if the filter leaves it far from white.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from ..._numerics.autoregression import levinson, max_order, prediction_filter
from ..._numerics.axis import Axis
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array

# Spectra are computed at this many points per Fourier bin: a tone loses at most 0.9 dB between.
OVERSAMPLING = 2
# Deviance that a filter tap must gain; each tap costs a sample and adds noise at sharp peaks.
_TAP_COST = 3.0
# Tapers are tried when a bin stands this far above the geometric mean; white noise reaches 30.
_CONTRAST = 100.0
# Shares of the record that Tukey tapers cover, up to Hann's.
_TAPERS = (0.1, 0.35, 1.0)
# Mean log power that a taper must remove for each unit of variance that it adds.
_TAPER_COST = 0.1
# With more repeats any ripple is significant. This many keep a line well above its background.
_MAX_LINE_REPEATS = 8


@lru_cache(maxsize=2)
def hann(n_times: int) -> Array:
    taper = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times) ** 2
    taper.flags.writeable = False
    return taper


def tukey_kernel(bins: Array, share: Array | float) -> Array:
    """Return the transform of a Tukey taper, 1 at the centre; `share` 0 is no taper, 1 Hann's."""
    ramps = np.sinc((share * bins - 1) / 2) + np.sinc((share * bins + 1) / 2)
    return np.sinc(bins * (1 - share / 2)) * ramps * (np.pi / 4)


def _inefficiency(share: Array | float) -> Array | float:
    """Return the factor by which a Tukey taper raises the variance of a smooth estimate."""
    return (1 - 93 / 128 * share) / (1 - 5 / 8 * share) ** 2


def half_grid_size(n_times: int) -> int:
    """Return the number of bins on [0, 1/2]: about ``n_times / 2``, and easy to halve."""
    half = (n_times + 1) // 2
    unit = 1 << max(half.bit_length() - 4, 0)
    return -(-half // unit) * unit


def _transform(x: Array, size: int) -> Array:
    return fft.fft(x, size) if np.iscomplexobj(x) else fft.rfft(x, size)


def _inverse(spectrum: Array, size: int, is_complex: bool) -> Array:
    return fft.ifft(spectrum, size) if is_complex else fft.irfft(spectrum, size)


def _single(x: Array) -> Array:
    """Return `x` in single precision, whose 140 dB are ample once a signal is whitened."""
    return x.astype(np.complex64 if np.iscomplexobj(x) else np.float32)


def _total_power(x: Array, size: int) -> Array:
    power = squared_modulus(_transform(x, size))
    return power[:, 0] if power.shape[1] == 1 else power.sum(axis=1)


@dataclass(frozen=True)
class Whitened:
    """Signals after their filter. Spectra are two-sided densities, averaged over the repeats.

    They are sampled at ``k / size`` cycles per sample: up to 1/2 for real signals, else up to 1.
    """

    size: int
    n_repeats: float
    """Their effective number: unequal repeats are worth fewer."""
    taps: Array
    n_kept: Array
    """Samples left after the filter's start-up, in shape (n_signals, 1)."""
    taper: Array
    """Share of those that is tapered, in the same shape."""
    innovations: Array
    """Tapered, and zero during the start-up."""
    power: Array
    """Their periodogram."""
    gain: Array
    """The filter's, halfway between bins."""
    hann_power: Array
    """The Hann periodogram of the signal itself, without oversampling."""

    @property
    def line_repeats(self) -> float:
        """Repeats that tests of lines may count on."""
        return min(self.n_repeats, _MAX_LINE_REPEATS)

    @property
    def precision(self) -> Array:
        """Independent exponential variables in each Fourier bin."""
        n_values = self.n_repeats * self.n_kept / _inefficiency(self.taper)
        return n_values * OVERSAMPLING / self.size

    @property
    def bandwidth(self) -> Array:
        """Width, in cycles per sample, of the noise that a fitted sinusoid takes along."""
        return (1 - 5 / 8 * self.taper) / (1 - self.taper / 2) ** 2 / self.n_kept

    def take(self, rows: Array) -> "Whitened":
        arrays: dict[str, Any] = {
            name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **{name: each[rows] for name, each in arrays.items()})

    def periodogram(self) -> Array:
        """Return the signal's periodogram halfway between bins, clear of 0 and of Nyquist."""
        halfway = np.s_[:, OVERSAMPLING // 2 :: OVERSAMPLING]
        periodogram = self.power[halfway] / self.gain
        # Removing the mean took a known share out of the first bins.
        first = np.arange(min(4, self.size // (2 * OVERSAMPLING)))
        bins = (first + 0.5) * OVERSAMPLING / self.size * self.n_kept
        left = 1 - tukey_kernel(bins, self.taper) ** 2
        periodogram[:, first] /= left
        if np.iscomplexobj(self.innovations):
            periodogram[:, -1 - first] /= left
        return periodogram


def _whitening_filter(covariance: Array, n_times: int) -> tuple[Array, Array]:
    covariance[:, 0] += np.finfo(float).tiny
    reflections, log_errors = levinson(covariance)
    orders = np.arange(covariance.shape[1])
    deviance = n_times / _inefficiency(1) * log_errors + _TAP_COST * orders
    order = deviance.argmin(axis=1)[:, None]
    return prediction_filter(reflections * (orders <= order)), order


def _taper_against_leakage(innovations: Array, power: Array, order: Array, size: int) -> Array:
    """Taper, in place, the signals that still leak; return the share tapered in each.

    Leakage only ever adds power, so the best taper is the one with the lowest mean log power.
    """
    n_repeats, n_times = innovations.shape[1:]
    tiny, shares = np.finfo(np.float32).tiny, np.zeros(order.shape)
    costs = np.log(power[:, 1::OVERSAMPLING] + tiny).mean(axis=1)
    rows = np.flatnonzero(power.max(axis=1) > _CONTRAST * np.exp(costs))
    if not rows.size:
        return shares
    untapered, position = innovations[rows], np.arange(n_times) + 0.5
    from_edge = np.minimum(position - order[rows], n_times - position) / (n_times - order[rows])
    for share in _TAPERS:
        taper = np.sin(np.pi * np.clip(from_edge / share, 0, 0.5))[:, None] ** 2
        tapered = untapered * taper
        tapered -= taper * (tapered.sum(axis=2, keepdims=True) / taper.sum(axis=2, keepdims=True))
        trial = _total_power(_single(tapered), size) / (n_repeats * (taper**2).sum(axis=2))
        cost = np.log(trial[:, 1::OVERSAMPLING] + tiny).mean(axis=1)
        cost += _TAPER_COST * (_inefficiency(share) - 1) / n_repeats
        better = cost < costs[rows]
        won = rows[better]
        innovations[won], power[won] = tapered[better], trial[better]
        costs[won], shares[won] = cost[better], share
    return shares


def whiten(x: Array, *, prewhiten: bool = True) -> Whitened:
    """Whiten `x`, of shape (n_signals, n_repeats, n_times); repeats share one filter."""
    n_repeats, n_times = x.shape[1:]
    is_complex = np.iscomplexobj(x)
    n_bins = 2 * half_grid_size(n_times)
    size, taper = OVERSAMPLING * n_bins, hann(n_times)
    hann_power = _total_power(x * (taper / np.sqrt(n_repeats * taper @ taper)), n_bins)

    # After the taper, the first lags barely wrap around.
    n_lags = 1 + (max_order(n_times) if prewhiten else 0)
    covariance = _inverse(hann_power, n_bins, is_complex)[:, :n_lags]
    taps, order = _whitening_filter(covariance, n_times)

    filtered = _transform(x, n_bins)
    filtered *= _transform(taps, n_bins)[:, None]
    innovations = _inverse(filtered, n_bins, is_complex)[..., :n_times]
    # The start-up is also all that the circular convolution gets wrong.
    start_up, started = innovations[..., :n_lags], (np.arange(n_lags) >= order)[:, None]
    start_up *= started
    n_kept = n_times - order
    innovations -= innovations.sum(axis=-1, keepdims=True) / n_kept[:, None]
    start_up *= started
    power = _total_power(_single(innovations), size)
    power /= (n_repeats * n_kept).astype(np.float32)
    shares = _taper_against_leakage(innovations, power, order, size)
    gain, worth = Axis(n_bins // 2, is_complex).power_at_centres(taps), 1.0
    if n_repeats > 1:
        sizes = energy(innovations) + np.finfo(float).tiny
        worth = float(1 / energy(sizes / sizes.sum(axis=1, keepdims=True)).max())
    return Whitened(size, worth, taps, n_kept, shares, innovations, power, gain, hann_power)
