"""A periodogram of many short records, at the cost of two FFTs each.

A first-order filter takes out the slope. Each frequency then goes over from a light taper to a
heavy one, as far as the light one would leak there.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..._numerics.axis import Axis
from ..._numerics.fourier import SILENCE, energy, single, squared_modulus, transform
from ..._numerics.runs import count_runs, hann, ramped, since_gap
from ..._numerics.typing import Array

# The light taper fades over this share of the record at each end.
_RAMP = 0.06
# Power that moves further than this many bins counts as leakage.
_MAIN_LOBE = 2.5
# The tapers count alike where the leak is this share of the geometric mean over a few bins.
_HARMFUL = 0.5
# Rounding in single precision, relative to the mean power: of a leak, and of the power itself.
_LEAK_ROUNDING = 1e-6
_ROUNDING = 1e-15


def _tapers(present: Array) -> Array:
    """Return the light and the heavy one, with unit energy, on a new first axis."""
    n_times = present.shape[-1]
    heavy = hann(n_times, None if present.all() else present) ** 2 * present
    tapers = np.array([ramped(present, max(_RAMP * n_times, 1)), heavy])
    return single(tapers / np.sqrt(energy(tapers) + SILENCE)[..., None])


@lru_cache(maxsize=8)
def _whole(n_times: int, axis: Axis) -> tuple[Array, Array]:
    """Return the tapers of a complete record, and the lag window of the light one's leak."""
    tapers = _tapers(np.ones((1, n_times), bool))
    size = 8 * axis.n_lags
    kernel = squared_modulus(fft.fft(tapers[0, 0], size))
    kernel *= np.abs(fft.fftfreq(size)) * n_times > _MAIN_LOBE
    return tapers, fft.ifft(kernel).real[: axis.n_lags]


def _power(x: Array, axis: Axis) -> Array:
    power = squared_modulus(transform(x, 2 * axis.n_lags))
    if not axis.is_complex:
        # The last bin is real, and would be twice as noisy as the others.
        power[:, -1] = (power[:, -1] + power[:, max(-2, 1 - power.shape[1])]) / 2
        return power[:, 1:].copy()
    # 0 Hz held the mean.
    power[:, 0] = (power[:, 1] + power[:, -1]) / 2
    return np.roll(power, -1, axis=1)


def _heavy_share(heavy: Array, leak: Array, axis: Axis) -> Array:
    excess = leak / np.exp(axis.blur(np.log(heavy), 1, 1, 2, 2))
    # All of a tone's lobe needs the same taper, to add up to its power.
    odds = axis.swept(np.maximum, excess, 1, 2, 4, 1) / _HARMFUL
    np.minimum(odds, 1e6, out=odds)
    odds *= odds * odds
    return odds / (1 + odds)


def quick_periodogram(
    x: Array, observed: Array | None, axis: Axis, *, prewhiten: bool
) -> tuple[Array, Array]:
    """Return the density of rows of unit power, and how many bins count as one value about each.

    Both are at the FFT's own frequencies, which are the upper `edges` of the axis's cells.
    """
    n_times = x.shape[1]
    tapers, lag_window = _whole(n_times, axis)
    # The filter's notch must be wider than a bin.
    limit = prewhiten * max(1 - 2 * np.pi / n_times, 0)
    pole = single(np.vecdot(x[:, :-1], x[:, 1:])[:, None] * (limit / n_times))
    white = np.empty_like(x)
    np.multiply(x[:, :-1], -pole, out=white[:, 1:])
    white[:, 1:] += x[:, 1:]
    # The first sample has no past, so it is taken to be like the second.
    white[:, 0] = white[:, 1] if limit else x[:, 0]
    white = single(white)
    if observed is not None:
        tapers = _tapers(since_gap(observed) > bool(limit))
        lag_window = lag_window * count_runs(observed).astype(np.float32)[:, None]

    light, heavy = (_power(white * each, axis) for each in tapers)
    floor = _ROUNDING * (light.mean(axis=1, keepdims=True) + 1e-15)
    heavy += floor
    leak = np.abs(axis.synthesise(axis.analyse(heavy) * lag_window))
    leak += _LEAK_ROUNDING / _ROUNDING * floor
    share = _heavy_share(heavy, leak, axis)
    light += floor
    light *= 1 - share
    power = heavy * share
    power += light

    # This form of the filter's gain keeps its digits near 0 Hz.
    size = np.abs(pole)
    angles = np.pi * axis.edges - (np.angle(pole) / 2 if axis.is_complex else 0)
    pole = size if axis.is_complex else pole
    gain = (1 - pole) ** 2 + 4 * pole * single(np.sin(angles) ** 2)
    low, high = 2 * axis.n_lags * energy(tapers**2)[..., None]
    power /= gain
    return power, low + (high - low) * share**2
