"""The mean over all ways to cut the frequency axis into cells, fitting only those that matter.

A cell is kept whole or split in its two halves, at even odds. It is opened, and its children are
fitted, if it is likely to be split or if it holds a cell that the residual has asked for.
"""

import numpy as np
from scipy import special

from ..._numerics.nodes import add_pairs, pair_positions, scattered
from ..._numerics.tents import spread
from ..._numerics.typing import Array
from .cells import Cells, Moments, fit_cells, joined
from .sums import FINEST, Sums

# The children of a cell are opened if it is split with at least this probability.
_WORTH_OPENING = 0.05


def _halves(values: Array, n_parents: int) -> Array:
    """Add up the two children that make up each parent; beyond the ends there are none."""
    inside = values[1::2]
    total = np.zeros((n_parents, *values.shape[1:]))
    total[1:] += inside
    total[:-1] += inside
    return total


class Tree:
    """Dictionaries are by the width of the blocks."""

    def __init__(self, levels: dict[int, Sums]) -> None:
        self.levels = levels
        self._sizes = {width: len(level.bins) + 1 for width, level in levels.items()}
        n_outputs = len(levels[FINEST].y)
        self._evidence = {width: np.zeros((size, n_outputs)) for width, size in self._sizes.items()}
        self._is_open = {width: np.zeros(size, bool) for width, size in self._sizes.items()}
        self._cells = {width: np.zeros(0, int) for width in levels}
        self._fits: dict[int, list[Cells]] = {width: [] for width in levels}

    def _fit(self, width: int, wanted: Array) -> bool:
        cells = np.setdiff1d(np.flatnonzero(wanted), self._cells[width])
        if cells.size:
            self._fits[width].append(fit := fit_cells(self.levels[width], width, cells))
            self._cells[width] = np.append(self._cells[width], cells)
            self._evidence[width][cells] = fit.log_evidence
        return bool(cells.size)

    def grow(self, asked: dict[int, Array]) -> bool:
        """Fit the cells that are `asked` for, and all that pay; tell whether any was new."""
        holds = {FINEST: np.zeros(self._sizes[FINEST], bool)}
        for width in list(self.levels)[1:]:
            below = holds[width // 2] | asked.get(width // 2, False)
            holds[width] = _halves(below, self._sizes[width]) > 0
            holds[width][: len(below[::2])] |= below[::2]
        width = max(self.levels)
        promising = np.ones(self._sizes[width], bool)
        has_grown = self._fit(width, promising)
        while width > FINEST:
            is_open = self._is_open[width]
            is_open |= promising | holds[width]
            whole = self._evidence[width]
            width //= 2
            has_grown |= self._fit(width, spread(is_open * 1.0, self._sizes[width]))
            split = special.expit(_halves(self._evidence[width], len(whole)) - whole).max(axis=1)
            promising = spread(1.0 * (is_open & (split > _WORTH_OPENING)), self._sizes[width]) > 0
        return has_grown

    def _splits(self) -> dict[int, Array]:
        total = self._evidence[FINEST]
        splits = {FINEST: np.zeros_like(total)}
        for width in list(self.levels)[1:]:
            whole = self._evidence[width]
            is_open = self._is_open[width][:, None]
            halves = _halves(total, len(whole))
            splits[width] = is_open * special.expit(halves - whole)
            total = np.where(is_open, np.logaddexp(whole, halves) - np.log(2), whole)
        return splits

    def moments(self, n_bins: int) -> Moments:
        """Return the means at the bins. Overlapping cells are blended under triangles."""
        reached = np.ones(self._evidence[max(self.levels)].shape)
        fields: list[Array] = []
        for width, split in reversed(self._splits().items()):
            n_blocks = self._sizes[width] - 1
            reached = spread(reached, n_blocks + 1) if fields else reached
            fields = [scattered(each, 2 * width, n_blocks) for each in fields]
            stops = reached * (1 - split)
            reached = reached * split
            # The last cell may hold too few bins to tell anything.
            stops[-1] *= not 0 < n_bins % width < min(FINEST, n_bins)
            if (cells := self._cells[width]).size:
                weights = stops[cells].T[..., None] * (1 - np.abs(2 * pair_positions(width) - 1))
                parts = [
                    each * (weights if each.ndim == weights.ndim else weights[:, None])
                    for each in (np.ones((1, 1, 1)), *joined(self._fits[width]).moments)
                ]
                fields = fields or [
                    np.zeros_like(each[..., :n_blocks, : each.shape[-1] // 2]) for each in parts
                ]
                for field, part in zip(fields, parts, strict=True):
                    add_pairs(field, cells, part)
        total, *sums = (each.reshape(*each.shape[:-2], -1)[..., :n_bins] for each in fields)
        for each in sums:
            each *= 1 / (total if each.ndim == total.ndim else total[:, None])
        return Moments(*sums)
