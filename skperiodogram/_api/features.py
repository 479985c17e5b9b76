"""From PSDs to the columns of a feature matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._io.grid import Grid, check_band
from .._numerics.checks import check_switch
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array


@dataclass(frozen=True)
class Features:
    """Maps PSDs, one to a row, to features."""

    freqs: Array
    columns: slice
    band_names: list[str] | None
    band_weights: Array | None
    total_weights: Array | None
    """Given when the features are relative."""
    db: bool

    def __call__(self, psd: Array) -> Array:
        values = psd[:, self.columns] if self.band_weights is None else psd @ self.band_weights
        if self.total_weights is not None:
            values = values / (psd @ self.total_weights)[:, None]
        return 10 * np.log10(np.maximum(values, SILENCE)) if self.db else values

    @property
    def size(self) -> int:
        return len(self.freqs[self.columns] if self.band_names is None else self.band_names)

    def names(self) -> list[str]:
        if self.band_names is not None:
            return self.band_names
        # Enough digits to tell neighbouring frequencies apart.
        digits = max(6, 2 + len(str(len(self.freqs))))
        return [f"psd_{freq:.{digits}g}" for freq in self.freqs[self.columns]]


def make_features(
    grid: Grid, fmin: float | None, fmax: float | None, bands: Any, relative: bool, db: bool
) -> Features:
    low, high = -np.inf if fmin is None else fmin, np.inf if fmax is None else fmax
    check_band(low, high, "fmin and fmax")
    freqs, rounding = grid.freqs, 1e-9 * grid.fs / grid.n_fft
    columns = slice(*np.searchsorted(freqs, [low - rounding, high + rounding]))
    if columns.start == columns.stop:
        raise ValueError(
            f"No frequency lies between {fmin=} and {fmax=}: they run from {freqs[0]:g} to "
            f"{freqs[-1]:g}. Widen the range, or check fs={grid.fs:g}."
        )
    names = weights = None
    if bands is not None:
        pairs = isinstance(bands, Mapping) and all(
            np.shape(band) == (2,) for band in bands.values()
        )
        if not pairs or not bands:
            raise ValueError(
                f"bands must map names to (low, high), as in {{'alpha': (8, 12)}}; got {bands!r}."
            )
        names = [str(name) for name in bands]
        weights = np.column_stack([grid.band_weights(*band) for band in bands.values()])
    total = grid.band_weights(low, high) if check_switch("relative", relative) else None
    return Features(freqs, columns, names, weights, total, check_switch("db", db))
