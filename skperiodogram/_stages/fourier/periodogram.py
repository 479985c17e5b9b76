"""The periodograms of records, with all that later steps need to know of their noise."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.fourier import single
from ..._numerics.runs import typical_run
from ..._numerics.typing import Array
from .gaps import variance_inflation
from .noise import Bursts, measure_bursts
from .records import Records
from .tapering import Sums, leak_free


@dataclass(frozen=True)
class Periodograms:
    """Of signals of one length. Arrays have a row for each, and one column or one for each bin."""

    rows: Array
    """Where the signals are in their block."""
    bins: Bins
    unit: Array
    power: Array
    """The two-sided density, over `unit`."""
    dof: Array
    """The independent values that each bin adds to a wide average, if the signal is steady."""
    seen: Array
    """The share of the samples that were not imputed."""
    lobe: Array
    """The factor by which gaps widen a tone."""
    sums: Sums | None = None
    """The Fourier sums behind `power`, unless that is a mean or was corrected."""
    known_bursts: Bursts | None = None
    n_repeats: int = 1
    overdispersion: Array = field(default_factory=lambda: np.ones((1, 1), np.float32))
    """A further factor on the variance. It widens intervals and tests, but does not smooth."""
    shared_variance: Array = field(default_factory=lambda: np.zeros((1, 1), np.float32))
    """The relative variance, from the scatter of repeats, that no average over frequency lowers."""

    @cached_property
    def bursts(self) -> Bursts:
        if self.sums is None:
            return self.known_bursts or Bursts.none(len(self.rows))
        return measure_bursts(self.sums.values, self.dof, self.bins)

    @cached_property
    def mean_dof(self) -> Array:
        """As a column."""
        return np.einsum("rf->r", self.dof)[:, None] / self.dof.shape[1]

    @cached_property
    def logs(self) -> Array:
        """Of the `power`; noise lowers them all alike, by Euler's constant."""
        logs = single(np.log(self.power))
        if not self.bins.is_complex and self.bins.n_fft % 2 == 0 and self.n_repeats == 1:
            # The sum at Nyquist is real, so its log lies lower still.
            logs[:, -1] += np.log(2)
        return logs

    @property
    def inflation(self) -> Array:
        """The factor on the variance that `dof` and `bursts` leave out."""
        return self.overdispersion * variance_inflation(self.seen).astype(np.float32)

    @property
    def grid(self) -> Grid:
        return Grid(self.bins.n_fft, 1.0, self.bins.is_complex)

    @property
    def own_density(self) -> Array:
        """The `power` on its `grid`. The mean is gone, so 0 Hz gets no more than an average bin."""
        density = self.bins.in_order(self.power)
        zero = self.bins.n_fft // 2 * self.bins.is_complex
        density[:, zero] = np.minimum(density[:, zero], self.power.mean(axis=1))
        return density

    def take(self, rows: Array) -> "Periodograms":
        """Return what smoothing needs of these rows."""
        names = "rows", "unit", "power", "dof", "seen", "lobe"
        own = {name: getattr(self, name)[rows] for name in names}
        return replace(self, **own, sums=None, known_bursts=self.bursts.take(rows))

    def on_grid(self, values: Array, grid: Grid) -> Array:
        """Return a function of these bins at the user's frequencies, with the same integral."""
        values = np.broadcast_to(values, (len(values), self.bins.size))
        return grid.resampled(self.bins.in_order(values), self.grid)


def periodograms_of(records: Records, *, prewhiten: bool, lightest: int = 0) -> Periodograms:
    """Transform each repeat of each signal; with a `lightest` of 1, under Hann's taper or more."""
    n_repeats, n_times = records.x.shape[1:]
    x = records.x.reshape(-1, n_times)
    observed = None if records.observed is None else records.observed.reshape(x.shape)
    bins = Bins(n_times, np.iscomplexobj(x))
    power, dof, sums = leak_free(x, observed, bins, prewhiten=prewhiten, lightest=lightest)
    lobe = np.ones((len(x), 1)) if observed is None else n_times / typical_run(observed)
    unit, seen = (each.repeat(n_repeats, axis=0) for each in (records.unit, records.seen))
    return Periodograms(records.rows.ravel(), bins, unit, power, dof, seen, lobe, sums)
