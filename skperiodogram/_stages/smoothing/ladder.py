"""The ladder: the periodogram, then bandwidths that double, each on as few cells as it needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ..._inference.candidates import Candidates
from ..._inference.grids import alpha_grid
from ..._inference.likelihood import lag_groups
from ..._numerics.bins import Bins
from ..._numerics.fourier import FAINTEST, FAINTEST_SINGLE
from ..._numerics.shrinkage import window_weights
from ..._numerics.typing import Array
from ..fourier import Periodograms

# A rung's average weighs its cells by 1, 2, 2, 2, 1, which is worth 32 / 7 of them.
_BANDWIDTH = 8 / 7


@dataclass(frozen=True)
class Rung:
    """Rung 0 is the periodogram. From rung 2 up, ``2 ** number`` bins are four cells."""

    number: int
    cells: Bins

    @property
    def width(self) -> int:
        return 2**self.number

    @property
    def bandwidth(self) -> float:
        """The number of bins that its average is worth."""
        return _BANDWIDTH * self.width if self.number else 1.0

    @cached_property
    def leverage(self) -> Array:
        """One over the bins that it is worth at each cell: fewer where an end mirrors the axis."""
        overlap = np.zeros(self.cells.size, np.float32)
        if self.number > 1 and not self.cells.is_complex:
            overlap[:2] = (6 / 7, 2 / 7)[: len(overlap)]
        return (1 + overlap + overlap[::-1]) / np.float32(self.bandwidth)

    def mean(self, values: Array) -> Array:
        """Return that average about each cell."""
        return self.cells.blur(values, *((1, 1) if self.number == 1 else (1, 1, 2)))

    def band(self, values: Array) -> Array:
        """Return the mean over the band about each cell in which evidence is pooled."""
        return self.cells.blur(values, *(1, 1) * min(self.number, 2))

    def from_finer(self, finer: "Rung", *values: Array) -> Sequence[Array]:
        """Move functions from the cells of the rung below to these."""
        return values if self.number <= 2 else [finer.cells.halve(each) for each in values]

    def from_coarser(self, *values: Array) -> Sequence[Array]:
        """Move functions from the cells of the rung above to these."""
        return values if self.number < 2 else [self.cells.double(each) for each in values]


@lru_cache(maxsize=16)
def ladder_of(bins: Bins) -> tuple[Rung, ...]:
    """Return the rungs, up to one of a single cell."""
    rungs = [Rung(number, bins) for number in range(3)]
    while rungs[-1].cells.size > 1:
        rungs.append(Rung(len(rungs), rungs[-1].cells.coarser))
    return tuple(rungs)


def on_rungs(values: Array, rungs: Sequence[Rung]) -> list[Array]:
    """Return a function of the bins on each rung's cells."""
    found = [values]
    for finer, rung in pairwise(rungs):
        found += rung.from_finer(finer, found[-1])
    return found


def degrees_of_freedom(part: Periodograms) -> list[Array]:
    """Return, on each rung's cells, the independent values that a bin adds to its average."""
    rungs = ladder_of(part.bins)
    bursts = part.bursts
    found = on_rungs(part.dof, rungs)
    for rung in rungs[1:]:
        if not bursts.is_steady_up_to(rung.number):
            found[rung.number] = found[rung.number] / bursts.at(rung.number, rung.cells.size)
    return found


def n_parameters(window: Array, bins: Bins) -> Array:
    """Return the effective parameters of a `window` on these bins, the overall level aside."""
    return np.minimum((1 + bins.is_complex) * window[..., 1:].sum(axis=-1), bins.size - 1)


@lru_cache(maxsize=64)
def rung_windows(prior: Candidates, bins: Bins, n_fft: int) -> list[Array]:
    """Return the window of the one `prior` for each rung, at the `alpha` of that bandwidth."""
    (window,) = prior.windows
    penalty = window._checked_penalty(np.arange(float(bins.n_lags)), n_fft)
    groups = lag_groups(bins.n_lags)
    sample = penalty[groups.centres.astype(int)]
    alphas = alpha_grid(sample, density=8)
    counts = (1 + bins.is_complex) * window_weights(sample, alphas[:, None]) @ groups.sizes
    windows = []
    for rung in ladder_of(bins):
        alpha = np.exp(np.interp((bins.size - 1) / rung.bandwidth, counts, np.log(alphas)))
        weights = window_weights(penalty[: rung.cells.n_lags], alpha)
        windows.append(whole_level(weights).astype(np.float32))
    return windows


def whole_level(weights: Array) -> Array:
    """Keep lag 0 whole: to shrink the overall level would depend on the signal's units."""
    weights = np.where(weights > FAINTEST_SINGLE**0.5, weights, 0)
    weights[..., 0] = 1
    return weights


def mixed(
    rungs: Sequence[Rung],
    weights: Sequence[Array],
    values: Sequence[Array],
    passes: Sequence[Array] = (),
    *,
    spread: bool = False,
) -> tuple[Array, Array | float]:
    """Return the mean of the rungs' `values` on the bins, and if asked, their variance about it.

    Each rung replaces all the finer ones by its share in `weights`, which is 1 for rung 0, as far
    as each of those lets it: that is its share in `passes`, if any are given.
    """
    mean = values[-1]
    sums = [weights[-1], mean, np.zeros_like(mean)][: 2 + spread]
    for number in reversed(range(len(rungs) - 1)):
        coarse, mean, *squares = rungs[number].from_coarser(*sums)
        if passes:
            coarse = coarse * passes[number]
        own = weights[number] * (1 - coarse)
        # Where no rung so far has any weight, the mean must still be fit to interpolate.
        own += np.float32(FAINTEST)
        total = coarse + own
        coarse, own = coarse / total, own / total
        if spread:
            squares[0] = squares[0] + (values[number] - mean) ** 2 * (own * coarse * total)
        sums = [total, mean * coarse + values[number] * own, *squares]
    return sums[1], sums[2] if spread else 0.0


def leverage_of(
    rungs: Sequence[Rung], weights: Sequence[Array], passes: Sequence[Array] = ()
) -> Array:
    """Return one over the bandwidth, in bins, of such a mixture of averages."""
    shares = [rung.leverage[None] for rung in rungs]
    shares[-1] = shares[-1].repeat(len(weights[-1]), axis=0)
    return mixed(rungs, weights, shares, passes)[0]


def variance_of(rungs: Sequence[Rung], weights: Sequence[Array], dofs: Sequence[Array]) -> Array:
    """Return the relative variance of such a mixture."""
    variances = [rung.leverage / dof for rung, dof in zip(rungs, dofs, strict=True)]
    return mixed(rungs, weights, variances)[0]


def logistic(log_odds: Array) -> Array:
    """Return the probability, in place; SciPy's `expit` takes five times as long."""
    log_odds *= 0.5
    np.tanh(log_odds, out=log_odds)
    log_odds *= 0.5
    log_odds += 0.5
    return log_odds
