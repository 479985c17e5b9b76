"""Tiles of every size over one or more axes, such as frequency, or time and frequency.

Along an axis, depth 0 is the cells themselves. Depth ``k`` halves them ``k - 1`` times and averages
each with its neighbours, by 1, 2, 1, so that tiles overlap. A pyramid's levels go ever deeper, so
each tile holds those of the level before.

Values by cell have the shape (n_signals, ...), with the pyramid's axes last. Values by tile have
the shape (n_signals, n_tiles), level after level, and single tiles go by their flat index there.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array

# The weights 1, 2, 1 are worth so many cells.
_OVERLAPPING_CELLS = 8 / 3

Step = Callable[[Array, Axis], Array]


def _along(values: Array, dim: int, step: Step, grid: Axis) -> Array:
    return step(values.swapaxes(dim, -1), grid).swapaxes(dim, -1)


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


def _overlapped(values: Array, grid: Axis) -> Array:
    return grid.blur(values, 1, 1)


def _doubled(values: Array, grid: Axis) -> Array:
    return grid.double(values)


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

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(grid.n_bins for grid in self.grids)

    def means(self, cells: Array) -> Array:
        """Return the mean of the cells in each tile."""
        for dim in range(-len(self.grids), 0):
            if self.depths[dim]:
                cells = _along(cells, dim, _overlapped, self.grids[dim])
        return cells

    def beside(self, tiles: Array, reach: int) -> tuple[Array, Array]:
        """Return the tiles so far before and after each, along the first axis."""
        dim = -len(self.grids)
        padded = self.grids[0].pad(tiles.swapaxes(dim, -1), reach)
        before = padded[..., : -2 * reach]
        after = padded[..., 2 * reach :]
        return before.swapaxes(dim, -1), after.swapaxes(dim, -1)

    def between(self, coarser: "Level", values: Array, step: Step) -> Array:
        """Apply `step` along each axis on which the next level has fewer cells."""
        for dim in range(-len(self.grids), 0):
            if self.shape[dim] != coarser.shape[dim]:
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
    levels before `finest` are only passed through, and have no tiles.
    """

    def __init__(self, *axes: Axis, delays: Sequence[int] = (0,), finest: int = 0) -> None:
        steps = range(max(delays) + max(axis.n_lags for axis in axes).bit_length() + 1)
        levels = (_level(axes, [step - delay for delay in delays]) for step in steps)
        self._path = list(dict.fromkeys(levels))
        self._finest = finest
        self.levels = self._path[finest:]
        self._wraps = [axis.is_complex for axis in axes]
        # These have a row for each level.
        self._shapes = np.array([level.shape for level in self.levels], int).reshape(-1, len(axes))
        self._depths = np.array([level.depths for level in self.levels]).reshape(-1, len(axes))
        self._sizes = self._shapes.prod(axis=1)
        self._starts = self._sizes.cumsum() - self._sizes
        self.n_tiles = int(self._sizes.sum())
        self.areas = np.array([level.area for level in self.levels], np.float32).repeat(self._sizes)

    def split(self, tiles: Array) -> list[Array]:
        """Return a view of each level's `tiles`, in its own shape."""
        return [
            tiles[..., start : start + size].reshape(*tiles.shape[:-1], *level.shape)
            for level, start, size in zip(self.levels, self._starts, self._sizes, strict=True)
        ]

    def joined(self, fields: Iterable[Array], n_signals: int) -> Array:
        """Return values by tile, from an array that broadcasts to each level's."""
        tiles = np.empty((n_signals, self.n_tiles), np.float32)
        for view, field in zip(self.split(tiles), fields, strict=True):
            view[...] = field
        return tiles

    def means(self, values: Array) -> Array:
        """Return the mean of the cells' `values` in each tile."""
        cells = [values]
        for level, coarser in pairwise(self._path):
            cells.append(level.between(coarser, cells[-1], _mean_of_children))
        return self.joined(map(Level.means, self.levels, cells[self._finest :]), len(values))

    def beside(self, tiles: Array, reach: int) -> tuple[Array, Array]:
        """Return the tiles of the same level so far before and after each, along the first axis."""
        views = zip(self.levels, self.split(tiles), strict=True)
        before, after = zip(*(level.beside(view, reach) for level, view in views), strict=True)
        return self.joined(before, len(tiles)), self.joined(after, len(tiles))

    def _located(self, at: Array) -> tuple[Array, list[Array]]:
        """Return these tiles' levels, and their places along each axis."""
        at = at % self.n_tiles
        levels = self._starts.searchsorted(at, "right") - 1
        rest = at - self._starts[levels]
        places = []
        for sizes in self._shapes.T[:0:-1]:
            rest, place = np.divmod(rest, sizes[levels])
            places.append(place)
        return levels, [rest, *places[::-1]]

    def _steps(self, at: Array, least_depth: int) -> list[Array]:
        """Return, for each axis, what leads from tiles to their two neighbours: (2, n_tiles).

        The steps are 0 along the axes on which a tile has less than this depth.
        """
        levels, places = self._located(at)
        steps = []
        for dim, place in enumerate(places):
            size = self._shapes[levels, dim]
            moved = place + np.array([[-1], [1]]) * (self._depths[levels, dim] >= least_depth)
            moved = moved % size if self._wraps[dim] else np.clip(moved, 0, size - 1)
            steps.append((moved - place) * self._shapes[:, dim + 1 :].prod(axis=1)[levels])
        return steps

    def overlapping(self, at: Array) -> Array:
        """Return the tiles of their own level whose centres these hold, in (any, n_tiles)."""
        held = at[None]
        for before, after in self._steps(at, 1):
            held = np.concatenate([held, held + before, held + after])
        return held

    def rise(self, tiles: Array, at: Array) -> Array:
        """Return by how much `tiles` differ between the two ends of some of them, at most."""
        ends = [tiles.take(at + steps) for steps in self._steps(at, 2)]
        return np.max([np.abs(after - before) for before, after in ends], axis=0)

    def above(self, at: Array) -> tuple[Array, Array]:
        """Pair each of these tiles with the nearest of every coarser level.

        Returns, for each pair, the former's place in `at` and the latter.
        """
        levels, places = self._located(at)
        which, coarser = np.nonzero(levels[:, None] < np.arange(len(self.levels)))
        index = 0
        for place, sizes in zip(places, self._shapes.T, strict=True):
            size = sizes[coarser]
            index = index * size + (((place + 0.5) / sizes[levels])[which] * size).astype(int)
        return which, (at - at % self.n_tiles)[which] + self._starts[coarser] + index

    def interpolated(self, tiles: Array, combine: Callable[[Array, Array], Array]) -> Array:
        """Bring all levels smoothly to the finest cells, and `combine` those that are not 0."""
        fields = {
            index: field
            for index, field in enumerate(self.split(tiles), self._finest)
            if field.any()
        }
        top = max(fields, default=0)
        total = fields.get(top, np.zeros((*tiles.shape[:-1], *self._path[0].shape), tiles.dtype))
        for index in reversed(range(top)):
            total = self._path[index].between(self._path[index + 1], total, _doubled)
            if index in fields:
                total = combine(total, fields[index])
        return total
