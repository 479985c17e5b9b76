"""From smooth backgrounds, trends and lines to the `Estimate` on the user's frequencies."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._io.grid import Grid
from .._numerics.axis import Sampler
from .._numerics.fourier import SILENCE, at_least
from .._numerics.typing import Array
from .._stages.decomposition import LINE_HALF_WIDTH, Decomposition
from .._stages.fourier import valley_inflation
from .._stages.smoothing import DEPTH, Smooth
from .._stages.tones import Lines, draw_lines
from .estimate import Estimate, add_lines, blank_details

# A log spectrum with this variance is known to 40 dB, which is not at all.
_UNKNOWN = 25.0


def line_half_widths(lengths: Array, grid: Grid) -> Array:
    """Return a whole number of half steps for each line, which keeps its power exact."""
    half_steps = np.rint(2 * LINE_HALF_WIDTH * grid.n_fft / lengths)
    return np.minimum(np.maximum(half_steps, 2) / (2 * grid.n_fft), 1)


def _on_grid(psd: Array, part: Decomposition, grid: Grid) -> Array:
    """Return the background with its trends on `grid`, (n_signals, n_freqs), in users' units."""
    # A trend's power lies at 0 Hz.
    psd = grid.resampled(psd, part.grid)
    rows = np.flatnonzero(part.drift)
    half_widths = line_half_widths(np.full(len(rows), part.n_times), grid)
    *cells, density = draw_lines(
        rows, 0.0 * rows, part.drift[rows, 0], half_widths, grid.cycles, real=not grid.is_complex
    )
    np.add.at(psd, tuple(cells), density)
    psd *= part.unit * grid.density_scale
    return at_least(psd, SILENCE)  # (n_signals, n_freqs)


def on_bins(values: Array, part: Decomposition, grid: Grid) -> Array:
    """Return noisy `values` from the part's axis on `grid`; a coarser bin gets their mean."""
    if grid.chosen is not None or grid.n_fft >= part.n_times:
        return Sampler(part.axis, grid.cycles).linear(values)
    return grid.resampled(Sampler(part.axis, part.grid.freqs).linear(values), part.grid)


def _describe(estimate: Estimate, part: Decomposition, result: Smooth, grid: Grid) -> None:
    """Fill in the details of these rows: their variance, resolution, window and periodogram."""
    sampler = Sampler(part.axis, grid.cycles)
    rows = part.rows
    details = estimate.details
    inflation = part.inflation.astype(np.float32)
    if part.likeness.any():
        # At worst, the repeats are as noisy as one steady record.
        inflation = inflation * np.clip(1 / result.noise, 1, part.dependence, dtype=np.float32)
    if part.seen.min() < 1:
        inflation = inflation * valley_inflation(result.log_psd, part.seen)
    details["variance"][rows] = sampler.linear(np.minimum(result.variance * inflation, _UNKNOWN))
    details["resolution"][rows] = 0.5 / part.axis.n_lags / sampler.linear(result.leverage)
    details["ar_order"][rows] = result.order[:, 0]
    details["window"][rows] = result.window
    details["alpha"][rows] = result.alpha
    density = on_bins(part.periodogram, part, grid)
    density *= part.unit * grid.density_scale
    density /= estimate.psd[rows]
    details["ratio"][rows] = np.minimum(density, np.exp(DEPTH), out=density)
    if part.pedestal.any():
        # Where the estimate is little more than what the gaps spread, the truth may be far lower.
        share = (
            sampler.linear(part.pedestal) * (part.unit * grid.density_scale) / estimate.psd[rows]
        )
        usual = np.median(share, axis=1, keepdims=True).clip(0, 0.5)
        details["variance"][rows] += np.log(((1 - share) / (1 - usual)).clip(0.03, 1)) ** 2
    oversampling = grid.n_fft / (2 * part.axis.n_lags)
    noise = result.noise * (inflation * oversampling)
    details["bin_variance"][rows] = sampler.linear(np.broadcast_to(noise, result.leverage.shape))
    if part.n_repeats > 1:
        details["shared_variance"] = sampler.linear(
            part.noise.shared.repeat(part.noise.sizes, axis=1)
        )


def blank_estimate(n_rows: int, grid: Grid, *, detailed: bool) -> Estimate:
    """Return that of rows without any power."""
    estimate = Estimate(np.full((n_rows, grid.size), SILENCE))
    if detailed:
        estimate.details = blank_details(n_rows, grid.size) | {
            "ratio": np.ones((n_rows, grid.size), np.float32),
            "bin_variance": np.ones((n_rows, grid.size), np.float32),
            "shared_variance": np.zeros((n_rows, 1), np.float32),
        }
    return estimate


def assemble(
    parts: Iterable[tuple[Decomposition, Array, Smooth]],
    offsets: Array,
    grid: Grid,
    *,
    detailed: bool,
) -> Estimate:
    """Add up the spectra of a block's rows on `grid`, in the user's units.

    Each of `parts` holds some rows' decomposition, their smooth background on their own grid, and
    how that was smoothed. `offsets`, (n_rows,), is the power of the means that are to be kept.
    """
    n_rows = len(offsets)
    estimate = blank_estimate(n_rows, grid, detailed=detailed)
    found = [Lines.offsets(np.arange(n_rows), offsets)]
    lengths = np.full(n_rows, grid.n_fft)
    n_repeats = 1
    for part, psd, result in parts:
        estimate.psd[part.rows] = _on_grid(psd, part, grid)
        if detailed:
            _describe(estimate, part, result, grid)
        lines = part.lines.scaled(part.unit[part.lines.rows, 0])
        found.append(replace(lines, rows=part.rows[lines.rows]))
        lengths[part.rows] = part.n_times
        n_repeats = part.n_repeats
    # The lines go on top.
    lines = Lines.concatenate(found)
    add_lines(estimate, lines, line_half_widths(lengths[lines.rows], grid), grid, n_repeats)
    return estimate
