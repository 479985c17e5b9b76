"""Smoothing of the log spectrum: a window and a ladder about each baseline, then their average.

Rivals are averaged with weights ``exp(-cost)``, where the cost is the Whittle deviance plus the
number of effective parameters.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special

from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from .cepstrum import Baseline, Cepstrum
from .ladder import Start, first_rungs, last_rungs
from .whittle import Fit, levelled, price, rescore, residual_ratio
from .windowing import Windowing

# Cost of each coefficient of the baseline; above 1, as its order was chosen on the same data.
_BASELINE_COST = 1.4
# The ladder pays for its choices, and the window does not; this evens them.
_WINDOW_COST = 5.5
# One window serves the whole axis, so a filter's rippling stop band can make it keep the noise of
# the pass band. The ladder takes over where it is ahead by this much, within one part in so many of
# the axis to either side.
_DECISIVE = 6.0
_STRETCHES = 16
# An autoregression whose window is this far behind has no weight left after its ladder either.
_HOPELESS = 5.0
# Calibration of the variance, by simulation. No prior is exactly right, so each parameter errs
# this much more than it should; and about this many only express doubt about a flat fit.
_MISFIT = 1.25
_DISCOUNT = 0.9


@dataclass(frozen=True)
class Smooth:
    """The final estimate, and what was chosen on the way."""

    log_psd: Array
    """Up to the data's `log_scale`."""
    leverage: Array
    variance: Array
    """Of the log PSD: its noise, plus the spread of the rivals."""
    noise: Array
    """For each parameter per bin, at this resolution."""
    order: Array
    """Autoregressive order, averaged over the baselines."""
    window: Any
    alpha: Any
    """Of the window about the likelier baseline."""


def _average(first: Fit, second: Fit, least: Array | None = None) -> tuple[Fit, Array]:
    """Return the weighted mean of two fits, and the second's weight, no less than `least`."""
    saving = second.cost - first.cost
    weight = special.expit(np.clip(-saving, -30, 30))
    cost = first.cost + weight * saving
    weight = (weight if least is None else np.maximum(weight, least)).astype(np.float32)
    gap = second.log_psd - first.log_psd
    step = weight * gap
    spread = step * (gap - step)
    spread += (1 - weight) * first.spread
    spread += weight * second.spread
    leverage = (1 - weight) * first.leverage + weight * second.leverage
    return Fit(first.log_psd + step, leverage, spread, cost), weight


def _ladder_ahead(data: Cepstrum, windowed: Fit, ladder: Fit) -> Array | None:
    """Return, bin by bin, the weight that the ladder earns in the stretch around; None for none."""
    n_bins = data.axis.n_bins
    # A window with fewer parameters keeps no noise to speak of.
    if (rows := np.flatnonzero(windowed.leverage * n_bins > 2 * _DECISIVE)).size == 0:
        return None
    some = data.take(rows)
    window_cost, ladder_cost = (
        some.precision * (logs + residual_ratio(some.baselines[0], logs))
        for logs in (windowed.log_psd[rows], ladder.log_psd[rows])
    )
    saving = window_cost - ladder_cost - some.precision * ladder.spread[rows] / 2
    saving += price(some, windowed.leverage[rows]) * (windowed.leverage - ladder.leverage)[rows]
    width = 2 * (n_bins // _STRETCHES) + 1
    mode = "wrap" if data.axis.is_complex else "reflect"
    saving = width * ndimage.uniform_filter1d(saving.clip(-1e3, 1e3), width, mode=mode)
    weight = np.zeros(ladder.log_psd.shape, np.float32)
    weight[rows] = (saving / _DECISIVE - 0.5).clip(0, 1)
    return weight


def _windowed(data: Cepstrum, baseline: Baseline, coefficients: Array, weights: Array) -> Fit:
    axis = data.axis
    departure = axis.synthesise(weights * coefficients)
    log_psd, deviance = levelled(data, baseline, departure, residual_ratio(baseline, departure))
    leverage = np.broadcast_to(axis.share(weights), (len(log_psd), 1))
    cost = deviance + axis.n_bins * leverage * price(data, leverage)
    cost += _BASELINE_COST * axis.sides * baseline.order
    return Fit(log_psd, leverage, np.zeros_like(leverage), cost)


def _about(
    data: Cepstrum, windowing: Windowing, baseline: Baseline, start: Start | None, weights: Array
) -> tuple[Fit, Array]:
    """Apply the window about one baseline, and average the result with the ladder's.

    Either the ladder, from its `start`, or the rough window of `weights` gives the better pilot.
    """
    if start is None:
        pilot = data.axis.synthesise(weights * baseline.coefficients)
        local = None
        coefficients = rescore(
            data, pilot, residual_ratio(baseline, pilot), data.axis.share(weights)
        )
    else:
        local, coefficients = last_rungs(data, *start, weights)
        local.cost += _BASELINE_COST * data.axis.sides * baseline.order
    weights, label = windowing.choose(squared_modulus(coefficients) / data.lag_noise)
    fit = _windowed(data, baseline, coefficients, weights)
    if local is not None:
        fit.cost += _WINDOW_COST
        fit = _average(fit, local, _ladder_ahead(data, fit, local))[0]
    fit.leverage = np.maximum(fit.leverage, baseline.leverage + 1 / data.axis.n_bins)
    return fit, label


def _with_autoregression(
    data: Cepstrum, windowing: Windowing, start: Start | None, fit: Fit, labels: Array
) -> Array:
    """Average the flat baseline's `fit`, in place, with the autoregression's; return its weight."""
    flat, baseline = data.baselines
    weight = np.zeros_like(data.precision)
    weights = windowing.choose(data.power(baseline), rough=True)[0]
    rows = np.arange(len(weight))
    hope = np.ones_like(weight)
    if start is not None:
        # Most real spectra are far from any autoregression, which its window alone shows.
        coefficients = start.coefficients + (baseline.coefficients - flat.coefficients)
        behind = _windowed(data, baseline, coefficients, weights).cost - fit.cost
        hope = np.clip(_HOPELESS - behind, 0, 1)
        if not (rows := np.flatnonzero(hope)).size:
            return weight
        data = data.take(rows)
        windowing = windowing.take(rows)
        start = Start(start.ascent.about(data.baselines[1], rows), coefficients[rows])
        weights = weights[rows] if weights.ndim > 1 else weights
    other, label = _about(data, windowing, data.baselines[1], start, weights)
    other.cost -= np.log(hope[rows])
    mine = Fit(*(each[rows] for each in vars(fit).values()))
    both, weight[rows] = _average(mine, other)
    for name, values in vars(both).items():
        if getattr(fit, name).shape[1] < values.shape[1]:
            setattr(fit, name, getattr(fit, name).repeat(values.shape[1], axis=1))
        getattr(fit, name)[rows] = values
    labels[rows] = np.where(weight[rows, 0] > 0.5, label, labels[rows])
    return weight


def smooth(data: Cepstrum, windowing: Windowing, *, adaptive: bool) -> Smooth:
    """Smooth about each baseline and average the results; `adaptive` adds the ladder.

    The result's functions of frequency have the shape (n_signals, n_bins).
    """
    flat = data.baselines[0]
    n_bins = data.axis.n_bins
    weights = windowing.choose(data.power(flat), rough=True)[0]
    start = first_rungs(data, weights) if adaptive else None
    fit, labels = _about(data, windowing, flat, start, weights)
    order = np.zeros_like(data.precision)
    if len(data.baselines) > 1:
        order = _with_autoregression(data, windowing, start, fit, labels) * data.baselines[1].order
    leverage = np.broadcast_to(fit.leverage, fit.log_psd.shape)
    noise = data.noise.at(leverage)
    variance = np.maximum(_MISFIT * leverage - _DISCOUNT / n_bins, 1 / n_bins) * noise + fit.spread
    return Smooth(fit.log_psd, leverage, variance, noise, order, *windowing.describe(labels))
