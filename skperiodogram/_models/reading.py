"""From a block of rows to records, with what the user must be told about them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._io.arrays import Block
from .._numerics.fourier import squared_modulus
from .._numerics.typing import Array
from .._stages.artefacts import decaying, find_artefacts, spiky, with_dropouts
from .._stages.fourier import Records, records_of, with_short_gaps_imputed
from .estimate import Estimate, Mismatch, Mismatches
from .options import Options

# Some epochs of a steady signal fade by chance.
DECAY = Mismatch(
    "clearly decay, so they have no stationary spectrum. Use "
    'model="transient" for a ring-down, an impulse response or an NMR signal.',
    tolerated_share=0.5,
)
SPIKES = Mismatch(
    "have most of their power in a few samples, which then dominate the spectrum. If those are "
    "artefacts, use robust=True to leave them out."
)
DROPOUTS = Mismatch(
    "are exactly 0 at times, far from all other values. If those are dropouts, their steps "
    "dominate the spectrum: set them to NaN.",
    category=UserWarning,
)


@dataclass
class Diagnostics:
    """What is known of the rows read so far, apart from their spectra."""

    mismatches: Mismatches = field(default_factory=Mismatches)
    set_aside: Array = field(default_factory=lambda: np.zeros((0, 3), int))
    offsets: Array = field(default_factory=lambda: np.zeros(0))
    """The power of each row's mean, if the user keeps it."""
    starts: Array = field(default_factory=lambda: np.zeros(0, int))
    """The first sample of each row of the last block."""

    def added_to(self, estimate: Estimate) -> Estimate:
        """Return the `estimate` of the rows with all this."""
        # The phases were taken where the samples start.
        lines = estimate.lines
        lines.phases[:] -= 2 * np.pi * lines.freqs * self.starts[lines.rows]
        return replace(estimate, mismatches=self.mismatches, set_aside=self.set_aside)


def _offsets(block: Block) -> Array:
    """Return the power of each row's mean."""
    return squared_modulus(np.einsum("rt->r", block.values) / block.counts)


def _mismatches(records: Records, *, robust: bool) -> Mismatches:
    x = records.x
    share = 1.0 if records.observed is None else records.observed.mean(axis=-1).min()
    decays = decaying(x)
    return DECAY.times(decays.sum()) + SPIKES.times(
        0 if robust else (spiky(x, share) & ~decays).sum()
    )


def artefacts_in(block: Block, *, repeats: bool) -> Array:
    """Flag the artefacts' samples; the rows are signals, or `repeats` of one."""
    flagged = np.zeros(block.values.shape, bool)
    spans = block.spans()
    for records in records_of(block, spans, linear=False, repeats=repeats):
        rows = records.rows[..., None]
        times = spans[0][rows] + np.arange(records.x.shape[-1])
        flagged[rows, times] = find_artefacts(records.x, records.observed)
    return flagged


def _without_artefacts(
    block: Block, diagnostics: Diagnostics, *, repeats: bool
) -> tuple[Array, Block]:
    """Return the rows that keep any samples, and those rows with their artefacts as gaps."""
    flagged = artefacts_in(block, repeats=repeats)
    rows, edges = np.nonzero(np.diff(flagged, prepend=False, append=False))
    stretches = np.column_stack([rows[::2] + len(diagnostics.offsets), edges[::2], edges[1::2]])
    diagnostics.set_aside = np.vstack([diagnostics.set_aside, stretches])
    observed = ~flagged if block.observed is None else block.observed & ~flagged
    rows = np.flatnonzero(observed.any(axis=1))
    return rows, Block((block.values * observed)[rows], observed[rows])


def read_records(
    block: Block,
    options: Options,
    diagnostics: Diagnostics,
    *,
    repeats: bool,
) -> Iterator[Records]:
    """Yield the rows as signals, or as `repeats` of one, and add to `diagnostics` in place."""
    kept = np.arange(len(block.values))
    offsets = np.zeros(len(block.values))
    # Artefacts at the ends stay inside as gaps, so that epochs keep one length and go together.
    starts, stops = block.spans()
    diagnostics.starts = starts
    if options.robust:
        kept, block = _without_artefacts(block, diagnostics, repeats=repeats)
    else:
        diagnostics.mismatches += DROPOUTS.times(with_dropouts(block.values, block.counts))
    if options.detrend is None:
        offsets[kept] = _offsets(block)
    diagnostics.offsets = np.append(diagnostics.offsets, offsets)
    spans = (starts[kept], stops[kept])
    linear = options.detrend == "linear"
    for records in records_of(block, spans, linear=linear, repeats=repeats):
        diagnostics.mismatches += _mismatches(records, robust=options.robust)
        yield from with_short_gaps_imputed(replace(records, rows=kept[records.rows]))
