"""A model run over all the rows of an input: what the function and the estimators share."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import numpy as np

from .._inference.bank import shortlist
from .._inference.candidates import Candidates, Choice, Tuning, no_window
from .._inference.likelihood import Evidence
from .._inference.search import fit_each
from .._io.arrays import Block, Signals, is_dask
from .._io.blocks import Runner
from .._io.grid import Grid
from .._models.base import Model, Statistics
from .._models.estimate import Estimate, Mismatches, Rows, dead_rows
from .._numerics.checks import check_positive, warn
from .._numerics.typing import Array
from .._results.bands import coarsened
from .._results.curves import Curves
from .._stages.lines import Lines
from ..windows import _as_prior

# Repeats that are read together when averaging, and so are compared for their likeness.
_AVERAGE_SAMPLES = 2**20
_SUBSET_PROFILES = 2**16
# The defaults of parameters that some settings have no use for.
_WINDOW: dict[str, Any] = {"window": "auto", "alpha": "ml", "windows": None, "alphas": None}
_STATIONARY: dict[str, Any] = {"prewhiten": True, "adaptive": True}


def make_candidates(model: Model, window: Any, alpha: Any) -> Candidates:
    """Check the `window` and `alpha` of the function and of `RLSPeriodogram`."""
    automatic = window is None or (isinstance(window, str) and window == "auto")
    defaults = model.default_windows or (no_window().window,)
    windows = defaults if automatic else [_as_prior(window)]
    if isinstance(alpha, str) and alpha == "ml":
        return Candidates(windows, None)
    alpha = check_positive("alpha", alpha, or_zero=True, hint=", or 'ml' to fit it")
    return Candidates(windows, np.array([alpha]))


def warn_unused(model: str, params: Mapping[str, Any], *, needs_curves: bool = True) -> None:
    """Name the parameters that were set, and cannot change the result."""
    reason = f"model={model!r} has no use for it"
    names = {"transient": _STATIONARY, "sparse": _STATIONARY | _WINDOW}.get(model, {})
    if not needs_curves:
        reason = "bands and rebin sum the unsmoothed periodogram, so transform does not use it"
        names = _WINDOW | {"adaptive": True, "tune": "shared"}
    for name, default in names.items():
        value = params.get(name, default)
        if not (isinstance(value, type(default)) and value == default) and value is not None:
            warn(f"{name} was set, but {reason}. Leave it out.")


def warn_mismatches(mismatches: Mismatches, total: int, *, fitted: bool = False) -> None:
    """Once `fitted`, the model has been judged on other rows, so one odd epoch says little."""
    for mismatch, count in mismatches.items():
        if count > mismatch.tolerated_share * (total + fitted):
            subject = "The samples" if total == 1 else f"{count} of {total} signals"
            warn(f"{subject} {mismatch.advice}", mismatch.category)


def _thinned(statistics: Iterable[Statistics], n_subsets: int) -> list[Statistics]:
    """Let the subsets, which follow the whole, share one budget of profiles."""
    rest = iter(statistics)
    limit = max(_SUBSET_PROFILES // max(n_subsets, 1), 8)
    return [next(rest), *(replace(each, evidence=each.evidence.pooled(limit)) for each in rest)]


@dataclass(frozen=True)
class Tally:
    """The statistics of all rows, then those of each requested subset."""

    statistics: list[Statistics]
    mismatches: Mismatches

    def __add__(self, other: "Tally") -> "Tally":
        sums = map(add, self.statistics, other.statistics)
        return Tally(_thinned(sums, len(self.statistics) - 1), self.mismatches + other.mismatches)


def _tally(model: Model, subsets: Sequence[Array], block: Block, rows: slice) -> Tally:
    parts: list[Array | slice] = [slice(None), *(each[block.numbers] for each in subsets)]
    statistics, mismatches = model.statistics(block, parts)
    return Tally(_thinned(statistics, len(subsets)), mismatches + dead_rows(block))


def gather_statistics(
    model: Model, signals: Signals, runner: Runner, subsets: Sequence[Array] = ()
) -> list[Statistics]:
    """Read the signals once; return the statistics of all, then of each mask in `subsets`."""
    tally = runner.sum(partial(_tally, model, subsets), signals)
    warn_mismatches(tally.mismatches, signals.n_rows)
    return tally.statistics


def likeliest(candidates: Candidates, evidence: Evidence, n_fft: int) -> Choice:
    """Return the one window and `alpha` that suit all rows best."""
    best, *others = fit_each(shortlist(candidates, evidence, n_fft), evidence, n_fft)
    if not others:
        return best
    return max(
        best,
        *others,
        key=lambda each: evidence.log_likelihood(each.variance(evidence.n_lags, n_fft)),
    )


def shared_choice(
    model: Model, signals: Signals, candidates: Candidates, runner: Runner
) -> tuple[Model, Choice]:
    """Do what an estimator's `fit` does, but leave the warnings to the estimate that follows."""
    (statistics,) = runner.sum(partial(_tally, model, ()), signals).statistics
    evidence = model.left_over(statistics, statistics)
    choice = likeliest(candidates, evidence, model.options.n_fft)
    plain = model.fallback(evidence, choice) if candidates.select_alpha else None
    if plain and len(evidence.profiles):
        warn_mismatches(model.mismatch.times(evidence.n_rows), evidence.n_rows)
    choice = plain or choice
    return model.fitted(statistics, choice), choice


def estimate_on(grid: Grid, model: Model, method: Callable[[Grid], Estimate]) -> Estimate:
    """Estimate on `grid`; if that is coarser than the model's own, by averaging."""
    if grid.chosen is not None or grid.n_fft >= model.options.n_fft:
        return method(grid)
    fine = replace(grid, n_fft=model.options.n_fft)
    estimate = method(fine)
    if not estimate.details:
        return replace(estimate, psd=grid.resampled(estimate.psd, fine))
    means = coarsened(Curves(fine, estimate.psd, estimate.details), grid, rice=model.rice_errors)
    return replace(estimate, psd=means.psd, details=means.details)


def _estimate(model: Model, tuning: Tuning, grid: Grid, block: Block, rows: slice) -> Estimate:
    estimate = estimate_on(grid.whole, model, partial(model.estimate, block, tuning, detailed=True))
    estimate.mismatches += dead_rows(block)
    return estimate.without(block.failed).within(grid)


def _collect(results: Any, n_rows: int) -> Estimate:
    """Copy each block's estimate into arrays made once, so that none is held twice."""
    columns: dict[str, Array] = {}
    lines = []
    set_aside = []
    mismatches = Mismatches()
    for rows, part in results:
        for name, values in {"psd": part.psd, **part.details}.items():
            if len(values) == n_rows:
                columns[name] = values
                continue
            if name not in columns:
                columns[name] = np.empty((n_rows, *values.shape[1:]), values.dtype)
            columns[name][rows] = values
        lines.append(replace(part.lines, rows=part.lines.rows + rows.start))
        set_aside.append(part.set_aside + np.array([rows.start, 0, 0]))
        mismatches += part.mismatches
    return Estimate(
        columns.pop("psd"), mismatches, columns, Lines.concatenate(lines), np.vstack(set_aside)
    )


def estimate_all(
    model: Model, signals: Signals, tuning: Tuning, grid: Grid, runner: Runner
) -> Estimate:
    """Return the spectra of all rows, in full detail."""
    work = partial(_estimate, model, tuning, grid)
    estimate = _collect(runner.map(work, signals, grid.whole.size), signals.n_rows)
    warn_mismatches(estimate.mismatches, signals.n_rows)
    return estimate


def _on_block(method: Callable[[Block], Rows], block: Block, rows: slice) -> Rows:
    result = method(block)
    result.values[block.failed] = np.nan
    return Rows(result.values, result.mismatches + dead_rows(block))


def _values_only(method: Callable[[Block], Rows], block: Block, rows: slice) -> Array:
    return _on_block(method, block, rows).values


def apply_all(
    method: Callable[[Block], Rows], signals: Signals, runner: Runner, width: int, dtype: type
) -> Rows:
    """Gather `width` values per row, under the input's leading axes; lazily for Dask."""
    if is_dask(signals.source):
        return Rows(runner.lazily(partial(_values_only, method), signals, width, dtype))
    stacked: Array = np.empty((signals.n_rows, width), dtype)
    mismatches = Mismatches()
    for rows, part in runner.map(partial(_on_block, method), signals, width):
        stacked[rows] = part.values
        mismatches += part.mismatches
    return Rows(stacked.reshape(*signals.leading, width), mismatches)


def _unchanged(block: Block, rows: slice) -> Block:
    return block


def average_all(
    model: Model, signals: Signals, tuning: Tuning, grid: Grid, runner: Runner
) -> Estimate:
    """Return one spectrum of the repeats along the first axis, for each of the other rows."""
    shape = signals.leading[1:]
    reader = Runner(_AVERAGE_SAMPLES, progress=runner.progress)

    def average(index: tuple[int, ...]) -> Estimate:
        dead = Mismatches()
        failed: list[int] = []

        def blocks() -> Iterator[Block]:
            for _, block in reader.map(_unchanged, signals.repeats(index)):
                dead.update(dead_rows(block))
                failed.extend(block.failed)
                yield block

        estimate = estimate_on(grid.whole, model, partial(model.average, blocks(), tuning))
        estimate.mismatches += dead
        estimate = estimate.without(np.flatnonzero(len(failed) == signals.leading[0])).within(grid)
        # Stretches belong to rows of the input, and `_collect` adds the place among the others.
        estimate.set_aside[:, 0] *= math.prod(shape)
        return estimate

    results = ((slice(row, row + 1), average(at)) for row, at in enumerate(np.ndindex(shape)))
    estimate = _collect(results, math.prod(shape))
    warn_mismatches(estimate.mismatches, signals.n_rows)
    return estimate
