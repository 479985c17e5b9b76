"""Step 2 for many rows: one shape and one bandwidth at each frequency, from their mean log."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._inference.candidates import Candidates
from ..._numerics.bins import Bins
from ..._numerics.fourier import DEPTH, FAINTEST_SINGLE, single
from ..._numerics.typing import Array
from ...windows import WindowPrior
from ..fourier import Periodograms
from .choice import choose
from .diffusion import level_around
from .ladder import ladder_of, leverage_of, on_rungs, rung_windows
from .windowing import LOG_VARIANCE

# The median of the squared second difference of white noise, over its variance.
_ROUGHNESS = 6 * special.chdtri(1, 0.5)


# The bandwidth resolves what the mean of so many rows shows. The shape holds any fainter detail.
_MOST_ROWS = 30
# A tone's lobe has at most nine bins, and two bins from its top, less than this share of its power.
_LOBE = (1, 2, 4, 1)
_NARROW = 0.12
# The lowest of so many bins lies low by this many deviations.
_FLOOR_BIAS = 1.2
# No one row makes a tone: its ratio counts up to here. That has about this share of a log's noise.
_HIGHEST_RATIO = 15.0
_RATIO_NOISE = 0.7


class Common(NamedTuple):
    """What the rows of each channel have in common, in shape (n_channels, n_bins)."""

    log_shape: Array
    """The smoothed mean log periodogram, less its own mean."""
    leverage: Array
    """One over the bandwidth, in bins, that resolves it."""
    heights: Array
    """What tones add to `log_shape`."""
    tones: Array
    """How far each bin is in a tone, from 0 to 1."""
    variance: Array
    """Of `log_shape`."""


class Means(NamedTuple):
    """Over so many rows of each channel."""

    counts: Array
    logs: Array
    ratios: Array
    dof: Array


def local_ratios(part: Periodograms) -> Array:
    """Return each bin over those around it. Their mean shows a tone that only some rows have."""
    power = single(part.power).clip(FAINTEST_SINGLE)
    return np.minimum(power / level_around(power, part.bins), _HIGHEST_RATIO)


def _tone_heights(logs: Array, deviation: Array, bins: Bins) -> Array:
    """Return what narrow peaks add to `logs`, whose noise has this `deviation`."""
    floor = bins.swept(np.maximum, bins.swept(np.minimum, logs, *_LOBE), *_LOBE)
    heights = (logs - floor - _FLOOR_BIAS * deviation).clip(FAINTEST_SINGLE**0.5)
    below, _, top, _, above = bins.neighbours(np.expm1(heights), 2)
    narrowness = (2 - (below + above) / (2 * _NARROW * top)).clip(0, 1)
    # The garrote leaves a clear height whole, and takes off what the highest noise reaches.
    clear = (heights - 2 * np.log(bins.size) * deviation**2 / heights).clip(0)
    is_top = heights == bins.swept(np.maximum, heights, 1, 2, 1)
    # The whole lobe counts as far as its top does.
    return heights * bins.swept(np.maximum, is_top * narrowness * clear / heights, *_LOBE)


def choose_for_all(means: Means, prior: WindowPrior, bins: Bins, n_fft: int) -> Common:
    """Climb the ladder on the mean log periodogram of each channel."""
    counts, logs, ratios, dof = means
    # Rows may be alike, as channels are, so the noise of their mean is read from its roughness.
    below, here, above = bins.neighbours(logs, 1)
    roughness = np.median((below - 2 * here + above) ** 2 / dof, axis=1, keepdims=True) / _ROUGHNESS
    noise = roughness.clip(LOG_VARIANCE / counts, LOG_VARIANCE)
    logs = single(logs - logs.max(axis=1, keepdims=True)).clip(-DEPTH / 2)
    heights = single(_tone_heights(logs, np.sqrt(noise), bins))
    # A faint tone in the mean may be a strong one in a few rows, so only its significance counts.
    deviation = np.sqrt(_RATIO_NOISE * noise)
    clarity = np.maximum(heights, _tone_heights(np.log(ratios), deviation, bins)) / deviation
    tones = single(clarity**2 / (1 + clarity**2))

    # One climb serves both: the upper rows give the shape, and the lower ones the bandwidth.
    power = np.tile(np.exp(logs - heights + DEPTH / 2), (2, 1))
    dof = single(np.vstack([dof / noise, dof / noise.clip(LOG_VARIANCE / _MOST_ROWS)]))
    rungs = ladder_of(bins)
    windows = rung_windows(Candidates([prior], None), bins, n_fft)
    shape = choose(power, on_rungs(dof, rungs), windows, bins, detailed=False)
    finest, leverage = np.split(leverage_of(rungs, shape.weights).clip(1 / bins.size, 1), 2)
    log_shape = shape.log_psd[: len(logs)] + heights
    log_shape -= log_shape.mean(axis=1, keepdims=True)
    return Common(log_shape, leverage, heights, tones, finest / dof[: len(logs)])
