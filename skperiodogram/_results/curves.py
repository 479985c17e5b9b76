"""Spectra as plain rows, with what is known of their noise."""

from dataclasses import dataclass

import numpy as np

from .._io.grid import Grid
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array


@dataclass(frozen=True)
class Curves:
    grid: Grid
    psd: Array
    details: dict[str, Array]
    """As in an `Estimate`; a column stands for all the frequencies."""

    def __getitem__(self, rows: slice) -> "Curves":
        details = {name: values[rows] for name, values in self.details.items()}
        return Curves(self.grid, self.psd[rows], details)

    def copy(self) -> "Curves":
        details = {name: values.copy() for name, values in self.details.items()}
        return Curves(self.grid, self.psd.copy(), details)

    def detail(self, name: str, default: float = 0.0) -> Array:
        return np.broadcast_to(self.details.get(name, np.array(default)), self.psd.shape)

    @property
    def background(self) -> Array:
        return self.psd * self.details["background_share"]

    @property
    def has_own(self) -> bool:
        """Whether the record's own power was kept, as it is by the stationary model."""
        return "own" in self.details

    def own_sums(self, edges: Array) -> Array:
        """Return that power between ascending `edges`, (n_rows, n_bands)."""
        own = self.details["own"]
        weights = self.grid.overlaps(edges, halves=own.shape[-1] == 2)
        density = np.maximum(self.psd[..., None] * own, SILENCE).reshape(len(own), -1)
        return (weights @ density.T).T

    def measured(self) -> tuple[Array, Array]:
        """Return the periodogram without its lines, and the independent values in each bin.

        It is relative to its top, so that its sums and squares stay in range.
        """
        raw = self.background * self.detail("ratio", 1)
        top = np.fmax.reduce(raw, axis=1, keepdims=True, initial=SILENCE)
        return np.maximum(raw / top, SILENCE), 1 / self.detail("bin_variance", 1).astype(float)


def cell_means(raw: Array, counts: Array, starts: Array) -> tuple[Array, Array]:
    """Return the mean of each run of bins that begins at one of `starts`, and its total count."""
    sizes = np.diff(starts, append=raw.shape[1])
    return np.add.reduceat(raw, starts, axis=1) / sizes, np.add.reduceat(counts, starts, axis=1)
