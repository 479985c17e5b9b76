"""A periodogram of many short records, at the cost of two FFTs each.

A first-order filter takes out the slope. Each frequency then goes over from a light taper to
Hann's, as far as the light one would leak there. Hann's sees mostly the middle of a record, so it
only gives the detail, and the light one the level. The few records in which it too would leak get
its square, for a third FFT.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import SILENCE, energy, single, squared_modulus, transform
from ..._numerics.runs import count_runs, hann, ramped, since_gap
from ..._numerics.typing import Array

# The light taper fades over this share of the record at each end.
_RAMP = 0.06
# Power that moves further than this many bins counts as leakage.
_MAIN_LOBE = 2.5
# Hann's taper counts as much as the light one where that one's leak is this share of the geometric
# mean over a few bins. Its square starts to count from so many times that mean.
_HARMFUL = 0.25
_HOPELESS = 12.0
# The light taper gives the level over these spans, unless this many times its leak would bury it.
# They fade gently: an edge would cut into the wider lobe of a tone, and leave a dip beside it.
_LEVEL = (1, 1, 1, 1, 2, 2, 2)
_LEAK_DOUBT = 3.0
# In bins. A narrower notch on a tone would take over 2 % of its power.
_LOBE_NOTCH = 5
# A trend's power lies within this many bins of 0 Hz.
_TREND_BINS = 2.5
# Rounding in single precision, relative to the mean power: of a leak, and of the power itself.
_LEAK_ROUNDING = 1e-6
_ROUNDING = 1e-15


def _tapers(present: Array) -> Array:
    """Return the light one, Hann's and its square, with unit energy, on a new first axis."""
    n_times = present.shape[-1]
    heavy = hann(n_times, None if present.all() else present) * present
    tapers = np.array([ramped(present, max(_RAMP * n_times, 1)), heavy, heavy**2])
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
    """Return the squared Fourier transform of `x`, which may be overwritten, at the edges."""
    size = 2 * axis.n_lags
    # What is too long for the transform wraps around, which changes nothing at its frequencies.
    x[:, : max(x.shape[1] - size, 0)] += x[:, size:]
    # In single precision, this is twice as quick as squaring both parts.
    power = np.abs(transform(x, size))
    power *= power
    if not axis.is_complex:
        # The last bin is real, and would be twice as noisy as the others.
        power[:, -1] = (power[:, -1] + power[:, max(-2, 1 - power.shape[1])]) / 2
        return power[:, 1:]
    # 0 Hz held the mean.
    power[:, 0] = (power[:, 1] + power[:, -1]) / 2
    return np.roll(power, -1, axis=1)


def _share(odds: Array) -> Array:
    """Return a share that is 1/2 where `odds`, which are overwritten, are 1."""
    odds.clip(0, 1e6, out=odds)
    odds *= odds * odds
    odds /= 1 + odds
    return odds


@dataclass(frozen=True)
class _Tapered:
    """Filtered rows under the `tapers`, which have one row for all of them, or one for each."""

    white: Array
    tapers: Array
    trend: Array | None = None
    """Is not in `white`, and runs on through the gaps, whose edges would spread it.

    It is given under each of the tapers of a complete record.
    """

    def power(self, taper: int, axis: Axis, rows: Array | slice = slice(None)) -> Array:
        if self.trend is None:
            return _power(self.white[rows] * self.tapers[taper], axis)
        return _power(self.white[rows] * self.tapers[taper, rows] + self.trend[taper, rows], axis)

    @classmethod
    def with_gaps(cls, white: Array, present: Array, whole_tapers: Array) -> "_Tapered":
        tapers = _tapers(present)
        basis = np.vander(np.linspace(-1, 1, white.shape[1]), 2)
        # The fit is weighted like the light taper, and is zero if that leaves no samples.
        weighted = tapers[0, :, None] ** 2 * basis.T
        line = np.linalg.pinv(weighted @ basis) @ (weighted @ white[..., None])
        trend = single((basis @ line)[..., 0])
        return cls(white - trend, tapers, trend * whole_tapers)


def _blend(tapered: _Tapered, lag_window: Array, axis: Axis, target: Axis) -> tuple[Array, Array]:
    """Return the power of the filtered rows, and how many bins count as one value."""
    tapers = tapered.tapers
    light, heavy = (tapered.power(each, axis) for each in range(2))
    floor = _ROUNDING * (np.einsum("rf->r", light)[:, None] / axis.n_bins + 1e-15)
    light = light + floor
    heavy = heavy + floor
    lags = axis.analyse(heavy)
    lags *= lag_window
    leak = np.abs(axis.synthesise(lags))
    # What the light taper should show, once this share of each bin has leaked away.
    expected = heavy * (1 - np.minimum(lag_window[..., :1], 0.5))
    expected += leak
    leak += _LEAK_ROUNDING / _ROUNDING * floor
    # All of a tone's lobe needs the same taper, to add up to its power.
    excess = leak / np.exp(axis.blur(np.log(heavy), 1, 1, 2, 2))
    excess = axis.swept(np.maximum, excess, 1, 2, 4, 1)
    share = _share(excess / _HARMFUL)
    noises = 2 * axis.n_lags * energy(tapers * tapers)[..., None]
    noise = share * share
    noise *= noises[1] - noises[0]
    noise += noises[0]

    rows = np.flatnonzero((excess > _HOPELESS).any(axis=1))
    last = _share(excess[rows] / _HOPELESS - 1)
    noise[rows] += (noises[2] - noises[1])[rows % tapers.shape[1]] * last

    leak *= _LEAK_DOUBT
    expected += leak
    seen = np.add(light, leak, out=leak)
    # A trend has its power at the ends, which says nothing about the bins beside it.
    slow = np.minimum(axis.edges, 1 - axis.edges) * 2 * axis.n_lags < _TREND_BINS
    seen[:, slow] = expected[:, slow]
    level = axis.swept(np.add, seen, *_LEVEL) / axis.swept(np.add, expected, *_LEVEL)

    if target != axis:
        light, heavy = (tapered.power(each, target) + floor for each in range(2))
        share, last, level = map(
            Sampler.from_edges(axis, target.edges).linear, (share, last, level)
        )
    if rows.size:
        heaviest = tapered.power(2, target, rows) + floor[rows]
        heavy[rows] = (1 - last) * heavy[rows] + last * heaviest
    heavy *= level
    heavy *= share
    light *= 1 - share
    light += heavy
    return light, noise


def filtered_periodogram(
    x: Array, observed: Array | None, axis: Axis, target: Axis, *, prewhiten: bool
) -> tuple[Array, Array, Array]:
    """Return the filtered rows' density, the filter's gain, and how many bins count as one value.

    The last is at the `edges` of the rows' own `axis`, the others at those of a `target` as fine
    or finer.
    """
    n_times = x.shape[1]
    tapers, lag_window = _whole(n_times, axis)
    # The filter's notch must be wider than a bin, and than a tone's lobe if it can sit on one.
    limit = prewhiten * max(1 - 2 * np.pi * (_LOBE_NOTCH if axis.is_complex else 1) / n_times, 0)
    pole = single(np.vecdot(x[:, :-1], x[:, 1:])[:, None] * (limit / n_times))
    white = np.empty(x.shape, pole.dtype)
    # One run over all rows is quicker. Each row's first sample is set after.
    np.subtract(x.ravel()[1:], (x * pole.astype(x.dtype)).ravel()[:-1], out=white.ravel()[1:])
    # It has no past, so it is taken to be like the second.
    white[:, 0] = white[:, 1] if limit else x[:, 0]
    tapered = _Tapered(white, tapers)
    if observed is not None:
        tapered = _Tapered.with_gaps(white, since_gap(observed) > bool(limit), tapers)
        lag_window = lag_window * count_runs(observed).astype(np.float32)[:, None]

    power, noise = _blend(tapered, lag_window, axis, target)

    # This form of the filter's gain keeps its digits near 0 Hz.
    size = np.abs(pole)
    angles = np.pi * target.edges - (np.angle(pole) / 2 if axis.is_complex else 0)
    pole = size if axis.is_complex else pole
    gain = (1 - pole) ** 2 + 4 * pole * single(np.sin(angles) ** 2)
    return power, gain, noise


def quick_periodogram(
    x: Array, observed: Array | None, axis: Axis, *, prewhiten: bool
) -> tuple[Array, Array]:
    """Return the density of rows of unit power, and how many bins count as one value about each.

    Both are at the FFT's own frequencies, which are the upper `edges` of the axis's cells.
    """
    power, gain, noise = filtered_periodogram(x, observed, axis, axis, prewhiten=prewhiten)
    power /= gain
    return power, noise
