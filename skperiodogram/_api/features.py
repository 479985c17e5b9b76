"""From PSDs to the columns of a feature matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._io.arrays import Block
from .._io.grid import Grid, check_band
from .._io.time.units import in_unit
from .._models.base import Model
from .._models.log_spectrum import LogSpectrumModel
from .._numerics.bins import Bins
from .._numerics.checks import check_switch
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array
from .._results.band_peaks import POINTS_PER_BIN, band_peaks, own_band_peaks
from .._results.curves import Curves
from .._results.slopes import fit_slopes
from .._results.summary import Summary, summarise
from .._stages.fourier import filter_gain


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
    rebin_edges: Array | None = None
    peak_bands: Array | None = None
    """The edges of the bands whose peak is wanted, in shape (n_bands, 2)."""
    slope_range: Array | None = None
    unsmoothed: bool = False
    """Whether bands hold the records' own power and peaks."""
    summary_range: Array | None = None

    @property
    def has_bands(self) -> bool:
        return self.band_names is not None or self.rebin_edges is not None

    @property
    def needs_curves(self) -> bool:
        return not self.unsmoothed or self.needs_details or self.summary_range is not None

    @property
    def needs_details(self) -> bool:
        return self.slope_range is not None

    def powers(self, density: Array, grid: Grid) -> Array:
        """Return the columns that are powers or densities."""
        if (edges := self.rebin_edges) is not None:
            values = (grid.overlaps(edges) @ density.T).T / np.diff(edges)
        elif self.band_weights is not None:
            values = density @ self.band_weights
        else:
            values = density[:, self.columns]
        if self.total_weights is not None:
            values = values / (density @ self.total_weights)[:, None]
        return 10 * np.log10(np.maximum(values, SILENCE)) if self.db else values

    def _peaks(self, model: Model, block: Block, grid: Grid, curves: Curves | None) -> list[Array]:
        if self.peak_bands is None:
            return []
        # Smoothing may flatten a peak, or draw it towards the population's; no average undoes that.
        if curves is not None and not self.unsmoothed:
            return [band_peaks(curves, *band) for band in self.peak_bands]
        # A silent row has no peak.
        peaks = np.tile(
            self.peak_bands.clip(*grid.edges[[0, -1]]).mean(axis=1), (len(block.values), 1)
        )
        assert isinstance(model, LogSpectrumModel)
        for part in model.periodograms(block)[0]:
            assert part.sums is not None
            bins = Bins(POINTS_PER_BIN * part.bins.n_fft, grid.is_complex)
            fine = Grid(bins.n_fft, grid.fs, grid.is_complex)
            filtered = part.sums.power_on(bins, part.dof)
            power = filtered / filter_gain(part.sums.pole, bins.cycles)
            power, filtered = map(bins.in_order, (power, filtered))
            for column, band in enumerate(self.peak_bands):
                peaks[part.rows, column] = own_band_peaks(power, filtered, fine, *band)
        return list(peaks.T)

    def __call__(
        self, model: Model, block: Block, density: Array, grid: Grid, curves: Curves | None
    ) -> Array:
        """Return all the columns; `curves` may be None unless this `needs_curves`."""
        columns = [self.powers(density, grid), *self._peaks(model, block, grid, curves)]
        if curves is not None and self.slope_range is not None:
            columns.append(fit_slopes(curves, *self.slope_range)[0])
        if curves is not None and self.summary_range is not None:
            columns += summarise(curves.psd, grid, *self.summary_range)
        return np.column_stack(columns) if len(columns) > 1 else columns[0]

    @property
    def size(self) -> int:
        count = len(self.freqs[self.columns] if self.band_names is None else self.band_names)
        return count * (1 + (self.peak_bands is not None)) + len(self._overall)

    @property
    def _overall(self) -> list[str]:
        """The names of the columns that describe a whole range."""
        names = ["slope"] * (self.slope_range is not None)
        return names + list(Summary._fields) * (self.summary_range is not None)

    def names(self) -> list[str]:
        names = self.band_names
        if names is None:
            # Enough digits to tell neighbouring frequencies apart.
            digits = max(6, 2 + len(str(len(self.freqs))))
            names = [f"psd_{freq:.{digits}g}" for freq in self.freqs[self.columns]]
        peaks = [] if self.peak_bands is None else [f"{name}_peak" for name in names]
        return names + peaks + self._overall


def check_bands(bands: Any) -> None:
    pairs = isinstance(bands, Mapping) and all(np.shape(band) == (2,) for band in bands.values())
    if not pairs or not bands:
        raise ValueError(
            f"bands must map names to (low, high), as in {{'alpha': (8, 12)}}; got {bands!r}."
        )


def _slope_range(slope: Any, kept: Grid) -> Array | None:
    if np.shape(slope) == (2,):
        check_band(slope[0], slope[1], "slope")
        return np.array(slope, float)
    if not isinstance(slope, bool | np.bool_):
        raise ValueError(f"slope must be True, False or a range (low, high); got {slope!r}.")
    return kept.edges[[0, -1]].clip(0) if slope else None


def make_features(grid: Grid, model: str, params: Mapping[str, Any]) -> Features:
    """Check the estimator's parameters that say what `transform` returns."""
    fmin, fmax = (in_unit(params[name], None) for name in ("fmin", "fmax"))
    bands, rebin = params["bands"], params["rebin"]
    kept = grid.between(fmin, fmax)
    freqs = grid.freqs
    columns = slice(*kept.columns or (0, grid.size))
    unsmoothed = model == "stationary" and (bands is not None or rebin is not None)
    names = weights = edges = peak_bands = None
    if bands is not None:
        check_bands(bands)
        names = [str(name) for name in bands]
        weights = np.column_stack([grid.band_weights(*band) for band in bands.values()])
    if rebin is not None:
        if bands is not None:
            raise ValueError("bands and rebin both say what transform returns. Drop either.")
        target = kept.banded(rebin)
        freqs = target.freqs
        columns = slice(0, target.size)
        edges = target.edges
        grid.overlaps(edges)
    if check_switch("band_peaks", params["band_peaks"]):
        if bands is None:
            raise ValueError("band_peaks=True needs bands, such as {'alpha': (7, 14)}.")
        peak_bands = np.array(list(bands.values()), float)
    whole = np.array([-np.inf if fmin is None else fmin, np.inf if fmax is None else fmax])
    return Features(
        freqs,
        columns,
        names,
        weights,
        grid.band_weights(*whole) if check_switch("relative", params["relative"]) else None,
        check_switch("db", params["db"]),
        edges,
        peak_bands,
        _slope_range(params["slope"], kept),
        unsmoothed,
        whole if check_switch("summary", params["summary"]) else None,
    )
