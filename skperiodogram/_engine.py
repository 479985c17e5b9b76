"""A model run over all the rows of an input: what the function and the estimators share."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from sys import _getframe
from typing import Any

import numpy as np

from ._blocks import Runner
from ._checks import check_positive
from ._grid import Grid
from ._input import Block, Signals, is_dask
from ._likelihood import Evidence
from ._models.base import Estimate, Model
from ._search import Candidates, Tuning
from ._signal.lines import Lines
from ._typing import Array
from .exceptions import ModelMismatchWarning
from .windows import _as_prior

# Repeats analysed together when averaging: the more there are, the weaker the lines found.
_AVERAGE_SAMPLES = 2**20
_PACKAGE = str(Path(__file__).parent)


def make_candidates(model: Model, window: Any, alpha: Any) -> Candidates:
    """Check the `window` and `alpha` of the function and of `RLSPeriodogram`."""
    automatic = window is None or (isinstance(window, str) and window == "auto")
    windows = model.default_windows if automatic else [_as_prior(window)]
    if isinstance(alpha, str) and alpha == "ml":
        return Candidates(windows, None)
    alpha = check_positive("alpha", alpha, or_zero=True, hint=", or 'ml' to fit it")
    return Candidates(windows, np.array([alpha]))


def warn_mismatch(model: Model, count: int, total: int) -> None:
    if count <= model.tolerated_share * total:
        return
    level, frame = 1, _getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    subject = "The samples" if total == 1 else f"{count} of {total} signals"
    warnings.warn(f"{subject} {model.mismatch}", ModelMismatchWarning, stacklevel=level)


@dataclass(frozen=True)
class Tally:
    """The evidence of all rows, then that of each requested subset."""

    evidence: list[Evidence]
    n_mismatched: int

    def __add__(self, other: "Tally") -> "Tally":
        sums = [mine + theirs for mine, theirs in zip(self.evidence, other.evidence, strict=True)]
        return Tally(sums, self.n_mismatched + other.n_mismatched)


def _tally(model: Model, subsets: Sequence[Array], block: Block, rows: slice) -> Tally:
    coefficients, n_mismatched = model.coefficients(block)
    parts = [coefficients, *(coefficients.take(subset[rows]) for subset in subsets)]
    return Tally([Evidence.of(part) for part in parts], n_mismatched)


def gather_evidence(
    model: Model, signals: Signals, runner: Runner, subsets: Sequence[Array] = ()
) -> list[Evidence]:
    """Read the signals once; return the evidence of all, then of each mask in `subsets`."""
    work = partial(_tally, model, subsets)
    if subsets:
        # Masks need each row's number, which Dask's chunks do not know.
        tallies = (tally for _, tally in runner.map(work, signals))
        tally = sum(tallies, next(tallies))
    else:
        tally = runner.sum(work, signals)
    warn_mismatch(model, tally.n_mismatched, signals.n_rows)
    return tally.evidence


def _estimate(
    model: Model,
    tuning: Tuning,
    grid: Grid,
    detailed: bool,
    finish: Callable[[Array], Array] | None,
    block: Block,
    rows: slice,
) -> Estimate:
    estimate = model.estimate(block, tuning, grid, detailed=detailed)
    return estimate if finish is None else replace(estimate, psd=finish(estimate.psd))


def _psd_only(work: Callable[[Block, slice], Estimate], block: Block, rows: slice) -> Array:
    return work(block, rows).psd


def _collect(results: Any, n_rows: int) -> Estimate:
    """Copy each block's estimate into arrays made once, so that none is held twice."""
    columns: dict[str, Array] = {}
    lines, n_mismatched = [], 0
    for rows, part in results:
        for name, values in {"psd": part.psd, **part.details}.items():
            if name not in columns:
                columns[name] = np.empty((n_rows, *values.shape[1:]), values.dtype)
            columns[name][rows] = values
        if part.details:
            lines.append(replace(part.lines, rows=part.lines.rows + rows.start))
        n_mismatched += part.n_mismatched
    return Estimate(columns.pop("psd"), n_mismatched, columns, Lines.concatenate(lines))


def estimate_all(
    model: Model, signals: Signals, tuning: Tuning, grid: Grid, runner: Runner
) -> Estimate:
    """Return the spectra of all rows, in full detail."""
    work = partial(_estimate, model, tuning, grid, True, None)
    estimate = _collect(runner.map(work, signals, grid.size), signals.n_rows)
    warn_mismatch(model, estimate.n_mismatched, signals.n_rows)
    return estimate


def predict_all(
    model: Model,
    signals: Signals,
    tuning: Tuning,
    grid: Grid,
    runner: Runner,
    finish: Callable[[Array], Array] | None = None,
) -> Any:
    """Return only the PSDs, or what `finish` makes of them block by block; lazily for Dask."""
    work = partial(_estimate, model, tuning, grid, False, finish)
    if is_dask(signals.source):
        width = grid.size if finish is None else finish(np.ones((1, grid.size))).shape[1]
        return runner.stack(partial(_psd_only, work), signals, width)
    estimate = _collect(runner.map(work, signals, grid.size), signals.n_rows)
    # With one shared window, `fit` has already spoken.
    if isinstance(tuning, Candidates):
        warn_mismatch(model, estimate.n_mismatched, signals.n_rows)
    return estimate.psd.reshape(*signals.leading, -1)


def _unchanged(block: Block, rows: slice) -> Block:
    return block


def average_all(
    model: Model, signals: Signals, tuning: Tuning, grid: Grid, runner: Runner
) -> Estimate:
    """Return one spectrum of the repeats along the first axis, for each of the other rows."""
    shape, reader = signals.leading[1:], Runner(_AVERAGE_SAMPLES, progress=runner.progress)

    def average(index: tuple[int, ...]) -> Estimate:
        repeats = replace(signals, source=signals.source[:, *index]) if shape else signals
        blocks = (block for _, block in reader.map(_unchanged, repeats))
        return model.average(blocks, tuning, grid)

    results = ((slice(row, row + 1), average(at)) for row, at in enumerate(np.ndindex(shape)))
    estimate = _collect(results, int(np.prod(shape)))
    warn_mismatch(model, estimate.n_mismatched, signals.n_rows)
    return estimate
