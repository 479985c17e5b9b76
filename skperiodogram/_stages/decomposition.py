"""Records taken apart into trends, lines and a periodogram, before any smoothing."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._io.grid import Grid
from .._numerics.axis import Axis
from .._numerics.typing import Array
from .fourier import (
    Noise,
    Records,
    dependence,
    drift_power,
    kept_by_demeaning,
    measure_noise,
    periodogram_of,
    remove_drift,
    variance_inflation,
    whiten,
)
from .tones import MIN_LENGTH, Lines, gather_wandering, remove_tones, steady_lines, with_tones

# Lines are drawn as wide as the main lobe of the Hann taper through which they are fitted.
LINE_HALF_WIDTH = 2.0


@dataclass(frozen=True)
class Decomposition:
    """Signals of one length. Arrays have one row each, and powers are relative to `unit`."""

    rows: Array
    """Where the signals are in their block."""
    numbers: Array
    """And in the user's input."""
    n_times: int
    n_repeats: int
    n_samples: int
    """In all the repeats of a signal."""
    axis: Axis
    unit: Array
    lines: Lines
    drift: Array
    """The power of trends that were kept apart."""
    periodogram: Array
    """Of what is left, at the centres of the axis."""
    pedestal: Array
    """The part of it that gaps may have spread from other frequencies."""
    noise: Noise
    seen: Array
    """The share of the samples that were not imputed."""
    likeness: Array = field(default_factory=lambda: np.zeros((1, 2)))
    """The correlation of successive repeats at lag 0, and at any other."""

    @property
    def power(self) -> Array:
        """The periodogram less what the mean took along, which repeats make up for each other."""
        lost = (1 - kept_by_demeaning(self.axis, self.n_times)) / self.n_repeats
        return self.periodogram * (1 - lost)

    @property
    def inflation(self) -> Array:
        """Factor by which the imputed samples raise the variance of the estimate."""
        return variance_inflation(self.seen)

    @property
    def dependence(self) -> Array:
        """How many repeats count as one, as a column.

        What they share may be noise, or a response that is the same each time. So this widens the
        intervals, but is left out of `noise`, which would smooth that response away.
        """
        return dependence(self.likeness, self.n_repeats)[:, None]

    @property
    def grid(self) -> Grid:
        """The signals' own frequencies."""
        return Grid(self.n_times, 1.0, self.axis.is_complex)

    @property
    def broad_noise(self) -> Array:
        """That of a wide average, as a column; imputed samples bring no information."""
        return self.noise.broad(self.axis) * self.inflation


def decompose(
    records: Records, numbers: Array, line_rate: float | None, *, linear: bool
) -> Decomposition:
    """Take `records` apart, in place, into trends, lines and the periodogram of the rest.

    `numbers` are their places in the user's input. Lines are found at the false-alarm rate
    `line_rate`, or not at all if it is None. `linear` says that straight lines are to be dropped.
    """
    x = records.x
    observed = records.observed  # (n_signals, n_repeats, n_times)
    n_repeats, n_times = x.shape[1:]
    rate = line_rate if n_times >= MIN_LENGTH else None

    # 1. A dominant trend is kept apart, and a filter whitens the rest.
    drift = remove_drift(x, observed)  # (n_signals, n_repeats, 4)
    white = whiten(x, observed)

    # 2. Steady tones are fitted and subtracted, along with the mean and the trend that they hid.
    if rate is not None:
        tones, tests, hidden, white = remove_tones(x, observed, white, rate, linear=linear)
        drift += hidden

    # 3. The periodogram of what is left, and how noisy it is.
    periodogram = periodogram_of(white, x, observed, has_tones=rate is None)
    periodogram /= kept_by_demeaning(white.axis, n_times)
    noise = measure_noise(white)  # (n_signals, n_bands, n_scales)

    # 4. The tones give back the noise that they took along; those that wander become one line each.
    lines = Lines.none()
    if rate is not None:
        if tests is not None:
            lines = steady_lines(periodogram, white, observed, tones, tests)
        signal_of = partial(with_tones, x, observed, tones)
        lines = gather_wandering(
            white.axis, periodogram, noise.finest[:, 0], lines, signal_of, n_times, rate
        )
    return Decomposition(
        records.rows[:, 0],
        numbers,
        n_times,
        n_repeats,
        x[0].size if observed is None else int(observed[0].sum()),
        white.axis,
        records.unit,
        lines,
        drift_power(drift, n_times, observed),
        periodogram,
        white.pedestal if observed is None else white.pedestal / white.gain,
        noise,
        records.seen,
        white.likeness,
    )
