"""What a `Spectrum` holds beside the curves: their errors and their resolution."""

import numpy as np

from ..._inference.candidates import Choice
from ..._io.grid import Grid
from ..._numerics.axis import Sampler
from ..._numerics.typing import Array
from ..assembly import blank_estimate
from ..estimate import Estimate
from .periodograms import Periodograms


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
    oversampling = grid.n_fft / (2 * part.axis.n_lags)
    estimate.details["bin_variance"][part.rows] = sampler.linear(part.bin_noise) * oversampling
