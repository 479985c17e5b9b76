"""Choice of the window, its shape and `alpha` by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import optimize
from sklearn.utils import gen_batches

from ._likelihood import Evidence, LagGroups, Law, lag_groups, marginal_variance, window_weights
from ._typing import Array
from .windows import WindowPrior

# `alpha` is searched through the log of the largest signal-to-noise ratio that it implies, which
# means the same for every prior. At the lower bound the window keeps nothing.
_LOWEST_LOG_SNR = -12.0
_HIGHEST_LOG_SNR = 120.0
# How far the ratio may rise beyond the point where even the last lag is half kept.
HEADROOM = 40.0
# Grid points per doubling of a width or of the window's half-power lag.
_SEARCH_DENSITY = 2
# Bounds the grid of a prior with several free shape parameters, or a very wide range for one.
_MAX_SHAPES = 96
# The global search only has to find the right basin, for which a few pooled rows are enough.
_SEARCH_PROFILES = 16
_SCORES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Choice:
    """A prior with all its shape parameters set, and its `alpha`."""

    window: WindowPrior
    alpha: float

    def penalty(self, n_lags: int, n_fft: int) -> Array:
        return self.window._checked_penalty(np.arange(n_lags, dtype=float), n_fft)

    def weights(self, n_lags: int, n_fft: int) -> Array:
        return window_weights(self.penalty(n_lags, n_fft), self.alpha)

    def variance(self, n_lags: int, n_fft: int) -> Array:
        return marginal_variance(self.penalty(n_lags, n_fft), self.alpha)


def _finite_range(penalty: Array) -> tuple[float, float]:
    """Return the logs of the smallest and largest penalties that `alpha` can act on."""
    usable = penalty[(penalty > 0) & (penalty < np.inf)]
    return (np.log(usable.min()), np.log(usable.max())) if usable.size else (0.0, 0.0)


def alpha_grid(penalty: Array, density: float, headroom: float = HEADROOM) -> Array:
    """Return values of `alpha` that sweep the window from keeping nothing to keeping all."""
    low, high = _finite_range(penalty)
    top = min(high - low + headroom, _HIGHEST_LOG_SNR)
    # Even steps near 0, then steps in proportion: what moves the half-power lag evenly both for
    # power laws and for exponentials.
    knee = 8.0
    steps = np.arange(np.arcsinh(-4 / knee), np.arcsinh(top / knee), np.log(2) / (2.5 * density))
    return np.exp(-low - np.append(_LOWEST_LOG_SNR, knee * np.sinh(steps)))


def _shape_grid(bounds: dict[str, tuple[float, float]], density: float) -> list[dict[str, float]]:
    most = max(int(_MAX_SHAPES ** (1 / max(len(bounds), 1))), 3)
    axes = [
        np.geomspace(low, high, min(2 + int(density * np.log2(high / low)), most))
        for low, high in bounds.values()
    ]
    return [dict(zip(bounds, values, strict=True)) for values in product(*axes)]


@dataclass(frozen=True)
class Fineness:
    """How finely a bank covers its candidates."""

    growth: float
    """Of the groups of lags."""
    shapes: float
    alphas: float
    """Grid points per doubling of a width, and of the half-power lag."""
    headroom: float = HEADROOM
    both_ends: bool = False


@dataclass(frozen=True)
class Bank:
    """A grid of candidates, laid out so that one matrix product scores them all on all rows."""

    groups: LagGroups
    windows: Array
    """The distinct shaped priors."""
    penalties: Array
    """Their penalties at the groups' centres."""
    shape_index: Array
    alphas: Array
    log_prior: Array
    precision: Array
    log_det: Array
    """These five have one row for each candidate."""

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
        shaped, family = [], []
        for index, window in enumerate(windows):
            shapes = _shape_grid(window.shape_bounds(n_lags), fineness.shapes)
            shaped += [window._with_shape(shape) for shape in shapes]
            family += [index] * len(shapes)
        penalties = np.array([each._checked_penalty(groups.centres, n_fft) for each in shaped])
        grids = [
            alpha_grid(penalty, fineness.alphas, fineness.headroom) if alphas is None else alphas
            for penalty in penalties
        ]
        shape_index = np.repeat(np.arange(len(shaped)), [len(grid) for grid in grids])
        all_alphas, families = np.concatenate(grids), np.array(family)[shape_index]
        variance = marginal_variance(penalties[shape_index], all_alphas[:, None])
        return cls(
            groups,
            np.array(shaped, dtype=object),
            penalties,
            shape_index,
            all_alphas,
            # Every family is equally likely, however many candidates it needs.
            log_prior=-np.log(np.bincount(families)[families] * len(windows)),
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

    def mean_window(self, log_posterior: Array) -> Array:
        """Return each row's posterior mean of the window, at every lag; lag 0 is kept whole."""
        # The floor keeps denormal numbers, which are slow, out of the product.
        odds = log_posterior - log_posterior.max(axis=1, keepdims=True)
        np.exp(np.maximum(odds, -60, out=odds), out=odds)
        window = np.ones((len(odds), 1 + len(self.groups.sizes)), np.float32)
        kept = 1 - odds @ self.precision / odds.sum(axis=1, keepdims=True)
        # Rounding makes it exactly zero far out, whatever the order of the sums.
        window[:, 1:] = kept.round(7)
        return np.repeat(window, np.append(1, self.groups.sizes), axis=1)

    def best(self, law: Law, sums: Array, counts: Array, *, refine: bool) -> tuple[Array, Array]:
        """Return each row's most likely shape, and its `alpha`: off the grid if `refine`."""
        scores = (
            self.log_likelihood(law, sums[rows], counts if counts.ndim == 1 else counts[rows])
            for rows in gen_batches(len(sums), 1 + _SCORES_AT_ONCE // len(self.alphas))
        )
        best = np.concatenate([each.argmax(axis=1) for each in scores])
        shapes, alphas = self.shape_index[best], self.alphas[best]
        if refine:
            alphas = _refine_alphas(law, sums, counts, self.penalties[shapes], alphas)
        return shapes, alphas

    def full_penalties(self, shapes: Array, n_fft: int) -> Array:
        """Return the penalty of each of `shapes` at every lag."""
        distinct, which = np.unique(shapes, return_inverse=True)
        lags = np.arange(1.0 + self.groups.sizes.sum())
        return np.array([each._checked_penalty(lags, n_fft) for each in self.windows[distinct]])[
            which
        ]


class Candidates:
    """Priors to choose among, and the values of `alpha` allowed: None lets it be anything."""

    def __init__(self, windows: Sequence[WindowPrior], alphas: Array | None) -> None:
        self.windows, self.alphas = tuple(windows), alphas
        # Only the built-in priors are known to depend on nothing but their parameters, so only
        # their banks are reused from one call to the next.
        self._key = (
            None if alphas is None else tuple(alphas),
            *(
                (type(window), repr(vars(window)))
                if type(window).__module__ == WindowPrior.__module__
                else object()
                for window in windows
            ),
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Candidates) and self._key == other._key

    @property
    def select_alpha(self) -> bool:
        return self.alphas is None or len(self.alphas) > 1

    def fit_each(self, evidence: Evidence, n_fft: int) -> list[Choice]:
        """Fit every prior with every allowed `alpha`."""
        alphas = [None] if self.alphas is None else self.alphas.tolist()
        return [
            best_choice(evidence, window, alpha, n_fft)
            for window in self.windows
            for alpha in alphas
        ]


Tuning = Choice | Candidates
"""One window for all rows, or the candidates from which each row picks its own."""


@lru_cache(maxsize=8)
def bank_of(candidates: Candidates, n_lags: int, n_fft: int, fineness: Fineness) -> Bank:
    return Bank.build(candidates.windows, candidates.alphas, n_lags, n_fft, fineness)


def best_choice(evidence: Evidence, window: WindowPrior, alpha: float | None, n_fft: int) -> Choice:
    """Maximise the likelihood over the free shape parameters, and over `alpha` if it is None.

    A grid over the whole range picks the start, so the result owes nothing to luck.
    """
    bounds = window.shape_bounds(evidence.n_lags)
    if alpha is not None and not bounds:
        return Choice(window._with_shape({}), alpha)
    centres, n_scored = evidence.groups.centres, max(evidence.counts.sum(), 1.0)

    def shaped(point: Array) -> tuple[WindowPrior, Array]:
        prior = window._with_shape(dict(zip(bounds, np.exp(point), strict=False)))
        return prior, prior._checked_penalty(centres, n_fft)

    def alpha_at(point: Array, penalty: Array) -> float:
        return float(np.exp(-_finite_range(penalty)[0] - point[-1])) if alpha is None else alpha

    def loss(point: Array) -> float:
        penalty = shaped(point)[1]
        variance = marginal_variance(penalty, alpha_at(point, penalty))
        return -float(evidence.grouped_log_likelihood(variance)) / n_scored

    sketch, starts = evidence.pooled(_SEARCH_PROFILES), []
    for shape in _shape_grid(bounds, _SEARCH_DENSITY):
        point = np.log(list(shape.values()))
        penalty = shaped(point)[1]
        grid = alpha_grid(penalty, _SEARCH_DENSITY) if alpha is None else np.array([alpha])
        scores = sketch.grouped_log_likelihood(marginal_variance(penalty, grid[:, None]))
        if alpha is None:
            point = np.append(point, -np.log(grid[scores.argmax()]) - _finite_range(penalty)[0])
        starts.append((scores.max(), point))
    point = max(starts, key=lambda start: start[0])[1]

    limits = [np.log(pair) for pair in bounds.values()]
    box = np.array(limits + [[_LOWEST_LOG_SNR, _HIGHEST_LOG_SNR]] * (alpha is None))
    point = np.clip(point, *box.T)
    if bounds:
        # A taper's end makes the likelihood jump with its width, which traps gradients.
        inward = np.where(point > box.mean(axis=1), -1, 1) * np.log(2) / _SEARCH_DENSITY
        simplex = np.vstack([point, point + np.diag(inward)])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-7}
        point = optimize.minimize(loss, point, method="Nelder-Mead", bounds=box, options=options).x
    options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 30, "maxls": 10}
    polished = optimize.minimize(loss, point, jac="3-point", bounds=box, options=options)
    point = min(polished.x, point, key=loss)
    prior, penalty = shaped(point)
    return Choice(prior, alpha_at(point, penalty))


def _refine_alphas(law: Law, sums: Array, counts: Array, penalty: Array, alphas: Array) -> Array:
    """Move each row's `alpha` from a grid point to the nearby maximum of its likelihood."""
    count, log_alpha = counts.sum(axis=-1), np.log(alphas)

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
