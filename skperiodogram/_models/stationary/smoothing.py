"""Smoothing of the log spectrum: a window and a ladder about each baseline, then their average.

Rivals are averaged with weights ``exp(-cost)``, where the cost is the Whittle deviance plus the
number of effective parameters.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from .cepstrum import Baseline, Cepstrum
from .ladder import first_rungs, last_rungs
from .whittle import Fit, levelled, price, rescore, residual_ratio
from .windowing import Windowing

# Cost of each coefficient of the baseline; above 1, as its order was chosen on the same data.
_BASELINE_COST = 1.4
# The ladder pays for its choices, and the window does not; this evens them.
_WINDOW_COST = 4.0
# The two are averaged more evenly than their costs suggest, because they err differently.
_LADDER_TEMPERATURE = 2.0
# Calibration of the variance, by simulation. No prior is exactly right, so each parameter errs
# this much more than it should; and about this many only express doubt about a flat fit.
_MISFIT = 1.2
_DISCOUNT = 0.9


@dataclass(frozen=True)
class Smooth:
    """The final estimate, and what was chosen on the way."""

    log_psd: Array
    """Up to the data's `log_scale`."""
    leverage: Array
    variance: Array
    """Of the log PSD: its noise, plus the spread of the rivals."""
    order: Array
    """Autoregressive order, averaged over the baselines."""
    window: Any
    alpha: Any
    """Of the window about the likelier baseline."""


def _average(first: Fit, second: Fit, temperature: float = 1.0) -> tuple[Fit, Array]:
    """Return the weighted mean of two fits, and the weight of the second."""
    saving = second.cost - first.cost
    weight = special.expit(np.clip(-saving / temperature, -30, 30))
    cost, weight = first.cost + weight * saving, weight.astype(np.float32)
    gap = second.log_psd - first.log_psd
    step = weight * gap
    spread = step * (gap - step)
    spread += (1 - weight) * first.spread
    spread += weight * second.spread
    leverage = (1 - weight) * first.leverage + weight * second.leverage
    return Fit(first.log_psd + step, leverage, spread, cost), weight


def _pilots(
    data: Cepstrum, windowing: Windowing, adaptive: bool
) -> Iterator[tuple[Baseline, Fit | None, Array]]:
    """Yield each baseline, its ladder if any, and working data that are better than the first."""
    axis, windows = (
        data.axis,
        [windowing.choose(data.power(each), rough=True)[0] for each in data.baselines],
    )
    if not adaptive:
        for baseline, weights in zip(data.baselines, windows, strict=True):
            pilot = axis.synthesise(weights * baseline.coefficients)
            ratio = residual_ratio(baseline, pilot)
            yield baseline, None, rescore(data, pilot, ratio, axis.share(weights))
        return
    flat, *others = data.baselines
    first, shared = first_rungs(data, windows[0])
    for ascent, weights in zip([first, *map(first.about, others)], windows, strict=True):
        coefficients = shared + (ascent.baseline.coefficients - flat.coefficients)
        yield ascent.baseline, *last_rungs(data, ascent, coefficients, weights)


def _about(
    data: Cepstrum, windowing: Windowing, baseline: Baseline, local: Fit | None, coefficients: Array
) -> tuple[Fit, Array]:
    """Apply the window about one baseline, and average the result with the ladder's."""
    axis = data.axis
    weights, label = windowing.choose(squared_modulus(coefficients) / data.lag_noise)
    departure = axis.synthesise(weights * coefficients)
    log_psd, deviance = levelled(data, baseline, departure, residual_ratio(baseline, departure))
    leverage = axis.share(weights)
    leverage = np.broadcast_to(leverage, (len(log_psd), 1))
    cost = deviance + axis.n_bins * leverage * price(data, leverage)
    fit = Fit(log_psd, leverage, np.zeros_like(leverage), cost)
    if local is not None:
        fit.cost += _WINDOW_COST
        fit = _average(fit, local, _LADDER_TEMPERATURE)[0]
    fit.cost += _BASELINE_COST * axis.sides * baseline.order
    fit.leverage = np.maximum(fit.leverage, baseline.leverage + 1 / axis.n_bins)
    return fit, label


def smooth(data: Cepstrum, windowing: Windowing, *, adaptive: bool) -> Smooth:
    """Smooth about each baseline, and average the results."""
    results = [_about(data, windowing, *pilot) for pilot in _pilots(data, windowing, adaptive)]
    fits, labels = zip(*results, strict=True)
    fit, weight = _average(*fits) if len(fits) > 1 else (fits[0], np.zeros_like(data.precision))
    leverage, n_bins = np.broadcast_to(fit.leverage, fit.log_psd.shape), data.axis.n_bins
    return Smooth(
        fit.log_psd,
        leverage,
        np.maximum(_MISFIT * leverage - _DISCOUNT / n_bins, 1 / n_bins) * data.noise.at(leverage)
        + fit.spread,
        weight * data.baselines[-1].order,
        *windowing.describe(np.where(weight[:, 0] > 0.5, labels[-1], labels[0])),
    )
