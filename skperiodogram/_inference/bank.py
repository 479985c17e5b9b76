"""Candidates laid out so that each row can pick its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special
from sklearn.utils import gen_batches

from .._numerics.shrinkage import marginal_variance
from .._numerics.typing import Array
from ..windows import WindowPrior
from .candidates import Candidates
from .grids import alpha_grid, shape_grid
from .likelihood import (
    COARSE_GROUPS,
    FINE_GROUPS,
    Coefficients,
    Evidence,
    LagGroups,
    Law,
    lag_groups,
)

_SCORES_AT_ONCE = 2**20
# A fit seldom gains so many nats for each coefficient over the best point of a fine bank.
_GRID_ERROR = 0.004


@dataclass(frozen=True)
class Fineness:
    """How finely a bank covers its candidates."""

    growth: float
    """Of the groups of lags."""
    shapes: float
    alphas: float
    """Grid points per doubling of a width, and of the half-power lag."""
    both_ends: bool = False


FINE = Fineness(2 * FINE_GROUPS, shapes=3, alphas=3, both_ends=True)


@dataclass(frozen=True)
class Bank:
    """A grid of candidates, laid out so that one matrix product scores them all on all rows."""

    groups: LagGroups
    windows: Array
    """The distinct shaped priors."""
    sources: Array
    """The number of the window that each is a shape of."""
    penalties: Array
    """Their penalties at the groups' centres."""
    shape_index: Array
    alphas: Array
    precision: Array
    log_det: Array
    """These four have one row for each candidate."""

    @classmethod
    def build(
        cls,
        windows: Sequence[WindowPrior],
        alphas: Array | None,
        n_lags: int,
        n_fft: int,
        fineness: Fineness,
    ) -> "Bank":
        groups = lag_groups(n_lags, fineness.growth, fineness.both_ends)
        shaped, sources = [], []
        for number, window in enumerate(windows):
            shapes = shape_grid(window.shape_bounds(n_lags), fineness.shapes)
            shaped += [window._with_shape(shape) for shape in shapes]
            sources += [number] * len(shapes)
        penalties = np.array([each._checked_penalty(groups.centres, n_fft) for each in shaped])
        grids = [
            alpha_grid(penalty, fineness.alphas) if alphas is None else alphas
            for penalty in penalties
        ]
        shape_index = np.repeat(np.arange(len(shaped)), [len(grid) for grid in grids])
        all_alphas = np.concatenate(grids)
        variance = marginal_variance(penalties[shape_index], all_alphas[:, None])
        return cls(
            groups,
            np.array(shaped, dtype=object),
            np.array(sources),
            penalties,
            shape_index,
            all_alphas,
            precision=1 / variance,
            log_det=np.log(variance) @ groups.sizes,
        )

    def log_likelihood(self, law: Law, sums: Array, counts: Array) -> Array:
        """Score each candidate (columns) on each row of grouped `sums`.

        `counts` has rows only if some coefficients are missing.
        """
        complete = counts.ndim == 1
        log_det = self.log_det if complete else -counts @ np.log(self.precision).T
        count = counts.sum(axis=-1, keepdims=True)
        return law.log_likelihood(sums @ self.precision.T, log_det, count)

    def _batches(self, law: Law, sums: Array, counts: Array) -> Iterator[Array]:
        for rows in gen_batches(len(sums), 1 + _SCORES_AT_ONCE // len(self.alphas)):
            yield self.log_likelihood(law, sums[rows], counts if counts.ndim == 1 else counts[rows])

    def best(self, law: Law, sums: Array, counts: Array, *, refine: bool) -> tuple[Array, Array]:
        """Return each row's most likely shape, and its `alpha`: off the grid if `refine`."""
        best = np.concatenate([each.argmax(axis=1) for each in self._batches(law, sums, counts)])
        shapes = self.shape_index[best]
        alphas = self.alphas[best]
        if refine:
            alphas = _refine_alphas(law, sums, counts, self.penalties[shapes], alphas)
        return shapes, alphas

    def occam_factors(self, coefficients: Coefficients) -> Array:
        """Return the log of each row's mean likelihood over its highest: what choosing costs."""
        found = [
            special.logsumexp(each, axis=1) - each.max(axis=1)
            for each in self._batches(coefficients.law, *coefficients.grouped(self.groups))
        ]
        return (np.concatenate(found) - np.log(len(self.alphas))) * coefficients.is_live

    def full_penalties(self, shapes: Array, n_fft: int) -> Array:
        """Return the penalty of each of `shapes` at every lag."""
        distinct, which = np.unique(shapes, return_inverse=True)
        lags = np.arange(1.0 + self.groups.sizes.sum())
        return np.array([each._checked_penalty(lags, n_fft) for each in self.windows[distinct]])[
            which
        ]


@lru_cache(maxsize=8)
def bank_of(candidates: Candidates, n_lags: int, n_fft: int, fineness: Fineness) -> Bank:
    return Bank.build(candidates.windows, candidates.alphas, n_lags, n_fft, fineness)


def shortlist(candidates: Candidates, evidence: Evidence, n_fft: int) -> Candidates:
    """Drop the windows that are too far behind, on the rows together, to be worth fitting."""
    if len(candidates.windows) == 1 or not len(evidence.profiles):
        return candidates
    bank = bank_of(candidates, evidence.n_lags, n_fft, replace(FINE, growth=COARSE_GROUPS))
    rows = evidence.lag_counts.max()
    sums, counts = bank.groups.sum(np.array([evidence.lag_power, evidence.lag_counts]) / rows)
    # Counts as a row tell the bank that some coefficients are missing.
    counts = counts if np.array_equal(counts, bank.groups.sizes) else counts[None]
    (scores,) = bank.log_likelihood(evidence.law, sums[None], counts)
    close = bank.shape_index[scores >= scores.max() - _GRID_ERROR * counts.sum()]
    windows = [candidates.windows[at] for at in np.unique(bank.sources[close])]
    return Candidates(windows, candidates.alphas)


def _refine_alphas(law: Law, sums: Array, counts: Array, penalty: Array, alphas: Array) -> Array:
    """Move each row's `alpha` from a grid point to the nearby maximum of its likelihood."""
    count = counts.sum(axis=-1)
    log_alpha = np.log(alphas)

    def score(at: Array) -> Array:
        variance = marginal_variance(penalty, np.exp(at)[:, None])
        log_det = (counts * np.log(variance)).sum(axis=1)
        return law.log_likelihood((sums / variance).sum(axis=1), log_det, count)

    for step in (1.0, 0.5, 0.1, 0.01):
        below, here, above = (score(log_alpha + offset) for offset in (-step, 0, step))
        bend = 2 * here - below - above
        vertex = np.divide(above - below, 2 * bend, out=np.zeros_like(bend), where=bend > 1e-9)
        log_alpha = log_alpha + step * np.clip(vertex, -2, 2)
    return np.exp(log_alpha)
