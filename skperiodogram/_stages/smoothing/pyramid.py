"""Tiles of every size over one or more axes, such as frequency, or time and frequency.

Along each axis, level 0 is the cells themselves. Level ``k`` halves them ``k - 1`` times and
averages each with its neighbours, by 1, 2, 1, so that tiles overlap. A level of the pyramid is one
such number for each axis, which gives tiles of every shape. Arrays have those axes last.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import product

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array

Level = tuple[int, ...]
# The weights 1, 2, 1 are worth so many cells.
_OVERLAPPING_CELLS = 8 / 3


def _along(values: Array, dim: int, function: Callable[..., Array], *args: object) -> Array:
    return function(values.swapaxes(dim, -1), *args).swapaxes(dim, -1)


def _highest_of_three(values: Array, grid: Axis) -> Array:
    below, here, above = grid.neighbours(values, 1)
    return np.maximum(np.maximum(below, above), here)


def _parents(grid: Axis) -> Array:
    """Return the cell of the coarser grid that each cell lies in."""
    return np.arange(grid.n_bins) * grid.coarser.n_bins // grid.n_bins


def _highest_child(values: Array, grid: Axis) -> Array:
    if grid.n_lags % 2:
        starts = np.searchsorted(_parents(grid), np.arange(grid.coarser.n_bins))
        return np.maximum.reduceat(values, starts, axis=-1)
    return np.maximum(values[..., ::2], values[..., 1::2])


class Pyramid:
    """The levels over some `axes`, from the finest up."""

    def __init__(self, *axes: Axis) -> None:
        self.axes = axes
        self._grids = []
        for axis in axes:
            grids = [axis, axis]
            while grids[-1].n_lags > 2:
                grids.append(grids[-1].coarser)
            self._grids.append(grids)
        self.levels = list(product(*(range(len(grids)) for grids in self._grids)))

    def grids(self, level: Level) -> Iterator[tuple[int, Axis]]:
        """Yield each dimension, counted from the end, and this level's cells along it."""
        for index, (grids, depth) in enumerate(zip(self._grids, level, strict=True)):
            yield index - len(level), grids[depth]

    def widths(self, level: Level) -> list[float]:
        """Return how many of the finest cells a tile averages along each axis."""
        return [
            min(_OVERLAPPING_CELLS * axis.n_bins / grid.n_bins, axis.n_bins) if depth else 1.0
            for axis, depth, (_, grid) in zip(self.axes, level, self.grids(level), strict=True)
        ]

    def _finer(self, level: Level) -> tuple[Level, int, Axis]:
        """Return the level that this one is made from, the dimension that differs, and its grid."""
        index = max(at for at, depth in enumerate(level) if depth)
        finer = (*level[:index], level[index] - 1, *level[index + 1 :])
        return finer, index - len(level), self._grids[index][finer[index]]

    def _upwards(self, values: Array, halve: Callable[[Array, Axis], Array]) -> dict[Level, Array]:
        cells = {self.levels[0]: values}
        for level in self.levels[1:]:
            finer, dim, grid = self._finer(level)
            cells[level] = _along(cells[finer], dim, halve, grid) if finer[dim] else cells[finer]
        return cells

    def _over_tiles(
        self, cells: Array, level: Level, function: Callable[[Array, Axis], Array]
    ) -> Array:
        for dim, grid in self.grids(level):
            if level[dim]:
                cells = _along(cells, dim, function, grid)
        return cells

    def means(self, values: Array) -> dict[Level, Array]:
        """Return the mean of `values` in every tile."""
        cells = self._upwards(values, lambda each, grid: grid.halve(each))
        return {
            level: self._over_tiles(each, level, lambda each, grid: grid.blur(each, 1, 1))
            for level, each in cells.items()
        }

    def maxima(self, values: Array) -> dict[Level, Array]:
        """Return the highest of `values` in the middle cell of every tile."""
        return self._upwards(values, _highest_child)

    def widened(self, values: Array, level: Level) -> Array:
        """Return, for each cell of a level, the highest of `values` in the tiles that hold it."""
        return self._over_tiles(values, level, _highest_of_three)

    def _downwards(
        self,
        fields: Mapping[Level, Array],
        double: Callable[[Array, Axis], Array],
        combine: Callable[[Array, Array], Array],
    ) -> Array:
        fields = dict(fields)
        for level in self.levels[:0:-1]:
            if level in fields:
                finer, dim, grid = self._finer(level)
                field = _along(fields[level], dim, double, grid) if finer[dim] else fields[level]
                fields[finer] = combine(fields[finer], field) if finer in fields else field
        return fields[self.levels[0]]

    def interpolated(
        self, fields: Mapping[Level, Array], combine: Callable[[Array, Array], Array]
    ) -> Array:
        """Bring the fields of some levels smoothly to the finest cells, and `combine` them."""
        return self._downwards(fields, lambda each, grid: grid.double(each), combine)

    def highest(self, fields: Mapping[Level, Array]) -> Array:
        """Return, for each of the finest cells, the highest value of any level's cell over it."""
        return self._downwards(fields, lambda each, grid: each[..., _parents(grid)], np.maximum)

    def surroundings(
        self, means: Array, level: Level, tiles: Array, reach: int
    ) -> Iterator[list[Array]]:
        """Yield, for each axis, the `means` so many cells before and after some `tiles`.

        The tiles are given by their flat index.
        """
        for dim, grid in self.grids(level):
            stride = math.prod(means.shape[dim:][1:])
            cell = tiles // stride % grid.n_bins
            before, *_, after = grid.neighbours(np.arange(grid.n_bins), reach)
            yield [means.take(tiles + (side[cell] - cell) * stride) for side in (before, after)]
