"""A steady signal: the coefficients are those of the log spectrum, and the window smooths it.

1. `read_records` detrends and scales the rows, and sets artefacts aside if asked to.
2. `decompose` takes them apart into trends, lines and a periodogram that does not leak.
3. Repeats are `pooled`.
4. `smooth_background` smooths the periodogram.
5. `assemble` adds the parts up on the user's frequencies.

`LogSpectrumModel.estimate` runs these steps for signals on their own, and `average` for repeats.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._inference.candidates import Tuning
from ..._io.arrays import Block
from ..._io.grid import Grid
from ..estimate import Estimate
from ..log_spectrum import LogSpectrumModel
from ..pooling import pooled
from ..reading import Diagnostics


class StationaryModel(LogSpectrumModel):
    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Average the periodograms, then smooth as little as their lower noise allows."""
        diagnostics = Diagnostics()
        total = None
        for block in blocks:
            for part in self._decompositions(block, diagnostics, repeats=True):
                total = part if total is None else pooled(total, part)
        parts = [] if total is None else [replace(total, rows=np.zeros(1, int))]
        estimate = self._assemble(
            parts, diagnostics.offsets.mean(keepdims=True), tuning, grid, True
        )
        estimate.lines.phases[:] = np.nan
        return replace(estimate, mismatches=diagnostics.mismatches, set_aside=diagnostics.set_aside)
