"""Step 2 for many rows: one shape and one bandwidth at each frequency, from their mean log."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._inference.candidates import Candidates
from ..._numerics.bins import Bins
from ..._numerics.fourier import DEPTH, FAINTEST_SINGLE, single
from ..._numerics.typing import Array
from ...windows import WindowPrior
from .choice import choose
from .ladder import ladder_of, leverage_of, on_rungs, rung_windows
from .windowing import LOG_VARIANCE

# The median of the squared second difference of white noise, over its variance.
_ROUGHNESS = 6 * special.chdtri(1, 0.5)


# The bandwidth resolves what the mean of so many rows shows. The shape holds any fainter detail.
_MOST_ROWS = 30
# A tone of this height, in nepers, counts as half of one. A weak tone in the mean may be a stronger
# one in a few rows.
_HALF_TONE = 0.2
# Its lobe has at most nine bins, and two bins from its top, less than this share of its power.
_LOBE = (1, 2, 4, 1)
_NARROW = 0.12
# The lowest of so many bins lies low by this many deviations.
_FLOOR_BIAS = 1.2


class Common(NamedTuple):
    """What the rows of each channel have in common, in shape (n_channels, n_bins)."""

    log_shape: Array
    """The smoothed mean log periodogram, less its own mean."""
    leverage: Array
    """One over the bandwidth, in bins, that resolves it."""
    heights: Array
    """What tones add to `log_shape`."""
    variance: Array
    """Of `log_shape`."""

    @property
    def tones(self) -> Array:
        """How far each bin is in a tone, from 0 to 1."""
        return self.heights**2 / (self.heights**2 + _HALF_TONE**2)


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


def choose_for_all(
    logs: Array, dof: Array, counts: Array, prior: WindowPrior, bins: Bins, n_fft: int
) -> Common:
    """Climb the ladder on the mean `logs` of so many rows, whose mean `dof` is given too."""
    # Rows may be alike, as channels are, so the noise of their mean is read from its roughness.
    below, here, above = bins.neighbours(logs, 1)
    roughness = np.median((below - 2 * here + above) ** 2 / dof, axis=1) / _ROUGHNESS
    noise = roughness.clip(LOG_VARIANCE / counts, LOG_VARIANCE)[:, None]
    logs = single(logs - logs.max(axis=1, keepdims=True)).clip(-DEPTH / 2)
    heights = single(_tone_heights(logs, np.sqrt(noise), bins))

    # One climb serves both: the upper rows give the shape, and the lower ones the bandwidth.
    power = np.tile(np.exp(logs - heights + DEPTH / 2), (2, 1))
    dof = single(np.vstack([dof / noise, dof / noise.clip(LOG_VARIANCE / _MOST_ROWS)]))
    rungs = ladder_of(bins)
    windows = rung_windows(Candidates([prior], None), bins, n_fft)
    shape = choose(power, on_rungs(dof, rungs), windows, bins, detailed=False)
    finest, leverage = np.split(leverage_of(rungs, shape.weights).clip(1 / bins.size, 1), 2)
    log_shape = shape.log_psd[: len(logs)] + heights
    log_shape -= log_shape.mean(axis=1, keepdims=True)
    return Common(log_shape, leverage, heights, finest / dof[: len(logs)])
