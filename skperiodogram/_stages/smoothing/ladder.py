"""A resolution that varies with frequency.

The ladder's rungs are ever coarser estimates, an octave apart. Climbing it, each rung replaces
what has been built so far with the posterior probability that it is, locally, the better of the
two. This is a Bayesian partition of the frequency axis, averaged over where the cuts fall. The
window sets the prior odds, so the result follows it unless the data object.

The first rungs are weighed by Whittle's likelihood, bin by bin. Coarser ones average enough bins
to be Gaussian, and are handled on grids that shrink with them, so the whole climb is O(N log N).
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._numerics.axis import Axis, low_pass
from ..._numerics.typing import Array
from ..fourier import Noise
from .cepstrum import Baseline, Cepstrum
from .whittle import Fit, levelled, price, rescore, residual_ratio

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
_ORIGIN_REACH = 5.0
# Rungs whose cells hold up to 2 ** this many bins are weighed exactly.
_EXACT_DEPTH = 3
_CERTAIN = 30.0


@dataclass(frozen=True)
class _Rung:
    """One resolution, and the grid of cells on which it is compared with the finer ones."""

    grids: tuple[Axis, ...]
    """From the bins to this rung's cells, halving each time."""
    window: Array
    band: Array
    """What the previous rung keeps and this one drops."""
    share: float
    prior: Array
    """Log-odds of this rung in each cell, before the window has its say."""

    @property
    def depth(self) -> int:
        return len(self.grids) - 1

    @property
    def reach(self) -> int:
        """The lag beyond which `band` is nothing."""
        return min(3 * self.cells.n_lags, len(self.band))

    @property
    def cells(self) -> Axis:
        return self.grids[-1]

    def precision(self, noise: Noise) -> Array:
        return 1 / noise.in_cells(self.depth + 1, self.cells.n_bins)

    def to_cells(self, values: Array) -> Array:
        for grid in self.grids[:-1]:
            values = grid.halve(values)
        return values

    def to_bins(self, values: Array) -> Array:
        for grid in self.grids[-2::-1]:
            values = grid.double(values)
        return values


@lru_cache(maxsize=4)
def _rungs(axis: Axis, from_bins: bool) -> list[_Rung]:
    """Return the resolutions from fine to coarse; `from_bins` adds one for averaged repeats."""
    grids: tuple[Axis, ...] = (axis,) if from_bins else (axis, axis.coarser)
    rungs = []
    finer = np.ones(axis.n_lags, np.float32)
    while (cutoff := grids[-1].n_lags / 2) >= 1:
        window = low_pass(len(finer), cutoff).astype(np.float32)
        share = float(axis.share(window)[0])
        centres = grids[-1].centres
        from_origin = np.minimum(centres, 1 - centres) * 2 * axis.n_lags * share
        prior = _COARSE_ODDS - _ORIGIN_SAY * np.exp(
            -np.minimum(from_origin / _ORIGIN_REACH, _CERTAIN)
        )
        rungs.append(_Rung(grids, window, finer - window, share, prior.astype(np.float32)))
        finer = window[: grids[-1].n_lags] if len(grids) > _EXACT_DEPTH else window
        grids = (*grids, grids[-1].coarser)
    return rungs


class _Climb:
    """The running cost of what has been built, relative to that of the last rung, cell by cell."""

    def __init__(self, share: float) -> None:
        self.share = share
        self.state: Array | None = None

    def adopt(self, rung: _Rung, deviance_saved: Array, weights: Array) -> Array:
        """Step up to `rung`; return its posterior probability in each cell."""
        saving = deviance_saved + (self.share - rung.share)
        price = np.full_like(saving, self.share)
        if self.state is not None:
            excess, price = rung.grids[-2].halve(self.state)
            saving += excess
        stretch = min(_STRETCH / rung.share, rung.grids[0].n_bins)
        support = rung.cells.blur(saving, 1, 1, 1, 1)
        support *= stretch
        np.clip(support, -_CERTAIN, _CERTAIN, out=support)
        kept = (weights[..., : rung.reach] * rung.band[: rung.reach]).sum(axis=-1, keepdims=True)
        prior_odds = np.exp(rung.prior) * np.exp(-_WINDOW_SAY / rung.band.sum() * kept)
        odds = 1 + np.exp(support) * prior_odds
        refused = 1 / odds
        adopted = 1 - refused
        # Leaving the prior has its price too, which the next rung must take into account.
        divergence = (adopted * support - np.log(odds / (1 + prior_odds))) / stretch
        self.state = np.stack([refused * saving, refused * price + adopted * rung.share])
        self.state += divergence
        self.share = rung.share
        return adopted

    @property
    def price(self) -> Array | float:
        """Effective parameters per bin, plus what the choices cost."""
        return self.share if self.state is None else self.state[1].mean(axis=1, keepdims=True)


def _coarse_steps(
    data: Cepstrum, coefficients: Array, rungs: list[_Rung], climb: _Climb, weights: Array
) -> Iterator[tuple[_Rung, Array, Array]]:
    """Yield each rung, the detail that it drops on a grid of two points per cell, and its odds."""
    for rung in rungs:
        grid = rung.grids[-2]
        filters = np.array([rung.band, 1 - rung.window - rung.band / 2])
        filters *= (grid.n_lags / data.axis.n_lags) ** 0.5
        detail, residual = grid.synthesise(filters[:, None] * coefficients[:, : grid.n_lags])
        residual *= detail
        yield (
            rung,
            detail,
            climb.adopt(rung, grid.halve(residual) * -rung.precision(data.noise), weights),
        )


def _descend(
    axis: Axis, coefficients: Array, steps: list[tuple[_Rung, Array, Array]]
) -> tuple[Array, Array]:
    """Add up the coarse rungs from the top.

    Returns their sum, and by cell the weight left to finer rungs, the leverage and the spread.
    """
    top, _, adopted = steps[-1]
    total = np.zeros_like(coefficients)
    total[:, : len(top.window)] = top.window * coefficients[:, : len(top.window)]
    fields = np.zeros((3, *adopted.shape), np.float32)
    fields[0] = 1
    for rung, detail, adopted in reversed(steps):
        grid = rung.grids[-2]
        left, leverage, _ = fields
        taken = left * adopted
        leverage += taken * rung.share
        left -= taken
        fields = grid.double(fields)
        kept = fields[0] * detail
        fields[2] += kept * (detail - kept)
        total[:, : grid.n_lags] += grid.analyse(kept) * (axis.n_lags / grid.n_lags) ** 0.5
    return axis.synthesise(total), fields


@dataclass(frozen=True)
class Ascent:
    """How far the ladder has been climbed by Whittle's likelihood, about one baseline."""

    baseline: Baseline
    climb: _Climb
    built: Array
    leverage: Array
    spread: Array
    rung: Array
    """The last rung's estimate."""
    deviance: Array
    """Its deviance, bin by bin."""

    def step(self, data: Cepstrum, rung: _Rung, coefficients: Array, weights: Array) -> "Ascent":
        """Return the ascent one rung higher."""
        estimate = data.axis.synthesise(rung.window * coefficients)
        climb = copy(self.climb)
        deviance = residual_ratio(self.baseline, estimate)
        deviance += estimate
        saved = rung.precision(data.noise) * rung.to_cells(self.deviance - deviance)
        adopted = rung.to_bins(climb.adopt(rung, saved, weights))
        spread = estimate - self.built
        built = adopted * spread
        spread *= built
        built += self.built
        spread += self.spread
        refused = np.subtract(1, adopted, out=adopted)
        spread *= refused
        leverage = refused
        leverage *= self.leverage - rung.share
        leverage += rung.share
        return Ascent(self.baseline, climb, built, leverage, spread, estimate, deviance)

    def about(self, baseline: Baseline, rows: Array) -> "Ascent":
        """Return that of some rows, to go on from the flat baseline about theirs."""
        climb = copy(self.climb)
        shift = baseline.log_psd
        climb.state = None if climb.state is None else climb.state[:, rows]
        built, rung, deviance = (
            each[rows] - shift for each in (self.built, self.rung, self.deviance)
        )
        return Ascent(
            baseline, climb, built, self.leverage[rows], self.spread[rows], rung, deviance
        )


class Start(NamedTuple):
    """The first rungs, which both baselines share."""

    ascent: Ascent
    coefficients: Array
    """Of the working data, about what has been built."""


def first_rungs(data: Cepstrum, weights: Array) -> Start:
    """Climb the rungs that are too fine for the baseline to matter, about the flat one.

    The narrow peaks are then in place, which makes a better pilot than the first: the working
    data's coefficients about it are returned too.
    """
    side = _FINEST_SIDE_WEIGHT / data.n_repeats
    flat = data.baselines[0]
    last = data.baselines[-1]
    # A mean on the linear scale keeps the power of any peak; its logarithm is biased low.
    finest = data.axis.blur(last.ratio, 2)
    share = 1 - 2.75 * side
    finest *= 2 * side
    finest += (1 - 2 * side) * last.ratio
    built = np.log(finest, out=finest)
    built += last.log_psd + share / 2 * data.noise.finest
    fields = built, np.full_like(built, share), np.zeros_like(built)
    ascent = Ascent(flat, _Climb(share), *fields, built, residual_ratio(flat, built) + built)
    for rung in _rungs(data.axis, data.n_repeats > 2):
        if rung.depth < _EXACT_DEPTH:
            ascent = ascent.step(data, rung, flat.coefficients, weights)
    ratio = residual_ratio(flat, ascent.built)
    return Start(ascent, rescore(data, ascent.built, ratio, ascent.leverage))


def last_rungs(
    data: Cepstrum, ascent: Ascent, coefficients: Array, weights: Array
) -> tuple[Fit, Array]:
    """Finish the climb; return the result, and the working data's coefficients about it."""
    axis = data.axis
    baseline = ascent.baseline
    rungs = [rung for rung in _rungs(axis, data.n_repeats > 2) if rung.depth >= _EXACT_DEPTH]
    if rungs:
        ascent = ascent.step(data, rungs[0], coefficients, weights)
    built = ascent.built
    leverage = ascent.leverage
    spread = ascent.spread
    if steps := list(_coarse_steps(data, coefficients, rungs[1:], ascent.climb, weights)):
        total, fields = _descend(axis, coefficients, steps)
        left, coarse_leverage, coarse_spread = rungs[0].to_bins(fields)
        gap = built - ascent.rung
        kept = left * gap
        built = total + kept
        spread = left * spread + kept * (gap - kept) + coarse_spread
        leverage = left * leverage + coarse_leverage

    ratio = residual_ratio(baseline, built)
    log_psd, cost = levelled(data, baseline, built, ratio)
    # The mean of the rivals fits better than they do, by half their variance.
    rivalry = data.precision * spread.mean(axis=1, keepdims=True) / 2
    cost += axis.n_bins * (ascent.climb.price * price(data, leverage) + rivalry)
    return Fit(log_psd, leverage, spread, cost), rescore(data, built, ratio, leverage)
