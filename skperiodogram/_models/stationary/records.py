"""From a block of rows to records of one length and of unit power."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._io.arrays import Block
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.gaps import fill_short_gaps
from ..._numerics.trend import detrended
from ..._numerics.typing import Array
from ..estimate import Mismatches
from ..options import Options
from .artefacts import find_artefacts
from .mismatch import mismatches_of


@dataclass(frozen=True)
class Records:
    rows: Array
    """Where in the block each repeat of each signal is, in shape (n_signals, n_repeats)."""
    x: Array
    """Detrended, and zero where not `observed`; in shape (n_signals, n_repeats, n_times)."""
    observed: Array | None
    unit: Array
    """The power that each signal was divided by, as a column."""
    seen: Array
    """The share of the samples that were not drawn, as a column."""


@dataclass
class Findings:
    """What is known of the rows read so far, apart from their spectra."""

    mismatches: Mismatches = field(default_factory=Mismatches)
    set_aside: Array = field(default_factory=lambda: np.zeros((0, 3), int))
    offsets: Array = field(default_factory=lambda: np.zeros(0))
    """The power of each row's mean."""
    starts: Array = field(default_factory=lambda: np.zeros(0, int))
    """The first sample of each row of the last block."""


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


def _offsets(block: Block) -> Array:
    """Return the power of each row's mean."""
    count = block.values.shape[1] if block.observed is None else block.observed.sum(axis=1)
    return squared_modulus(block.values.sum(axis=1) / count)


def _standardised(
    part: Block, *, linear: bool, repeats: bool
) -> tuple[Array, Array, Array | None, Array]:
    """Return which rows have any power, those rows as signals with their mask, and their power."""
    x, observed = detrended(part.values, part.observed, linear=linear), part.observed
    unit = energy(x)[:, None] / x.shape[1]
    live = np.flatnonzero(unit)
    if len(live) < len(x):
        x, unit, observed = x[live], unit[live], None if observed is None else observed[live]
    unit = unit.sum(keepdims=True) / max(len(x), 1) if repeats else unit
    x /= np.sqrt(unit)
    axis = 0 if repeats else 1
    masks = None if observed is None else np.expand_dims(observed, axis)
    return np.expand_dims(live, axis), np.expand_dims(x, axis), masks, unit


def _without_artefacts(block: Block, findings: Findings, *, repeats: bool) -> tuple[Array, Block]:
    """Return the rows that keep any samples, with their artefacts marked as missing."""
    flagged, (starts, stops) = np.zeros(block.values.shape, bool), block.spans()
    for rows, part in _equal_lengths(block, starts, stops):
        live, x, observed, _ = _standardised(part, linear=False, repeats=repeats)
        if live.size:
            rows = rows[live][..., None]
            flagged[rows, starts[rows] + np.arange(x.shape[-1])] = find_artefacts(x, observed)
    rows, edges = np.nonzero(np.diff(flagged, prepend=False, append=False))
    stretches = np.column_stack([rows[::2] + len(findings.offsets), edges[::2], edges[1::2]])
    findings.set_aside = np.vstack([findings.set_aside, stretches])
    observed = ~flagged if block.observed is None else block.observed & ~flagged
    rows = np.flatnonzero(observed.any(axis=1))
    return rows, Block((block.values * observed)[rows], observed[rows])


def records_of(
    block: Block, options: Options, findings: Findings, *, repeats: bool
) -> Iterator[Records]:
    """Yield the rows as signals, or as `repeats` of one; rows without power are left out."""
    kept, offsets = np.arange(len(block.values)), np.zeros(len(block.values))
    # Artefacts at the ends stay inside as gaps, so that epochs keep one length and go together.
    starts, stops = block.spans()
    findings.starts = starts
    if options.robust:
        kept, block = _without_artefacts(block, findings, repeats=repeats)
    offsets[kept] = _offsets(block)
    findings.offsets = np.append(findings.offsets, offsets)
    for rows, part in _equal_lengths(block, starts[kept], stops[kept]):
        live, x, observed, unit = _standardised(
            part, linear=options.detrend == "linear", repeats=repeats
        )
        if not live.size:
            continue
        findings.mismatches += mismatches_of(x, robust=options.robust)
        rows = kept[rows[live]]
        if observed is None:
            yield Records(rows, x, None, unit, np.ones_like(unit))
            continue
        present = fill_short_gaps(x, observed)
        seen = observed.sum(axis=(1, 2)) / present.sum(axis=(1, 2))
        x, whole = detrended(x, present, linear=False), present.all(axis=(1, 2))
        for which, mask in ((whole, None), (~whole, present[~whole])):
            if which.any():
                yield Records(rows[which], x[which], mask, unit[which], seen[which, None])
