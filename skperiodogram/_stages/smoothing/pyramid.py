"""Tiles of every size over one or more axes, such as frequency, or time and frequency.

Along an axis, depth 0 is the cells themselves. Depth ``k`` halves them ``k - 1`` times and averages
each with its neighbours, by 1, 2, 1, so that tiles overlap. A pyramid's levels go ever deeper, so
each tile holds those of the level before. Arrays have the pyramid's axes last.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array

# The weights 1, 2, 1 are worth so many cells.
_OVERLAPPING_CELLS = 8 / 3

Step = Callable[[Array, Axis], Array]


def _along(values: Array, dim: int, step: Step, grid: Axis) -> Array:
    return step(values.swapaxes(dim, -1), grid).swapaxes(dim, -1)


def _highest_of_three(values: Array, grid: Axis) -> Array:
    below, here, above = grid.neighbours(values, 1)
    return np.maximum(np.maximum(below, above), here)


def _across_three(values: Array, grid: Axis) -> Array:
    below, _, above = grid.neighbours(values, 1)
    return np.abs(above - below)


def _parents(grid: Axis) -> Array:
    """Return the cell of the coarser grid that each cell lies in."""
    return np.arange(grid.n_bins) * grid.coarser.n_bins // grid.n_bins


def _mean_of_children(values: Array, grid: Axis) -> Array:
    """Halve the cells. Unlike interpolation, this counts each alike if their number is odd."""
    if not grid.n_lags % 2:
        return grid.halve(values)
    size = grid.coarser.n_lags
    sides = values.reshape(*values.shape[:-1], grid.sides, -1)
    sums = sides[..., ::2].copy()
    upper = sides[..., 1::2] * (np.arange(1, size, dtype=values.dtype) / size)
    sums[..., 1:] += upper
    sums[..., :-1] += sides[..., 1::2] - upper
    return sums.reshape(*values.shape[:-1], -1) * (size / grid.n_lags)


def _highest_child(values: Array, grid: Axis) -> Array:
    if grid.n_lags % 2:
        starts = np.searchsorted(_parents(grid), np.arange(grid.coarser.n_bins))
        return np.maximum.reduceat(values, starts, axis=-1)
    return np.maximum(values[..., ::2], values[..., 1::2])


def _to_children(values: Array, grid: Axis) -> Array:
    return values.take(_parents(grid), axis=-1)


@dataclass(frozen=True)
class Level:
    """Tiles of one size: one is centred on each cell of the `grids`."""

    depths: tuple[int, ...]
    grids: tuple[Axis, ...]
    widths: tuple[float, ...]
    """How many of the finest cells a tile averages along each axis."""

    @property
    def area(self) -> float:
        return math.prod(self.widths)

    def _over_tiles(self, cells: Array, step: Step) -> Array:
        for dim in range(-len(self.grids), 0):
            if self.depths[dim]:
                cells = _along(cells, dim, step, self.grids[dim])
        return cells

    def means(self, cells: Array) -> Array:
        """Return the mean of the cells in each tile."""
        return self._over_tiles(cells, lambda values, grid: grid.blur(values, 1, 1))

    def maxima(self, cells: Array) -> Array:
        """Return the highest of the cells in each tile, or of the tiles that hold each cell."""
        return self._over_tiles(cells, _highest_of_three)

    def shifted(self, cells: Array, reach: int) -> tuple[Array, Array]:
        """Return the cells so far before and after each, along the first axis."""
        dim = -len(self.grids)
        before, *_, after = self.grids[0].neighbours(cells.swapaxes(dim, -1), reach)
        return before.swapaxes(dim, -1), after.swapaxes(dim, -1)

    def rise(self, means: Array) -> Array:
        """Return by how much the `means` differ between the two ends of each tile, at most."""
        rise = np.zeros_like(means)
        for dim in range(-len(self.grids), 0):
            if self.depths[dim] > 1:
                np.maximum(rise, _along(means, dim, _across_three, self.grids[dim]), out=rise)
        return rise

    def between(self, coarser: "Level", values: Array, step: Step) -> Array:
        """Apply `step` along each axis on which the next level has fewer cells."""
        for dim in range(-len(self.grids), 0):
            if self.grids[dim] != coarser.grids[dim]:
                values = _along(values, dim, step, self.grids[dim])
        return values


def _level(axes: Sequence[Axis], depths: Sequence[int]) -> Level:
    grids = []
    reached = []
    widths = []
    for axis, depth in zip(axes, depths, strict=True):
        grid = axis
        halvings = 0
        while halvings < depth - 1 and grid.n_lags > 2:
            grid = grid.coarser
            halvings += 1
        grids.append(grid)
        reached.append(halvings + (depth > 0))
        width = min(_OVERLAPPING_CELLS * axis.n_bins / grid.n_bins, axis.n_bins)
        widths.append(width if depth > 0 else 1.0)
    return Level(tuple(reached), tuple(grids), tuple(widths))


class Pyramid:
    """The levels over some `axes`, from the finest up.

    Each axis starts to deepen so many levels late as its `delays` say, which gives long tiles. The
    levels before `finest` are only passed through.
    """

    def __init__(self, *axes: Axis, delays: Sequence[int] = (0,), finest: int = 0) -> None:
        steps = range(max(delays) + max(axis.n_lags for axis in axes).bit_length() + 1)
        levels = (_level(axes, [step - delay for delay in delays]) for step in steps)
        self.levels = list(dict.fromkeys(levels))
        self._finest = finest

    def means(self, values: Array) -> Iterator[tuple[Level, Array]]:
        """Yield each level, and the mean of `values` in its tiles."""
        finer = self.levels[0]
        for index, level in enumerate(self.levels):
            values = finer.between(level, values, _mean_of_children)
            finer = level
            if index >= self._finest:
                yield level, level.means(values)

    def rivals(self, fields: Mapping[Level, Array]) -> dict[Level, Array]:
        """Return, for each tile, the highest of the finer ones in it and the coarser over it."""
        indices = [self.levels.index(level) for level in fields]
        levels = self.levels[min(indices) : max(indices) + 1]
        below = np.full_like(fields[levels[0]], -np.inf)
        rivals = {levels[0]: below}
        for finer, level in pairwise(levels):
            below = np.maximum(below, fields.get(finer, below))
            below = finer.between(level, below, _highest_child)
            if level in fields:
                rivals[level] = level.maxima(below)
        above = np.full_like(below, -np.inf)
        for coarser, level in pairwise(reversed(levels)):
            if coarser in fields:
                above = np.maximum(above, coarser.maxima(fields[coarser]))
            above = level.between(coarser, above, _to_children)
            if level in fields:
                rivals[level] = np.maximum(rivals[level], above)
        return rivals

    def interpolated(
        self, fields: Mapping[Level, Array], combine: Callable[[Array, Array], Array]
    ) -> Array:
        """Bring the fields of some levels smoothly to the finest cells, and `combine` them."""
        levels = self.levels[: max(map(self.levels.index, fields)) + 1]
        total = fields[levels[-1]]
        for coarser, level in pairwise(reversed(levels)):
            total = level.between(coarser, total, lambda values, grid: grid.double(values))
            if level in fields:
                total = combine(total, fields[level])
        return total
