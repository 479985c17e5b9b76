"""From periodograms and their smooth curves to the `Estimate` on the user's frequencies."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._io.grid import Grid
from .._numerics.fourier import DEPTH, SILENCE, at_least
from .._numerics.typing import Array
from .._stages.fourier import Periodograms, valley_inflation
from .._stages.lines import Lines, without_lines
from .._stages.smoothing import LOG_VARIANCE, Smooth
from .estimate import Estimate, add_lines, blank_details

# A log spectrum with this variance is known to 40 dB, which is not at all.
_UNKNOWN = 25.0


def blank_estimate(n_rows: int, grid: Grid, *, detailed: bool) -> Estimate:
    """Return that of rows without any power."""
    estimate = Estimate(np.full((n_rows, grid.size), SILENCE))
    if detailed:
        estimate.details = blank_details(n_rows, grid.size) | {
            "bin_variance": np.ones((n_rows, grid.size), np.float32),
            "shared_variance": np.zeros((n_rows, 1), np.float32),
        }
    return estimate


def density_on(grid: Grid, part: Periodograms, density: Array) -> Array:
    """Return a `density` on the part's own grid, which may be overwritten, as the user's PSD."""
    psd = grid.resampled(density, part.grid)
    psd *= part.unit * grid.density_scale
    return at_least(psd, SILENCE)


def describe(estimate: Estimate, part: Periodograms, result: Smooth, grid: Grid) -> None:
    """Fill in the variance and the resolution of these rows."""
    details = estimate.details
    rows = part.rows
    assert result.errors is not None
    leverage, noise, spread = result.errors
    inflation = part.inflation
    if part.seen.min() < 1:
        inflation = inflation * valley_inflation(np.log(result.psd), part.seen)
    noise = noise * inflation
    variance = noise * leverage
    # The log of one value varies more than the value does; that of a mean of many does not.
    variance *= 1 + (LOG_VARIANCE - 1) * variance.clip(0, 1)
    variance += spread
    details["variance"][rows] = part.on_grid(variance.clip(0, _UNKNOWN), grid)
    bandwidth = np.maximum(1 / leverage, part.lobe, dtype=np.float32)
    details["resolution"][rows] = part.on_grid(bandwidth / part.bins.n_fft, grid)
    details["bin_variance"][rows] = part.on_grid(noise * (grid.n_fft / part.bins.n_fft), grid)
    details["ar_order"][rows] = result.order
    if part.n_repeats > 1:
        details["shared_variance"] = part.on_grid(part.shared_variance, grid)


def list_lines(
    estimate: Estimate, part: Periodograms, lines: Lines, covered: Array, grid: Grid
) -> None:
    """Add the part's `lines` to the list, and mark what they hold of the `covered` bins."""
    rows = part.rows
    own = replace(lines, rows=rows[lines.rows], power=lines.power * part.unit[lines.rows, 0])
    estimate.lines = Lines.concatenate([estimate.lines, own])
    if not (some := np.flatnonzero(covered.any(axis=1))).size:
        return
    rows = rows[some]
    share = without_lines(estimate.psd[rows], part.on_grid(covered[some], grid) > 0)
    estimate.details["background_share"][rows] = share
    # A tone's power is uncertain only through its cross term with the noise.
    estimate.details["variance"][rows] *= share * (2 - share)


def add_means(estimate: Estimate, offsets: Array, grid: Grid) -> None:
    """Put the power of the means that the user keeps, (n_rows,), at 0 Hz."""
    if offsets.any():
        tones = estimate.lines
        lines = Lines.offsets(np.arange(len(offsets)), offsets)
        add_lines(estimate, lines, np.full(len(lines.rows), 1 / grid.n_fft), grid)
        estimate.lines = Lines.concatenate([lines, tones])


def own_power(parts: Iterable[Periodograms], offsets: Array, grid: Grid) -> Array:
    """Return the rows' periodograms as a PSD, with nothing smoothed: what band values sum."""
    estimate = blank_estimate(len(offsets), grid, detailed=False)
    for part in parts:
        estimate.psd[part.rows] = density_on(grid, part, part.own_density)
    add_means(estimate, offsets, grid)
    return estimate.psd


def add_own_power(estimate: Estimate, density: Array) -> None:
    """Keep the rows' `own_power`, which is overwritten, as a ratio to their finished curves."""
    density /= estimate.psd
    ratio = np.minimum(density, np.exp(DEPTH), dtype=float).astype(np.float32)
    estimate.details |= {"ratio": ratio, "own": ratio[..., None]}
