"""What a model gives back."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._io.arrays import Block
from .._io.grid import Grid
from .._numerics.typing import Array
from .._stages.lines import Lines, draw_lines
from ..exceptions import ModelMismatchWarning


class Mismatch(NamedTuple):
    """A way in which rows may not suit a model."""

    advice: str
    """Completes "The samples ..." or "3 of 10 signals ..."."""
    tolerated_share: float = 0.0
    """Share of such rows that is passed over in silence."""
    category: type[Warning] = ModelMismatchWarning

    def times(self, count: Any) -> "Mismatches":
        return Counter({self: int(count)})


Mismatches = Counter[Mismatch]
CONSTANT = Mismatch(
    "are constant, as from a dead channel, and have no spectrum to speak of. Check or drop them.",
    category=UserWarning,
)


def dead_rows(block: Block) -> Mismatches:
    return CONSTANT.times(block.constant().sum() - len(block.failed))


@dataclass
class Rows:
    """One result for each row, and how many rows do not suit the model."""

    values: Array
    mismatches: Mismatches = field(default_factory=Counter)


@dataclass
class Estimate:
    """The spectra of some rows, in the user's units; all but `psd` come only when asked for."""

    psd: Array
    mismatches: Mismatches = field(default_factory=Counter)
    details: dict[str, Array] = field(default_factory=dict)
    """Arrays with one entry per row: those that `blank_details` lists. A model that has a
    periodogram adds "own": its unsmoothed density over `psd`, in equal parts of each bin."""
    lines: Lines = field(default_factory=Lines.none)
    set_aside: Array = field(default_factory=lambda: np.zeros((0, 3), int))
    """The row, start and stop of each stretch that was left out as an artefact."""

    def without(self, rows: Array) -> "Estimate":
        """Mark, in place, some rows as not analysed."""
        for values in (self.psd, *self.details.values()):
            values[rows] = None if values.dtype == object else np.nan
        return self

    def within(self, grid: Grid) -> "Estimate":
        """Keep only the range of frequencies that `grid` has, out of all the FFT's."""
        if grid.columns is None:
            return self
        columns = slice(*grid.columns)
        freqs = grid.signed(self.lines.freqs)
        details = {
            name: values[:, columns] if values.shape[1:2] == self.psd.shape[1:] else values
            for name, values in self.details.items()
        }
        lines = self.lines[(grid.edges[0] <= freqs) & (freqs <= grid.edges[-1])]
        return replace(self, psd=self.psd[:, columns], details=details, lines=lines)


def blank_details(n_rows: int, n_freqs: int, dtype: Any = np.float32) -> dict[str, Array]:
    return {
        "window": np.full(n_rows, None),
        "alpha": np.zeros(n_rows),
        "ar_order": np.zeros(n_rows),
        "noise_variance": np.full(n_rows, np.nan),
        # Of the log PSD, or of the amplitude for a model with `rice_errors`.
        "variance": np.zeros((n_rows, n_freqs), dtype),
        # In cycles per sample.
        "resolution": np.full((n_rows, n_freqs), 0.5, dtype),
        "background_share": np.ones((n_rows, n_freqs), dtype),
    }


def add_lines(estimate: Estimate, lines: Lines, half_widths: Array, grid: Grid) -> None:
    """Put `lines` on top of the background that `estimate` holds."""
    estimate.lines = lines
    if not lines.rows.size:
        return
    rows, columns, density = draw_lines(
        lines.rows, lines.freqs, lines.power, half_widths, grid.cycles, real=not grid.is_complex
    )
    cells = rows, columns
    background = estimate.psd[cells]
    np.add.at(estimate.psd, cells, density * grid.density_scale)
    if details := estimate.details:
        share = background / estimate.psd[cells]
        details["background_share"][cells] = np.minimum(share, details["background_share"][cells])
        # A tone's power is uncertain through its cross term with the noise.
        variance = share**2 * details["variance"][cells] + share * (1 - share)
        details["variance"][cells] = variance
        width = np.zeros(len(estimate.psd))
        width[lines.rows] = half_widths
        details["resolution"][cells] = np.where(
            share < 0.5, width[rows], details["resolution"][cells]
        )
