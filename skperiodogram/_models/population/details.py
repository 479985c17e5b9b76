"""What a `Spectrum` holds beside the curves: their errors, and each row's own lines and power."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inference.candidates import Choice
from ..._io.grid import Grid
from ..._numerics.axis import Sampler
from ..._numerics.fourier import SILENCE
from ..._numerics.typing import Array
from ..._stages.decomposition import LINE_HALF_WIDTH, Decomposition
from ..._stages.smoothing import DEPTH
from ..._stages.tones import Lines, draw_lines
from ..assembly import blank_estimate, line_half_widths, on_bins
from ..estimate import Estimate, add_lines
from ..unsmoothed import unsmoothed
from .periodograms import Periodograms
from .sums import OUTLINE


def blank(n_rows: int, grid: Grid, choice: Choice, *, detailed: bool) -> Estimate:
    estimate = blank_estimate(n_rows, grid, detailed=detailed)
    if detailed:
        estimate.details["window"][:] = choice.window
        estimate.details["alpha"][:] = choice.alpha
    return estimate


def describe(
    estimate: Estimate,
    part: Periodograms,
    leverage: Array,
    kept_noise: Array,
    doubt: Array,
    *,
    grid: Grid,
) -> None:
    """Fill in the variance and the resolution of these rows."""
    sampler = Sampler.from_edges(part.axis, grid.cycles)
    # No average of bins is noisier than one alone.
    variance = np.minimum(kept_noise * part.bin_noise, 1) + doubt
    estimate.details["variance"][part.rows] = sampler.linear(variance)
    estimate.details["resolution"][part.rows] = 0.5 / part.axis.n_lags / sampler.linear(leverage)


def list_lines(
    estimate: Estimate, parts: Sequence[Decomposition], offsets: Array, starts: Array, grid: Grid
) -> None:
    """Add the lines of the rows' `parts`, which the curves already hold, and their own power."""
    details = estimate.details
    found = []
    for part in parts:
        sampler = Sampler(part.axis, grid.cycles)
        rows = part.rows
        lines = part.lines
        scale = part.unit * grid.density_scale / estimate.psd[rows]
        noise = part.broad_noise * (grid.n_fft / (2 * part.axis.n_lags))
        details["bin_variance"][rows] = noise
        # The heavy taper spreads a tone over twice its usual width.
        widths = np.full(len(lines.rows), min(2 * LINE_HALF_WIDTH / part.n_times, 1))
        *cells, _ = draw_lines(
            lines.rows, lines.freqs, lines.power, widths, grid.cycles, real=not grid.is_complex
        )
        # Under a line, the background is the outline of the periodogram without it.
        share = (sampler.linear(part.axis.blur(part.periodogram, *OUTLINE)) * scale)[*cells]
        details["background_share"][rows[cells[0]], cells[1]] = share.clip(np.exp(-DEPTH), 1)
        ratio = on_bins(part.periodogram, part, grid) * scale / details["background_share"][rows]
        details["ratio"][rows] = np.minimum(ratio, np.exp(DEPTH))
        lines = lines.scaled(part.unit[lines.rows, 0])
        phases = lines.phases - 2 * np.pi * lines.freqs * starts[rows[lines.rows]]
        found.append(replace(lines, rows=rows[lines.rows], phases=phases))
    estimate.lines = Lines.concatenate(found).listed()
    details["halves"] = unsmoothed(parts, offsets, grid).reshape(*estimate.psd.shape, 2)


def add_offsets(estimate: Estimate, offsets: Array, grid: Grid) -> None:
    """Put the means that the user keeps on top, and make the own power relative to the result."""
    tones = estimate.lines
    lines = Lines.offsets(np.arange(len(offsets)), offsets)
    add_lines(estimate, lines, line_half_widths(np.full(len(lines.rows), grid.n_fft), grid), grid)
    estimate.lines = Lines.concatenate([lines, tones])
    if estimate.details:
        estimate.details["halves"] /= estimate.psd[..., None] + SILENCE
