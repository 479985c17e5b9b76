"""Choice of the window, its shape and `alpha` by marginal likelihood."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from .._numerics.shrinkage import marginal_variance
from .._numerics.typing import Array
from ..windows import WindowPrior
from .candidates import Candidates, Choice
from .grids import HIGHEST_LOG_SNR, LOWEST_LOG_SNR, alpha_grid, finite_range, shape_grid
from .likelihood import Evidence

# Grid points per doubling of a width or of the window's half-power lag.
_SEARCH_DENSITY = 2
# The global search only has to find the right basin, for which a few pooled rows are enough.
_SEARCH_PROFILES = 16
# Odds within 1 % are a tie: the search stops short of a bound where the likelihood levels off.
_TIE = 0.01
# Each of so many finer grids has these steps between the neighbours of the best `alpha` so far.
_ZOOMS = 5
_STEPS = np.linspace(0, 1, 21)


def rough_choice(evidence: Evidence, prior: WindowPrior, n_fft: int) -> Choice:
    """Return the likeliest `alpha` on a grid, for a prior whose shape is set."""
    penalty = prior._checked_penalty(evidence.groups.centres, n_fft)
    grid = alpha_grid(penalty, 2 * _SEARCH_DENSITY)
    scores = evidence.grouped_log_likelihood(marginal_variance(penalty, grid[:, None]))
    return Choice(prior, float(grid[scores.argmax()]))


def _best_alpha(evidence: Evidence, prior: WindowPrior, n_fft: int) -> Choice:
    """Do as `best_choice` for a prior whose shape is set, on ever finer grids."""
    penalty = prior._checked_penalty(evidence.groups.centres, n_fft)
    ends = np.exp(-finite_range(penalty)[0] - np.array([LOWEST_LOG_SNR, HIGHEST_LOG_SNR]))

    def scores(alphas: Array) -> Array:
        return evidence.grouped_log_likelihood(marginal_variance(penalty, alphas[:, None]))

    grid = np.append(alpha_grid(penalty, _SEARCH_DENSITY), ends[1])
    for _ in range(_ZOOMS):
        best = int(scores(grid).argmax())
        high, low = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        grid = high * (low / high) ** _STEPS
    alpha = grid[len(grid) // 2]
    here, *at_ends = scores(np.append(alpha, ends))
    return Choice(prior, float(alpha), ("alpha",) * bool(here - max(at_ends) < _TIE))


def best_choice(evidence: Evidence, window: WindowPrior, alpha: float | None, n_fft: int) -> Choice:
    """Maximise the likelihood over the free shape parameters, and over `alpha` if it is None.

    A grid over the whole range picks the start, so the result owes nothing to luck.
    """
    bounds = window.shape_bounds(evidence.n_lags)
    if alpha is not None and not bounds:
        return Choice(window._with_shape({}), alpha)
    if not bounds:
        return _best_alpha(evidence, window._with_shape({}), n_fft)
    centres = evidence.groups.centres
    n_scored = max(evidence.counts.sum(), 1.0)

    def shaped(point: Array) -> tuple[WindowPrior, Array]:
        prior = window._with_shape(dict(zip(bounds, np.exp(point), strict=False)))
        return prior, prior._checked_penalty(centres, n_fft)

    def alpha_at(point: Array, penalty: Array) -> float:
        return float(np.exp(-finite_range(penalty)[0] - point[-1])) if alpha is None else alpha

    def loss(point: Array) -> float:
        penalty = shaped(point)[1]
        variance = marginal_variance(penalty, alpha_at(point, penalty))
        return -float(evidence.grouped_log_likelihood(variance)) / n_scored

    sketch = evidence.pooled(_SEARCH_PROFILES)
    starts = []
    for shape in shape_grid(bounds, _SEARCH_DENSITY):
        point = np.log(list(shape.values()))
        penalty = shaped(point)[1]
        grid = alpha_grid(penalty, _SEARCH_DENSITY) if alpha is None else np.array([alpha])
        scores = sketch.grouped_log_likelihood(marginal_variance(penalty, grid[:, None]))
        if alpha is None:
            point = np.append(point, -np.log(grid[scores.argmax()]) - finite_range(penalty)[0])
        starts.append((scores.max(), point))
    point = max(starts, key=lambda start: start[0])[1]

    limits = [np.log(pair) for pair in bounds.values()]
    box = np.array(limits + [[LOWEST_LOG_SNR, HIGHEST_LOG_SNR]] * (alpha is None))
    point = np.clip(point, *box.T)
    # A taper's end makes the likelihood jump with its width, which traps gradients.
    inward = np.where(point > box.mean(axis=1), -1, 1) * np.log(2) / _SEARCH_DENSITY
    simplex = np.vstack([point, point + np.diag(inward)])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-7}
    point = optimize.minimize(loss, point, method="Nelder-Mead", bounds=box, options=options).x
    options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 30, "maxls": 10}
    polished = optimize.minimize(loss, point, jac="3-point", bounds=box, options=options)
    point = min(polished.x, point, key=loss)
    prior, penalty = shaped(point)
    names = [*window._searched_names(bounds), "alpha"]
    moved = np.eye(len(point), dtype=bool)
    on_bound = {
        name
        for name, one in zip(names, moved, strict=False)
        if n_scored * (min(loss(np.where(one, end, point)) for end in box.T) - loss(point)) < _TIE
    }
    return Choice(prior, alpha_at(point, penalty), tuple(sorted(on_bound)))


def fit_each(candidates: Candidates, evidence: Evidence, n_fft: int) -> list[Choice]:
    """Fit every prior with every allowed `alpha`."""
    alphas = [None] if candidates.alphas is None else candidates.alphas.tolist()
    ends = (min(alphas), max(alphas)) if len(alphas) > 1 else ()  # type: ignore[type-var]
    choices = (
        best_choice(evidence, window, alpha, n_fft)
        for window in candidates.windows
        for alpha in alphas
    )
    return [
        replace(
            each,
            on_bound=("alpha",) * (each.alpha in ends) + each.on_bound,
            is_fitted=candidates.alphas is None,
        )
        for each in choices
    ]
