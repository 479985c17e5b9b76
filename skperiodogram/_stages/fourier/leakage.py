"""Where what the ends and the gaps of a record leak can account for all that is seen."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST_SINGLE, total_power
from ..._numerics.typing import Array
from .ramps import ramp_weights

# Spectra are computed at this many points per Fourier bin: a tone loses at most 0.9 dB between.
OVERSAMPLING = 2
# Leakage is looked for when a bin stands this far above the geometric mean, or a few bins as far
# below it. White noise reaches 30.
_CONTRAST = 100.0
# Power that moves further than this many bins counts as leakage.
_MAIN_LOBE = 3
# Twice what the sidelobes beyond hold.
_FLAT_LEAK = 2 / (np.pi**2 * _MAIN_LOBE)
# Leakage matters from this share of the level. It comes from the two ends alone, so it may be this
# many times what is expected.
_HARMFUL_LEAK = 0.3
_LEAK_MARGIN = 20.0
_SURROUNDINGS = (1, 1, 2, 4, 8, 16)


def at_centres(values: Array) -> Array:
    """Keep the points halfway between bins, which are clear of 0 and of Nyquist."""
    return values[..., OVERSAMPLING // 2 :: OVERSAMPLING]


def sidelobes_of(weights: Array, n_runs: Array, size: int) -> Array:
    """Return what `weights` leak beyond their main lobe, as a lag window (n_signals, size / 2)."""
    kernel = total_power(fft.rfft(weights, size)).astype(float)
    kernel /= 2 * kernel.sum(axis=1, keepdims=True) - kernel[:, :1]
    kernel *= np.arange(kernel.shape[1]) > _MAIN_LOBE * OVERSAMPLING * n_runs
    # The points between the bins go to both neighbours.
    between = kernel[:, 1::2] / 2
    kernel = kernel[:, ::2]
    kernel[:, 1:] += between
    kernel[:, :-1] += between
    kernel[:, [0, -1]] += between[:, [0, -1]]
    return fft.irfft(kernel, size // 2, norm="forward")


@lru_cache(maxsize=2)
def usual_sidelobes(n_times: int, size: int) -> Array:
    """Return `sidelobes_of` the ramps of a record without gaps."""
    return sidelobes_of(ramp_weights(np.zeros((1, 1), int), n_times, None), np.ones(1), size)


def expected_leakage(power: Array, sidelobes: Array, axis: Axis) -> Array:
    """Return the density, (n_signals, n_bins), that a spectrum of this `power` leaks."""
    lags = axis.analyse(at_centres(power).astype(float))
    return axis.synthesise(lags * sidelobes[:, : axis.n_lags])


def _blurred(values: Array, is_complex: bool, *spans: int) -> Array:
    return Axis(values.shape[1], is_complex).blur(values, *spans)


def _level(power: Array, is_complex: bool) -> Array:
    """Return a local mean that no peak can raise."""
    logs = np.log(power + FAINTEST_SINGLE)
    return np.exp(np.euler_gamma + _blurred(logs, is_complex, *_SURROUNDINGS))


def may_leak(power: Array, hann_power: Array, gain: Array, axis: Axis) -> Array:
    """Return the rows of `power`, (n_signals, n_points), with enough contrast for it to matter.

    A hole, such as a filter's notch, is filled in there. It shows in the Hann periodogram, which
    the prewhitening filter's `gain` makes comparable.
    """
    level = np.exp(np.log(at_centres(power) + FAINTEST_SINGLE).mean(axis=1))[:, None]
    few_bins = axis.blur(hann_power[:, : axis.n_bins] * gain, 1, 1, 2)
    has_hole = (few_bins < level / _CONTRAST).any(axis=1)
    return np.flatnonzero((power > _CONTRAST * level).any(axis=1) | has_hole)


def needs_taper(power: Array, tapered_power: Array, sidelobes: Array, axis: Axis) -> Array:
    """Tell at which points of an untapered `power` the tapered one must take over.

    Both are oversampled densities of shape (n_signals, n_points), as is the result.
    """
    leak = expected_leakage(power, sidelobes, axis).repeat(OVERSAMPLING, axis=1)
    leak = np.pad(leak, ((0, 0), (0, power.shape[1] - leak.shape[1])), "edge")
    level = _level(power, axis.is_complex)
    seen = _blurred(power, axis.is_complex, 1, 1, 2)
    # Even a flat spectrum trades a little power between its bins, which does no harm.
    leak -= _FLAT_LEAK * level
    is_harmful = leak > _HARMFUL_LEAK * _level(tapered_power, axis.is_complex)
    buried = is_harmful & (seen < _LEAK_MARGIN * leak)
    # Among buried points, only a peak is spared.
    around = _blurred(buried.astype(np.float32), axis.is_complex, *_SURROUNDINGS)
    return buried | ((around > 0.25) & (seen < _LEAK_MARGIN * level))
