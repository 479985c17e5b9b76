"""The whitened signal's transform, with a taper only at the frequencies that need one.

Every sample counts alike, but for a short ramp at each end. Where that would still leak, and the
leak can account for all that is seen, Hann's taper takes over.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._numerics.autoregression import max_order
from ..._numerics.axis import Axis, half_grid_size
from ..._numerics.fourier import SILENCE, energy
from ..._numerics.runs import count_runs, hann, ramped, rise, typical_run
from ..._numerics.typing import Array
from ..._numerics.whitening import (
    filtered,
    fit_filter,
    single,
    started,
    total,
    total_power,
    transform,
)

# Spectra are computed at this many points per Fourier bin: a tone loses at most 0.9 dB between.
OVERSAMPLING = 2
# Share of the record over which each end fades.
RAMP = 0.015
# Leakage is looked for when a bin stands this far above the geometric mean; white noise reaches 30.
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


@dataclass(frozen=True)
class Whitened:
    """Signals after their filter. Spectra are two-sided densities, averaged over the repeats.

    They are sampled at ``k / size`` cycles per sample: up to 1/2 for real signals, else up to 1.
    """

    axis: Axis
    taps: Array
    gain: Array
    """The filter's, at the centres of the axis."""
    innovations: Array
    """Times their weights, in shape (n_signals, n_repeats, n_times)."""
    weights: Array
    weight: Array
    """The sum of those weights, in shape (n_signals, n_repeats)."""
    precision: Array
    """Independent exponential variables in each bin, if the signal is steady; (n_signals, 1)."""
    bandwidth: Array
    """Width, in cycles per sample, of the noise that a fitted sinusoid takes along."""
    n_runs: Array
    """How many typical runs the record is long: the factor by which gaps widen a peak."""
    spectrum: Array
    """The innovations' transform at the centres, in shape (n_signals, n_repeats, n_bins)."""
    power: Array
    tapered: Array
    """Where `power` comes through Hann's taper."""
    pedestal: Array
    """What gaps are expected to spread to the centres; a column of zeros if there are none."""
    hann_power: Array
    """The Hann periodogram of the signal itself, without oversampling."""

    @property
    def size(self) -> int:
        return 2 * OVERSAMPLING * self.axis.n_lags

    def nearest(self, freqs: Array) -> Array:
        """Return the points of `power` that are closest to these frequencies."""
        return np.rint(self.axis.folded(freqs) * self.size).astype(int) % self.size

    def take(self, rows: Array) -> "Whitened":
        if len(rows) == len(self.power):
            return self
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k != "axis"})

    def updated(self, rows: Array, other: "Whitened") -> "Whitened":
        """Return it with these sorted rows replaced, in place unless that is all of them."""
        if len(rows) == len(self.power):
            return other
        for name in vars(self).keys() - {"axis"}:
            getattr(self, name)[rows] = getattr(other, name)
        return self

    def plus(self, change: Array) -> "Whitened":
        """Return it after a small change to the filter's output, which the taper does not see."""
        innovations = self.innovations + _weighted(change, self.weights)
        spectrum, power = _transformed(innovations, self.weights, self.size)
        power = np.where(self.tapered, self.power, power)
        return replace(self, innovations=innovations, spectrum=spectrum, power=power)


def at_centres(values: Array) -> Array:
    """Keep the points halfway between bins, which are clear of 0 and of Nyquist."""
    return values[..., OVERSAMPLING // 2 :: OVERSAMPLING]


def _ramps(order: Array, n_times: int, observed: Array | None) -> Array:
    if observed is not None:
        share = RAMP / count_runs(observed).clip(1)
        ramp = np.maximum(share * observed.sum(axis=-1), 1)[..., None]
        return ramped(started(order, n_times, observed), ramp).astype(np.float32)
    # The same, without a pass over the middle.
    ramp, weights = max(RAMP * n_times, 1), np.ones((len(order), 1, n_times), np.float32)
    count = np.arange(1, min(order.max() + math.ceil(ramp), n_times) + 1)
    weights[:, 0, : len(count)] = rise(count - order, ramp)
    weights[:, 0, ::-1][:, : len(count)] *= rise(count, ramp)
    return weights


def _weighted(innovations: Array, weights: Array) -> Array:
    """Apply the weights, and take out the mean that they see."""
    weighted = single(innovations) * weights
    sums = np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(np.float32).tiny)
    weighted -= weights * (weighted.sum(axis=-1, keepdims=True) / sums)
    return weighted


def _transformed(innovations: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """Return the transform at the centres, and the density at all `size` points."""
    spectrum = transform(innovations, size)
    power = total_power(spectrum)
    power /= total(energy(weights)[..., None], innovations.shape).astype(np.float32)
    return np.ascontiguousarray(at_centres(spectrum)), power


def _sidelobes(weights: Array, n_runs: Array, size: int) -> Array:
    """Return the lag window, on the axis's own circle, of what `weights` leak beyond their lobe."""
    kernel = total_power(fft.rfft(weights, size)).astype(float)
    kernel /= 2 * kernel.sum(axis=1, keepdims=True) - kernel[:, :1]
    kernel *= np.arange(kernel.shape[1]) > _MAIN_LOBE * OVERSAMPLING * n_runs
    # The points between the bins go to both neighbours.
    between, kernel = kernel[:, 1::2] / 2, kernel[:, ::2]
    kernel[:, 1:] += between
    kernel[:, :-1] += between
    kernel[:, [0, -1]] += between[:, [0, -1]]
    return fft.irfft(kernel, size // 2, norm="forward")


@lru_cache(maxsize=2)
def _usual_sidelobes(n_times: int, size: int) -> Array:
    return _sidelobes(_ramps(np.zeros((1, 1), int), n_times, None), np.ones(1), size)


def _shadow(power: Array, sidelobes: Array, axis: Axis) -> Array:
    """Return the leakage that a spectrum of this `power` is expected to have, at the centres."""
    lags = axis.analyse(at_centres(power).astype(float))
    return axis.synthesise(lags * sidelobes[:, : axis.n_lags])


def _hann(order: Array, n_times: int, observed: Array | None) -> Array:
    """Return Hann's taper over the filter's valid outputs."""
    if observed is not None:
        return hann(n_times, started(order, n_times, observed))
    angles = (np.arange(n_times) + 0.5 - order).clip(0) * (np.pi / (n_times - order))
    return np.sin(angles.astype(np.float32))[:, None] ** 2


def _blurred(values: Array, is_complex: bool, *spans: int) -> Array:
    return Axis(values.shape[1], is_complex).blur(values, *spans)


def _level(power: Array, is_complex: bool) -> Array:
    """Return a local mean that no peak can raise."""
    logs = np.log(power + np.finfo(np.float32).tiny)
    return np.exp(np.euler_gamma + _blurred(logs, is_complex, *_SURROUNDINGS))


def whiten(x: Array, observed: Array | None) -> Whitened:
    """Whiten `x`, of shape (n_signals, n_repeats, n_times), which is zero where not `observed`."""
    hann_power, taps, order = fit_filter(x, observed)
    n_times, is_complex = x.shape[-1], np.iscomplexobj(x)
    axis = Axis(half_grid_size(n_times), is_complex)
    n_bins, size = 2 * axis.n_lags, 2 * OVERSAMPLING * axis.n_lags
    unweighted, weights = single(filtered(x, taps)), _ramps(order, n_times, observed)
    innovations, squares = _weighted(unweighted, weights), weights**2
    (spectrum, power), count = _transformed(innovations, weights, size), total(squares, x.shape)

    n_runs = np.ones((len(x), 1))
    if observed is not None:
        n_runs = (n_times / typical_run(observed)).mean(axis=1).clip(1)
    tiny, tapered = np.finfo(np.float32).tiny, np.zeros(power.shape, bool)
    level = np.exp(np.log(at_centres(power) + tiny).mean(axis=1))
    if (rows := np.flatnonzero(power.max(axis=1) > _CONTRAST * level)).size:
        taper = _hann(order[rows], n_times, None if observed is None else observed[rows])
        rival = _transformed(_weighted(unweighted[rows], taper), taper, size)[1]
        sidelobes = _usual_sidelobes(n_times, size)
        if observed is not None:
            sidelobes = _sidelobes(weights[rows], n_runs[rows], size)
        leak = _shadow(power[rows], sidelobes, axis).repeat(OVERSAMPLING, axis=1)
        leak = np.pad(leak, ((0, 0), (0, power.shape[1] - leak.shape[1])), "edge")
        level, seen = _level(power[rows], is_complex), _blurred(power[rows], is_complex, 1, 1, 2)
        # Even a flat spectrum trades a little power between its bins, which does no harm.
        leak -= _FLAT_LEAK * level
        shadowed = (leak > _HARMFUL_LEAK * _level(rival, is_complex)) & (seen < _LEAK_MARGIN * leak)
        # In a shadow, only a peak is spared.
        around = _blurred(shadowed.astype(np.float32), is_complex, *_SURROUNDINGS)
        tapered[rows] = shadowed | ((around > 0.25) & (seen < _LEAK_MARGIN * level))
        power[rows] = np.where(tapered[rows], rival, power[rows])

    pedestal = np.zeros((len(x), 1))
    if observed is not None:
        pedestal = _shadow(power, _sidelobes(weights, np.ones(1), size), axis)

    weight = np.broadcast_to(weights.sum(axis=-1, dtype=float), x.shape[:2]).copy()
    return Whitened(
        axis,
        np.pad(taps, ((0, 0), (0, 1 + max_order(n_times) - taps.shape[1]))),
        axis.power_at_centres(taps),
        innovations,
        weights,
        weight,
        precision=count**2 / total(squares**2, x.shape) / n_bins,
        bandwidth=count / np.maximum(energy(weight)[:, None], SILENCE),
        n_runs=n_runs,
        spectrum=spectrum,
        power=power,
        tapered=tapered,
        pedestal=pedestal,
        hann_power=hann_power,
    )
