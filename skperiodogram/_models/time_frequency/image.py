"""From the periodograms of frames to a smooth image that the data do not object to."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._io.grid import Grid
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import DEPTH
from ..._numerics.typing import Array
from .frames import CORRELATIONS, Frames, independent
from .overrule import Margins, overrule
from .power import match_bands
from .pyramid import Level, Pyramid
from .tiles import Smoothed, smooth_locally

# The pilot's own noise biases the working data low by this much, and raises their variance.
_PILOT_BIAS = 0.115
_PILOT_NOISE = 0.1
# Cells further above the estimate than this are events, and say nothing of its overall level.
_OUTLIER = 10.0
# A rhythm is as likely to drop as to rise.
_MARGINS = Margins(peak=5.0, dip=5.0)
# Trials are averaged to see a change that is expected, so less evidence is asked for.
_TRIAL_MARGINS = Margins(peak=-2.0, dip=-2.0)
# Pyramids of tiles: their delays along time and frequency, their first new level, and their rounds.
# Squares do most of the work; then come long and wide tiles, and last lines and clicks.
_SHAPES = ((0, 0), 0, 4), ((0, 3), 1, 1), ((3, 0), 1, 1), ((0, 20), 4, 1), ((20, 0), 4, 1)
# The leverage from which a correction is that of an event of a few cells.
_SMALL_EVENT = 0.1
# Bands that span the record get the periodograms' power. So many cells make that add no noise.
_BAND_CELLS = 1024
_BAND_BINS = 8
# Long records are smoothed in chunks of about this many cells, which overlap by some frames.
CHUNK_CELLS = 2**18
_MARGIN_FRAMES = 16


class Images(NamedTuple):
    """Of several signals."""

    psd: Array
    """On the scale of the frames' power: (n_signals, n_frames, n_freqs)."""
    variance: Array
    """Of its log."""
    shares: Array
    """Effective parameters per frame and per bin: (n_signals, 2)."""


def _smoothed(axis: Axis, measured: Array, count: float, unsteadiness: float) -> Smoothed:
    """Smooth one signal's log spectrum over time and frequency together."""
    # This level follows steep slopes and steady tones, but no single loud event.
    log_level = np.log(measured).mean(axis=0)
    power = measured / np.exp(log_level)
    # One step of Fisher scoring, from a lightly blurred pilot.
    pilot = axis.blur_image(power, 1, 1)
    working = power / pilot
    working += np.log(pilot, out=pilot)
    working += log_level + np.float32(_PILOT_BIAS / count - 1)
    # A real frame's lowest bin lost half its freedom with the offset.
    working[:, 0] += _PILOT_BIAS / count * (not axis.is_complex)
    noise = (1 + _PILOT_NOISE / count) / count
    result = smooth_locally(working, axis, noise, CORRELATIONS, unsteadiness)
    ratio = power * np.exp(np.minimum(log_level - result.image, DEPTH))
    result.image[:] += np.log(np.minimum(ratio, _OUTLIER).mean())
    return result


def _with_band_power(psd: Array, measured: Array, variance: Array) -> Array:
    """Give each band, over the whole time, the power that was measured."""
    n_signals, n_frames, n_bins = psd.shape
    n_bands = max(n_bins // max(_BAND_CELLS // n_frames, _BAND_BINS), 1)
    place = ((np.arange(n_bins) + 0.5) * n_bands / n_bins).repeat(n_frames)
    # What moves is what is high and uncertain within its band, but the very highest no more so.
    doubt = psd * variance
    usual = ndimage.maximum_filter1d(doubt.mean(axis=1, keepdims=True), 4 * n_bins // n_bands)
    doubt = variance / (doubt + usual)
    psd, measured, doubt = (each.mT.reshape(n_signals, -1) for each in (psd, measured, doubt))
    matched = match_bands(psd, measured, np.broadcast_to(place, psd.shape), doubt)
    return matched.reshape(n_signals, n_bins, n_frames).mT


def _chunk(axis: Axis, grid: Grid, signals: Sequence[Frames], span: slice) -> Images:
    measured = np.array([each.power[span] for each in signals])
    unsteadiness = np.array([each.unsteadiness[span] for each in signals], np.float32)[..., None]
    count = np.array([each.count for each in signals], np.float32)[:, None, None]

    # 1. Each image is smoothed under its own prior.
    usual = unsteadiness.mean(axis=1, keepdims=True)
    results = [
        _smoothed(axis, measured[row], each.count, usual[row].item())
        for row, each in enumerate(signals)
    ]
    log_psd = np.array([each.image for each in results])
    variance = np.array([each.variance for each in results]) * (unsteadiness / usual)

    # 2. The data overrule it, in tiles of one shape after another.
    time = Axis(measured.shape[1], False)
    stretches = Pyramid(time)
    factors = stretches.split(stretches.means(unsteadiness[..., 0]))

    def counts_in(level: Level) -> Array:
        frames, bins = map(independent, level.widths, CORRELATIONS)
        return count * frames * np.maximum(bins / factors[level.depths[0]][..., None], 1)

    margins = _TRIAL_MARGINS if signals[0].is_average else _MARGINS
    log_measured = np.log(measured)
    for delays, finest, rounds in _SHAPES:
        pyramid = Pyramid(time, axis, delays=delays, finest=finest)
        counts = pyramid.joined(map(counts_in, pyramid.levels), len(signals))
        revision = overrule(log_psd, log_measured - log_psd, pyramid, counts, margins, rounds)
        log_psd += revision.change
        # A tile of a few cells blurs the event in it, so those move halfway to their own values.
        at = np.nonzero(revision.leverage > _SMALL_EVENT)
        log_psd[at] = np.logaddexp(log_psd[at], log_measured[at]) - math.log(2)
        variance = np.maximum(variance, revision.variance)

    # 3. On the user's frequencies, the bands get their power.
    sampler = Sampler(axis, grid.cycles)
    weights = grid.integral_weights * (grid.n_fft / grid.fs)
    variance = sampler.linear(variance)
    psd = np.exp(sampler.cubic(log_psd), dtype=float)
    psd = _with_band_power(psd * weights, sampler.linear(measured) * weights, variance) / weights
    return Images(psd, variance, np.array([each.shares for each in results]))


def smooth_frames(axis: Axis, grid: Grid, signals: Sequence[Frames]) -> Images:
    """Return the smooth images, on `grid`, of signals whose frames lie on `axis`."""
    n_frames = len(signals[0].power)
    shape = len(signals), n_frames, grid.size
    images = Images(np.empty(shape), np.empty(shape, np.float32), np.zeros((len(signals), 2)))
    n_chunks = math.ceil(n_frames / max(CHUNK_CELLS // axis.n_bins, 8 * _MARGIN_FRAMES))
    for start, stop in pairwise(np.linspace(0, n_frames, n_chunks + 1, dtype=int)):
        first = max(start - _MARGIN_FRAMES, 0)
        last = min(stop + _MARGIN_FRAMES, n_frames)
        # A few more frames of margin make the transforms along time fast.
        size = min(fft.next_fast_len(last - first, real=True), n_frames)
        first = min(first, n_frames - size)
        chunk = _chunk(axis, grid, signals, slice(first, first + size))
        kept = np.s_[:, start - first : stop - first]
        images.psd[:, start:stop] = chunk.psd[kept]
        images.variance[:, start:stop] = chunk.variance[kept]
        images.shares[:] += chunk.shares / n_chunks
    return images
