"""The log spectrum of overlapping frames, smoothed over time and frequency together."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler
from ..._numerics.typing import Array
from ..._stages.fourier import fit_filter
from .matching import matched
from .tiles import smooth_locally

MIN_FRAME = 16
# Half-overlapping sine tapers weigh all samples equally. These are the correlations that they
# give to the periodograms of neighbouring frames, and of neighbouring bins.
CORRELATIONS = (1 / np.pi**2, 1 / 4)
# The pilot's own noise biases the working data low by this much, and raises their variance.
_PILOT_BIAS = 0.115
NOISE = 1.1
# Independent exponential variables in the mean of three by three cells.
_LOCAL_VALUES = 4.5
# Prior odds of a ridge, for each unit of squared posterior variance.
_RIDGE_ODDS = 0.3
# Leakage matters from this share of the level.
_HARMFUL_LEAK = 0.05
# Silence is shown this far below the median level.
_FLOOR = 1e-12
# Long records are smoothed in chunks of about this many samples, which overlap by some frames.
_CHUNK_SAMPLES = 2**19
_MARGIN_FRAMES = 16


def _periodograms(frames: Array, axis: Axis) -> Array:
    length = frames.shape[1]
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) * np.sqrt(2 / length)
    single = np.complex64 if axis.is_complex else np.float32
    return axis.power_at_centres(np.multiply(frames, taper, dtype=single))


def _leaky(axis: Axis, mean: Array) -> Array:
    """Tell in which bins much of a mean periodogram may have come through the taper's sidelobes."""
    distance = np.abs(np.arange(-axis.n_lags, axis.n_lags + 1))
    sidelobes = np.where(distance > 1, 1 / (4.0 * distance**2 - 1) ** 2, 0)
    leak = signal.fftconvolve(axis.pad(mean.astype(float), axis.n_lags), sidelobes, "valid")
    return leak > _HARMFUL_LEAK * mean


def _continued(x: Array, taps: Array, count: int) -> Array:
    """Return `count` samples to follow `x`: its last innovations, mirrored, through the filter.

    Mirroring the samples themselves would leave a kink, which leaks.
    """
    order = len(taps) - 1
    innovations = np.convolve(x[-count - order - 1 :], taps, "valid")
    mirrored = np.pad(innovations, (0, count), "reflect")[len(innovations) :]
    state = -np.convolve(x[len(x) - order - 1 :], taps)[order + 1 :]
    return signal.lfilter([1], taps, mirrored, zi=state)[0] if order else mirrored


def frame_periodograms(x: Array, length: int) -> tuple[Axis, Array]:
    """Return the frames' periodograms; frame ``k`` is centred ``k + 1/2`` half lengths in.

    A whitening filter smears time, so it serves only the frequencies that would leak without it.
    """
    hop = length // 2
    axis = Axis(hop, np.iscomplexobj(x))
    taps = fit_filter(x[None, None], None, max(length // 8, 4))[1][0]
    order = len(taps) - 1
    after = -len(x) % hop + hop - hop // 2
    before = _continued(x[::-1], taps.conj(), hop // 2 + order)[::-1]
    padded = np.concatenate([before, x, _continued(x, taps, after)])
    power = _periodograms(sliding_window_view(padded[order:], length)[::hop], axis)
    if (leaky := _leaky(axis, power.mean(axis=0))).any():
        frames = sliding_window_view(np.convolve(padded, taps, "valid"), length)[::hop]
        power[:, leaky] = _periodograms(frames, axis)[:, leaky] / axis.power_at_centres(taps)[leaky]
    power += np.float32(_FLOOR * (np.median(power.mean(axis=0)) + _FLOOR))
    return axis, power


def working_data(axis: Axis, power: Array, log_level: Array) -> Array:
    pilot = axis.blur_image(power, 1, 1)
    working = power / pilot
    working += np.log(pilot, out=pilot)
    working += log_level + np.float32(_PILOT_BIAS - 1)
    return working


def frame_ratio(power: Array, log_level: Array, log_psd: Array) -> Array:
    """Return the periodograms over the estimate."""
    return power * np.exp(np.minimum(log_level - log_psd, 50))


def _ridge_gain(axis: Axis, ratio: Array, variance: Array) -> Array:
    """Return the factor that gives narrow ridges back the power that smoothing took.

    A Gaussian treatment of the log spectrum underrates cells far above the estimate. Whittle's
    likelihood does not, and the estimate's own uncertainty says where to believe it.
    """
    local = np.clip(axis.blur_image(ratio, 1, 1), 1, 20)
    odds = np.exp(_LOCAL_VALUES * (local - 1 - np.log(local)))
    odds *= _RIDGE_ODDS * variance**2
    return 1 + odds / (1 + odds) * ((ratio + local) / 2 - 1)


def time_frequency(x: Array, grid: Grid, psd: Array, variance: Array) -> Array:
    """Fill `psd` with the two-sided density of `x` on `grid`, one frame to a row.

    `x` has unit power, and `variance` gets that of the logarithm. Returns the effective number of
    parameters per frame and per bin.
    """
    length = grid.n_fft
    hop = grid.n_fft // 2
    weights = (grid.integral_weights * length / grid.fs).astype(np.float32)
    n_frames = -(-len(x) // hop)
    n_chunks = -(-n_frames // max(_CHUNK_SAMPLES // hop, 8 * _MARGIN_FRAMES))
    edges = np.linspace(0, n_frames, n_chunks + 1, dtype=int)
    shares = np.zeros(2)
    for start, stop in pairwise(edges):
        first = max(start - _MARGIN_FRAMES, 0)
        last = min(stop + _MARGIN_FRAMES, n_frames)
        # A few more frames of margin make the transforms along time fast.
        spare = min(fft.next_fast_len(last - first, real=True), n_frames) - (last - first)
        first, last = (
            (first, last + spare) if last + spare <= n_frames else (max(first - spare, 0), last)
        )
        samples = x[first * hop : last * hop]
        axis, measured = frame_periodograms(samples, length)
        # This pilot follows steep slopes and steady tones, but no single loud event.
        log_level = np.log(measured).mean(axis=0)
        power = measured / np.exp(log_level)
        result = smooth_locally(working_data(axis, power, log_level), axis, NOISE, CORRELATIONS)
        sampler = Sampler(axis, grid.cycles)
        kept = slice(start - first, stop - first)
        ratio = frame_ratio(power, log_level, result.image)
        gain = _ridge_gain(axis, ratio, result.variance)
        gain *= np.mean(ratio / gain)
        image = np.exp(sampler.cubic(result.image + np.log(gain)))
        doubt = sampler.linear(result.variance)
        psd[start:stop] = (
            matched(image * weights, sampler.linear(measured) * weights, doubt)[kept] / weights
        )
        variance[start:stop] = doubt[kept]
        shares += np.array(result.shares) / n_chunks
    return shares
