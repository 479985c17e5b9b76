"""From the periodograms of frames to a smooth image: a weighted average of them about a shape."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._inference.likelihood import Coefficients, Evidence, Law
from ..._inference.search import rough_choice
from ..._numerics.axis import Axis
from ..._numerics.bins import Bins
from ..._numerics.fourier import DEPTH, single, squared_modulus
from ..._numerics.typing import Array
from ..._stages.smoothing import (
    DEFAULT_WINDOWS,
    LOG_VARIANCE,
    Exchange,
    average_about,
    exchanges,
    level_around,
    n_parameters,
    take_tones,
)
from .frames import CORRELATIONS, HANN_DOF, Frames
from .tiles import Smoothed, smooth_locally

# The pilot's own noise biases the working data low by this much, and raises their variance.
_PILOT_BIAS = 0.115
_PILOT_NOISE = 0.1
# A cell stands out as a ridge or a burst from a height that noise reaches so seldom.
_RIDGE_CHANCE = 1e-3
# About a shape of its own, an image is averaged over so many cells each way; a mean of trials
# over as many times fewer.
_WIDE = 24.0
# The squared bias that the average leaves, over the square of what it mended.
_UNMENDED = 0.25
# Trials may differ in what no mean shows, so they are averaged over at most so many cells each way.
# That limit has half come in at so many signals.
_WIDEST_SHARED = 3.5
_FEW_SIGNALS = 6
# So many cells are enough to choose bandwidths from.
_ENOUGH_CELLS = 2**16
# Long records get their shape in chunks of about this many cells, which overlap by some frames.
CHUNK_CELLS = 2**18
_MARGIN_FRAMES = 16


class Image(NamedTuple):
    psd: Array
    """On the scale of the frames' power: (n_frames, n_bins)."""
    variance: Array
    """Of its log."""
    shares: tuple[float, float]
    """Effective parameters per frame and per bin."""


class Smoother(NamedTuple):
    """What several signals share."""

    steady: Array
    """Their mean spectrum, as a row."""
    bandwidths: tuple[float, float]
    """In frames and in bins."""


def _along(
    power: Array, shape: Array, bandwidth: float, bins: Bins, count: float, *, detailed: bool
) -> tuple[Array, Array | None]:
    """Average each row of `power` about the `shape`, which has one row or as many."""

    def plan(rows: Array | slice) -> Iterator[Exchange]:
        own = shape if len(shape) == 1 else shape[rows]
        return exchanges(np.full((1, bins.size), bandwidth, np.float32), bins, shape=own)

    return average_about(power, bins, shape, plan, count=count, detailed=detailed)


def _averaged(
    power: Array, shape: Array, bandwidths: Sequence[float], bins: Bins, count: float
) -> tuple[Array, Array | float]:
    """Average over time, then over frequency; for a steady `shape`, return the leverage too."""
    is_steady = len(shape) == 1
    in_time = np.ones((1, len(power)), np.float32) if is_steady else np.ascontiguousarray(shape.T)
    time = Bins(2 * len(power), False)
    power, first = _along(power.T.copy(), in_time, bandwidths[0], time, count, detailed=is_steady)
    psd, second = _along(power.T.copy(), shape, bandwidths[1], bins, count, detailed=is_steady)
    return psd, 0.0 if first is None or second is None else first.T * second


def _log_shape(axis: Axis, measured: Array, count: float, unsteadiness: float) -> Smoothed:
    """Smooth one signal's log spectrum over time and frequency together."""
    # This level follows steep slopes and steady tones, but no single loud event.
    log_level = np.log(measured).mean(axis=0)
    power = measured / np.exp(log_level)
    # One step of Fisher scoring, from a lightly blurred pilot.
    pilot = axis.blur_image(power, 1, 1)
    working = power / pilot
    working += np.log(pilot, out=pilot)
    working += log_level + np.float32(_PILOT_BIAS / count - 1)
    noise = (1 + _PILOT_NOISE / count) / count
    return smooth_locally(working, axis, noise, CORRELATIONS, unsteadiness)


def _chunks(n_frames: int, n_bins: int) -> Iterator[tuple[slice, slice]]:
    """Yield the frames to smooth together, and which of those to keep."""
    n_chunks = math.ceil(n_frames / max(CHUNK_CELLS // n_bins, 8 * _MARGIN_FRAMES))
    for start, stop in pairwise(np.linspace(0, n_frames, n_chunks + 1, dtype=int)):
        first = max(start - _MARGIN_FRAMES, 0)
        last = min(stop + _MARGIN_FRAMES, n_frames)
        # A few more frames of margin make the transforms along time fast.
        size = min(fft.next_fast_len(last - first, real=True), n_frames)
        first = min(first, n_frames - size)
        yield slice(first, first + size), slice(start - first, stop - first)


def own_image(frames: Frames, bins: Bins) -> Image:
    """Return the image of one signal, or of a mean of trials, about a shape of its own."""
    axis = Axis(bins.n_fft // 2, bins.is_complex)
    measured = frames.power[~frames.missing]
    unsteadiness = single(frames.unsteadiness[~frames.missing, None])
    # What stands far above the steady spectrum and the bins around is kept as it is.
    steady = np.exp(np.log(measured).mean(axis=0))
    measured /= steady
    level = level_around(measured, bins, frames.count)
    ridges = take_tones(measured, level, bins, frames.count, _RIDGE_CHANCE) * steady
    measured *= steady

    width = max(_WIDE / frames.count, 2)
    psds, variances, shares = [], [], []
    for span, kept in _chunks(*measured.shape):
        usual = unsteadiness[span].mean()
        logs = _log_shape(axis, measured[span], frames.count, usual)
        shape = np.exp((logs.image - logs.image.max()).clip(-DEPTH) + DEPTH / 2)
        psd, _ = _averaged(measured[span], shape, (width, width), bins, frames.count)
        mended = np.log(single(psd)) - logs.image
        variance = logs.variance * (unsteadiness[span] / usual)
        variance += _UNMENDED * mended.clip(-1, 1) ** 2
        variance += 1 / (HANN_DOF * frames.count * width**2)
        psd += ridges[span]
        variance += (ridges[span] / psd) ** 2 / frames.count
        psds.append(psd[kept])
        variances.append(variance[kept])
        shares.append(logs.shares)
    return Image(np.vstack(psds), np.vstack(variances), tuple(np.mean(shares, axis=0)))


def _likeliest_bandwidth(logs: Array, bins: Bins, noise: float) -> float:
    """Return that of the spline which suits these rows best."""
    power = squared_modulus(bins.analyse(logs[:: logs.size // _ENOUGH_CELLS + 1])) / noise
    evidence = Evidence.of(Coefficients(Law(bins.is_complex, known_noise=True), power))
    choice = rough_choice(evidence, *DEFAULT_WINDOWS, bins.n_fft)
    return bins.size / (1 + n_parameters(choice.weights(bins.n_lags, bins.n_fft), bins))


def shared_smoother(signals: Sequence[Frames], bins: Bins) -> Smoother:
    """Choose one for all `signals`. Its shape is steady, so that none is lent another's events."""
    logs = [np.log(each.power[~each.missing]) for each in signals]
    log_steady = np.mean([each.mean(axis=0) for each in logs], axis=0, keepdims=True)
    steady = np.exp((log_steady - log_steady.max()).clip(-DEPTH) + DEPTH / 2)
    widths = np.full(2, _WIDEST_SHARED * (1 + (_FEW_SIGNALS / len(signals)) ** 2))
    # Once the limit has come in, no choice is left.
    for each in logs if len(signals) < 2 * _FEW_SIGNALS else ():
        time = Bins(2 * len(each), False)
        own = (
            _likeliest_bandwidth(each.T, time, LOG_VARIANCE),
            _likeliest_bandwidth(each - log_steady, bins, LOG_VARIANCE - 1 + 1 / HANN_DOF),
        )
        widths = np.minimum(widths, own)
    return Smoother(steady, tuple(widths.clip(2)))


def shared_image(frames: Frames, bins: Bins, smoother: Smoother) -> Image:
    """Return the image of one of the signals that share a `smoother`."""
    psd, leverage = _averaged(frames.power[~frames.missing], *smoother, bins, 1.0)
    variance = leverage * single(frames.unsteadiness[~frames.missing, None] / HANN_DOF)
    variance *= 1 + (LOG_VARIANCE - 1) * variance.clip(0, 1)
    return Image(psd, variance, tuple(1 / np.array(smoother.bandwidths)))
