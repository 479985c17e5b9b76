"""Smoothing of the log spectrum, with a resolution that can vary with frequency.

Every estimate here carries a *cost*: its Whittle deviance plus its number of effective parameters.
Rival estimates are always averaged with weights ``prior * exp(-cost)``: over the whole axis to
weigh baselines, and locally to weigh one resolution against the next finer.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from .._typing import Array
from .cepstrum import Axis, Baseline, Cepstrum
from .fourier import squared_modulus

# The finest estimate of a single periodogram averages three bins with this weight on each side.
_FINEST_SIDE_WEIGHT = 0.1
# Rungs are compared over a stretch that holds this many of the coarser one's parameters.
_STRETCH = 1.5
# Prior log-odds for the coarser rung where the window drops the lags between the two rungs,
_COARSE_ODDS = 3.5
# and what they lose where the window keeps those lags.
_WINDOW_SAY = 3.5
# Spectra of the 1/f kind have detail at every scale near 0 Hz, so the odds lose this much there,
_ORIGIN_SAY = 2.5
# over this many of the rung's resolutions.
_ORIGIN_REACH = 3.0
# Log-likelihood charged for each coefficient of the baseline; above 1, as the order was chosen.
_BASELINE_COST = 1.2
# One window and the ladder are averaged more evenly than their costs suggest: they err differently.
_LADDER_TEMPERATURE = 2.0
# Periodogram-to-pilot ratio from which the working data grow as a logarithm, which keeps a missed
# peak from overshooting.
_LINEAR_RANGE = 3.0
_EXP_LIMIT = 200.0
# After this rung the narrow peaks are in place, and the estimate is a better pilot than the first.
_RESCORED_RUNG = 1
# The ladder pays for its choices in its cost, and the window does not; this evens them.
_WINDOW_COST = 2.0

Chooser = Callable[[Array], tuple[Array, Array]]
"""Maps squared coefficients to a window and to a label for each row."""


@dataclass
class _Fit:
    """An estimate of the log spectrum."""

    log_psd: Array
    leverage: Array
    """Effective parameters per bin: the inverse of the resolution."""
    spread: Array
    """Variance among the rivals that were averaged, which stands for the smoothing bias."""
    cost: Array


@dataclass(frozen=True)
class Smooth:
    """The final estimate, and what was chosen on the way."""

    log_psd: Array
    leverage: Array
    spread: Array
    order: Array
    """Autoregressive order, averaged over the baselines."""
    label: Array
    """What `choose` said of the window about the likelier baseline."""


def _ratio(data: Cepstrum, log_psd: Array) -> Array:
    ratio = np.exp(np.minimum(-log_psd, _EXP_LIMIT))
    ratio *= data.periodogram
    return ratio


def _level(data: Cepstrum, log_psd: Array) -> Array:
    """Shift to the most likely overall level."""
    return log_psd + np.log(_ratio(data, log_psd).mean(axis=1, keepdims=True))


def _rescore(data: Cepstrum, baseline: Baseline, log_psd: Array, leverage: Array) -> Array:
    """Take a scoring step: return the coefficients of the working data about a better pilot."""
    ratio = _ratio(data, log_psd)
    working = np.minimum(ratio, _LINEAR_RANGE)
    working += _LINEAR_RANGE * np.log(ratio / working)
    working += log_psd - baseline.log_psd + (leverage / (2 * data.precision) - 1)
    return data.axis.analyse(working)


def _average(rivals: Sequence[_Fit], temperature: float = 1.0) -> tuple[_Fit, Array]:
    weights = special.softmax([-rival.cost / temperature for rival in rivals], axis=0)
    (first, second), weight = rivals, weights[1]
    step = second.log_psd - first.log_psd
    mean = _Fit(
        first.log_psd + weight * step,
        weights[0] * first.leverage + weight * second.leverage,
        weights[0] * (first.spread + weight * step**2) + weight * second.spread,
        weights[0] * first.cost + weight * second.cost,
    )
    return mean, weight


def _windowed(data: Cepstrum, baseline: Baseline, coefficients: Array, weights: Array) -> _Fit:
    axis = data.axis
    log_psd = _level(data, baseline.log_psd + axis.synthesise(weights * coefficients))
    leverage = np.broadcast_to(axis.share(weights), data.precision.shape)
    cost = data.precision * (log_psd.sum(axis=1, keepdims=True) + axis.n_bins)
    return _Fit(log_psd, leverage, np.zeros_like(cost), cost + axis.n_bins * leverage)


def _rungs(axis: Axis, n_repeats: int) -> Iterator[tuple[Array, int]]:
    """Yield low-pass windows, each twice as coarse as the last, and a cell size for each."""
    squared_lags = np.arange(axis.n_lags, dtype=float) ** 2
    cell = 1 if n_repeats > 2 else 2
    cutoff = axis.n_lags / (2 * cell)
    while cutoff >= 1:
        yield 1 / (1 + (squared_lags / cutoff**2) ** 2), cell
        cutoff /= 2
        cell *= 1 if axis.n_lags % (2 * cell) else 2


def _cell_means(values: Array, cell: int) -> Array:
    if cell == 1:
        return values
    return (values.reshape(-1, cell) @ np.full(cell, 1 / cell)).reshape(len(values), -1)


def _spread_over_bins(axis: Axis, cells: Array, cell: int) -> Array:
    """Interpolate linearly from the centres of cells to their bins."""
    if cell == 1:
        return cells
    n_rows, n_cells = cells.shape
    ends = cells.take(axis.fold(np.arange(n_cells + 1)[:, None] + [-1, 0], n_cells), axis=1)
    ramp = (np.arange(cell) + 0.5) / cell
    bins = (ends.reshape(-1, 2) @ np.array([1 - ramp, ramp])).reshape(n_rows, -1)
    return bins[:, cell // 2 : -(cell // 2)]


def _finest(data: Cepstrum) -> _Fit:
    """Average neighbouring bins on the linear scale, which keeps the power of any peak."""
    side = _FINEST_SIDE_WEIGHT / data.n_repeats
    kernel, leverage = [side, 1 - 2 * side, side], 1 - 2.75 * side
    local = ndimage.correlate1d(data.whitened, kernel, mode=data.axis.boundary)
    # The log of a noisy mean is biased low.
    log_psd = np.log(local)
    log_psd += data.baselines[-1].log_psd + leverage / (2 * data.precision)
    cost = data.precision * (log_psd + _ratio(data, log_psd)) + leverage
    return _Fit(log_psd, np.full_like(cost, leverage), np.zeros_like(cost), cost)


def _ladder(data: Cepstrum, baseline: Baseline, weights: Array, finest: _Fit) -> _Fit:
    """Climb from the finest estimate to ever coarser ones, adopting each where it costs less.

    This is a Bayesian partition of the frequency axis, averaged over where the cuts fall.
    """
    axis, cost, coefficients = data.axis, finest.cost, baseline.coefficients
    log_psd, leverage, spread = finest.log_psd.copy(), finest.leverage.copy(), finest.spread.copy()
    finer = np.ones(axis.n_lags)
    for index, (rung, cell) in enumerate(_rungs(axis, data.n_repeats)):
        share = float(axis.share(rung)[0])
        coarse = axis.synthesise(rung * coefficients)
        coarse += baseline.log_psd
        deviance = _ratio(data, coarse)
        deviance += coarse
        cost = _cell_means(cost, cost.shape[1] * cell // axis.n_bins)
        saving = cost - (data.precision * _cell_means(deviance, cell) + share)

        stretch = min(_STRETCH / share, axis.n_bins)
        width = stretch / cell / np.sqrt(2 * np.pi)
        support = stretch * ndimage.gaussian_filter1d(saving, width, mode=axis.boundary, truncate=3)
        band, finer = finer - rung, rung
        centres = (np.arange(cost.shape[1]) + 0.5) * cell
        from_origin = np.minimum(centres, 2 * axis.n_lags - centres) * share
        prior = _COARSE_ODDS - _WINDOW_SAY * (weights @ band / band.sum())[..., None]
        prior = prior - _ORIGIN_SAY * np.exp(-from_origin / _ORIGIN_REACH)
        odds = np.exp(np.clip(support, -40, 40) + prior)
        adopted = odds / (1 + odds)
        # Leaving the prior has its price too, which the next rung must take into account.
        divergence = adopted * np.clip(support, -40, 40) - np.log((1 + odds) / (1 + np.exp(prior)))
        cost = cost - adopted * saving + divergence / stretch

        adopted = _spread_over_bins(axis, adopted, cell)
        kept = 1 - adopted
        coarse -= log_psd
        step = adopted * coarse
        log_psd += step
        spread += step * coarse
        spread *= kept
        leverage -= share
        leverage *= kept
        leverage += share
        if index == _RESCORED_RUNG:
            coefficients = _rescore(data, baseline, log_psd, leverage)
    return _Fit(log_psd, leverage, spread, axis.n_bins * cost.mean(axis=1, keepdims=True))


def _about(
    data: Cepstrum, baseline: Baseline, choose: Chooser, finest: _Fit | None
) -> tuple[_Fit, Array]:
    """Smooth about one baseline: a first estimate serves as the pilot of the final window."""
    weights = choose(data.power(baseline))[0]
    if finest is None:
        pilot = _windowed(data, baseline, baseline.coefficients, weights)
    else:
        pilot = _ladder(data, baseline, weights, finest)
    coefficients = _rescore(data, baseline, pilot.log_psd, pilot.leverage)
    weights, label = choose(squared_modulus(coefficients) * data.precision)
    fit = _windowed(data, baseline, coefficients, weights)
    if finest is not None:
        fit.cost += _WINDOW_COST
        fit = _average([fit, pilot], _LADDER_TEMPERATURE)[0]
    fit.cost += _BASELINE_COST * data.axis.sides * baseline.order
    fit.leverage = np.maximum(fit.leverage, baseline.leverage)
    return fit, label


def smooth(data: Cepstrum, choose: Chooser, *, adaptive: bool) -> Smooth:
    """Smooth about each baseline, and average the results."""
    finest = _finest(data) if adaptive else None
    fits, labels = zip(
        *(_about(data, each, choose, finest) for each in data.baselines), strict=True
    )
    fit, weight = _average(fits) if len(fits) > 1 else (fits[0], np.zeros_like(data.precision))
    log_psd = _level(data, fit.log_psd) + data.log_scale
    return Smooth(
        log_psd,
        np.broadcast_to(fit.leverage, log_psd.shape),
        fit.spread,
        weight * data.baselines[-1].order,
        np.where(weight[:, 0] > 0.5, labels[-1], labels[0]),
    )
