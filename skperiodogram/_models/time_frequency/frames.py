"""The log spectrum of overlapping frames, smoothed over time and frequency together."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from ..._numerics.autoregression import autoregression
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import energy
from ..._numerics.power import tilt_strength
from ..._numerics.typing import Array
from .tiles import smooth_evenly, smooth_locally

MIN_FRAME = 16
_MAX_FRAME = 8192
_MIN_FRAMES = 4
# Half-overlapping sine tapers weigh all samples equally. These are the correlations that they
# give to the periodograms of neighbouring frames, and of neighbouring bins.
_CORRELATIONS = (1 / np.pi**2, 1 / 4)
# The pilot's own noise biases the working data low by this much, and raises their variance.
_PILOT_BIAS = 0.115
_NOISE = 1.1
# Independent exponential variables in the mean of three by three cells.
_LOCAL_VALUES = 4.5
# Prior odds of a ridge, for each unit of squared posterior variance.
_RIDGE_ODDS = 0.3
# A mean spectrum of a wider range than this would leak through the sine taper.
_LEAKY_RANGE = 1e3
# Its filter is fitted to frames that cover this share of the samples, or to a few at least.
_FILTER_SHARE = 1 / 8
_FILTER_FRAMES = 8
# Silence is shown this far below the mean power.
_FLOOR = 1e-12
# Long records are smoothed in chunks of about this many samples, which overlap by some frames.
_CHUNK_SAMPLES = 2**19
_MARGIN_FRAMES = 16
# The frame length is chosen on at most this many excerpts of this many samples.
_EXCERPTS = 2
_EXCERPT_SAMPLES = 2**15
# In cycles per sample: below this, octaves stop counting equally.
_LOWEST_OCTAVE = 0.005
# Costs per cell that differ by less than this are as good as each other.
_COST_TOLERANCE = 0.008


def _periodograms(frames: Array, axis: Axis) -> Array:
    length = frames.shape[1]
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) * np.sqrt(2 / length)
    single = np.complex64 if axis.is_complex else np.float32
    return axis.power_at_centres(np.multiply(frames, taper, dtype=single))


def _whitened_frames(x: Array, length: int) -> tuple[Axis, Array, Array]:
    """Return the frames' periodograms over their mean, and the log of that mean.

    Frame ``k`` is centred ``(k + 1/2) * length / 2`` samples in.
    """
    hop = length // 2
    axis, n_frames = Axis(hop, np.iscomplexobj(x)), -(-len(x) // hop)
    step = max(min(int(length / _FILTER_SHARE), len(x) // _FILTER_FRAMES), length)
    some = sliding_window_view(x, length)[::step]
    mean = _periodograms(some, axis).mean(axis=0, keepdims=True, dtype=float) + _FLOOR
    taps = np.ones((1, 1))
    if mean.max() > _LEAKY_RANGE * mean.min():
        taps = autoregression(axis, mean, np.ones((1, 1)))[0]
    delay = taps.shape[1] - 1
    filtered = np.convolve(x, taps[0], "valid") if delay else x
    # Most of a prediction filter's response comes at once, so the start-up is what is replaced.
    padding = hop // 2 + delay, (n_frames + 1) * hop - len(x) - hop // 2
    frames = sliding_window_view(np.pad(filtered, padding, "reflect"), length)[::hop]
    power = _periodograms(frames, axis)
    power += np.float32(_FLOOR * (power.mean() + _FLOOR))
    # The mean over time is a pilot that follows steep slopes and steady tones.
    level = power.mean(axis=0)
    power /= level
    return axis, power, np.log(level / axis.power_at_centres(taps)[0]).astype(np.float32)


def _working_data(axis: Axis, power: Array, log_level: Array) -> Array:
    pilot = axis.blur_image(power, 1, 1)
    working = power / pilot
    working += np.log(pilot, out=pilot)
    working += log_level + np.float32(_PILOT_BIAS - 1)
    return working


def _ratio(power: Array, log_level: Array, log_psd: Array) -> Array:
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


def _octave_weights(axis: Axis) -> Array:
    """Weigh cells between evenly and by the octave, lest the top octave alone choose the frame."""
    edges = np.arange(axis.n_lags + 1) / (2 * axis.n_lags)
    weights = np.diff(np.log(edges + _LOWEST_OCTAVE))
    weights = (weights / weights.sum() + 1 / axis.n_lags) / 2
    return np.r_[weights, weights[::-1]] / 2 if axis.is_complex else weights


def _match_power(log_psd: Array, variance: Array, power: float) -> None:
    """Bring the mean density to `power`, moving the cells that are both high and uncertain."""
    psd = np.exp(log_psd)
    tilt = variance * (psd / (psd + psd.mean()))
    tilt /= tilt.max()
    weights, target = np.array([1 / psd.size]), np.full((1, 1), power + _FLOOR)
    log_psd += tilt * tilt_strength(log_psd.reshape(1, -1), tilt.reshape(1, -1), weights, target)


def frame_costs(x: Array) -> dict[int, float]:
    """Return, for each frame length, Whittle's deviance per cell plus its optimism.

    It is that of the mean spectrum at this resolution, less what following its changes saves.
    """
    # The edges of a dropout would outweigh everything else, in favour of the shortest frames.
    moving = np.convolve(np.diff(x) != 0, np.ones(MIN_FRAME, bool), "same")
    x = x[1:][moving] if 2 * MIN_FRAME <= moving.sum() < len(moving) else x
    size = min(len(x), _EXCERPT_SAMPLES)
    count = min(-(-len(x) // size), _EXCERPTS)
    starts = ((len(x) - size) * (np.arange(count) + 0.5) / count).astype(int)
    excerpts = [x[start : start + size] for start in starts]
    longest = min(max(size // _MIN_FRAMES, MIN_FRAME), _MAX_FRAME)
    lengths = [2**k for k in range(longest.bit_length() - 1, MIN_FRAME.bit_length() - 2, -1)]
    costs = dict.fromkeys(lengths, 0.0)
    for excerpt in excerpts:
        for length in lengths:
            axis, power, log_level = _whitened_frames(excerpt, length)
            if length == lengths[0]:
                fine_axis, fine_level = axis, log_level
            working = _working_data(axis, power, log_level)
            log_psd, optimism = smooth_evenly(working, axis, _NOISE, _CORRELATIONS)
            weights = _octave_weights(axis)
            misfit = np.log(_ratio(power, log_level, log_psd).mean(axis=0) @ weights)
            changing = (log_psd.mean(axis=0) - log_level) @ weights + misfit + optimism
            # Uneven weights are only fair if all lengths predict the same mean periodogram.
            level = Sampler(axis, fine_axis.centres).linear(log_level).astype(float)
            steady = (level + np.exp(fine_level - level)) @ _octave_weights(fine_axis)
            costs[length] += (changing + steady) / count
    return costs


def choose_frame(costs: Sequence[dict[int, float]]) -> int:
    """Return the length in the middle of those that cost about the least, over all signals."""
    lengths = list(costs[0])
    mean = np.mean([[each[length] for length in lengths] for each in costs], axis=0)
    return 2 ** round(special.softmax(-mean / _COST_TOLERANCE) @ np.log2(lengths))


def time_frequency(x: Array, length: int, freqs: Array, psd: Array, variance: Array) -> Array:
    """Fill `psd` with the two-sided density of `x` at `freqs`, one frame to a row.

    `x` has unit power, and `variance` gets that of the logarithm. Returns the effective number of
    parameters per frame and per bin.
    """
    hop = length // 2
    n_frames = -(-len(x) // hop)
    n_chunks = -(-n_frames // max(_CHUNK_SAMPLES // hop, 8 * _MARGIN_FRAMES))
    edges, shares = np.linspace(0, n_frames, n_chunks + 1, dtype=int), np.zeros(2)
    for start, stop in pairwise(edges):
        first, last = max(start - _MARGIN_FRAMES, 0), min(stop + _MARGIN_FRAMES, n_frames)
        # A few more frames of margin make the transforms along time fast.
        spare = min(fft.next_fast_len(last - first, real=True), n_frames) - (last - first)
        first, last = (
            (first, last + spare) if last + spare <= n_frames else (max(first - spare, 0), last)
        )
        samples = x[first * hop : last * hop]
        axis, power, log_level = _whitened_frames(samples, length)
        result = smooth_locally(_working_data(axis, power, log_level), axis, _NOISE, _CORRELATIONS)
        sampler, kept = Sampler(axis, freqs), slice(start - first, stop - first)
        ratio = _ratio(power, log_level, result.image)
        gain = _ridge_gain(axis, ratio, result.variance)
        gain *= np.mean(ratio / gain)
        log_psd = result.image + np.log(gain)
        _match_power(log_psd, result.variance, float(energy(samples)) / len(samples))
        psd[start:stop] = np.exp(sampler.cubic(log_psd[kept]))
        variance[start:stop] = sampler.linear(result.variance[kept])
        shares += np.array(result.shares) / n_chunks
    return shares
