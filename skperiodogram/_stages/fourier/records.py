"""From a block of rows to records of one length and of unit power."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._io.arrays import Block
from ..._numerics.fourier import SILENCE, energy
from ..._numerics.typing import Array
from .gaps import fill_short_gaps
from .trend import detrended


@dataclass(frozen=True)
class Records:
    """Rows of one length, scaled to unit power."""

    rows: Array
    """Where in the block each repeat of each signal is, in shape (n_signals, n_repeats)."""
    x: Array
    """Detrended, and zero where not `observed`; in shape (n_signals, n_repeats, n_times)."""
    observed: Array | None
    unit: Array
    """The power that each signal was divided by, as a column."""
    seen: Array
    """The share of the samples that were not imputed, as a column."""


def _equal_lengths(block: Block, starts: Array, stops: Array) -> Iterator[tuple[Array, Block]]:
    """Cut the rows to these spans, and group them by length."""
    if block.observed is None:
        yield np.arange(len(block.values)), block
        return
    whole = block.observed.sum(axis=1) == stops - starts
    # Complete rows go apart, so that they take the same path whatever else is in the block.
    kinds = 2 * (stops - starts) + whole
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        cells = rows[:, None], starts[rows, None] + np.arange(kind // 2)
        yield rows, Block(block.values[cells], None if kind % 2 else block.observed[cells])


def _standardised(
    part: Block, *, linear: bool, repeats: bool
) -> tuple[Array, Array, Array | None, Array]:
    """Return which rows have any power, those rows as signals with their mask, and their power."""
    x = detrended(part.values, part.observed, linear=linear)
    observed = part.observed
    unit = energy(x)[:, None] / x.shape[1]
    live = np.flatnonzero(unit)
    if len(live) < len(x):
        x = x[live]
        unit = unit[live]
        observed = None if observed is None else observed[live]
    unit = unit.sum(keepdims=True) / max(len(x), 1) if repeats else unit
    x *= unit.clip(SILENCE) ** -0.5
    lifted = np.s_[None] if repeats else np.s_[:, None]
    return live[lifted], x[lifted], None if observed is None else observed[lifted], unit


def records_of(
    block: Block, spans: tuple[Array, Array], *, linear: bool, repeats: bool
) -> Iterator[Records]:
    """Yield the rows, cut to their `spans` and detrended, in groups of one length.

    Each row is a signal, or with `repeats` all are repeats of one. Rows without power are left out.
    """
    for rows, part in _equal_lengths(block, *spans):
        live, x, observed, unit = _standardised(part, linear=linear, repeats=repeats)
        if live.size:
            yield Records(rows[live], x, observed, unit, np.ones_like(unit))


def with_short_gaps_imputed(records: Records) -> Iterator[Records]:
    """Impute, in place, the short gaps; yield whole rows apart."""
    if records.observed is None:
        yield records
        return
    present = fill_short_gaps(records.x, records.observed)
    seen = records.observed.sum(axis=(1, 2)) / present.sum(axis=(1, 2))
    x = detrended(records.x, present, linear=False)
    whole = present.all(axis=(1, 2))
    for which, mask in ((whole, None), (~whole, present[~whole])):
        if which.any():
            yield Records(
                records.rows[which], x[which], mask, records.unit[which], seen[which, None]
            )
