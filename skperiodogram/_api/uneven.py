"""What `periodogram` does with samples that are on no grid."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._io.arrays import FEWEST_UNEVEN, with_nan
from .._io.containers.astropy import factor, unit_of, unmasked
from .._io.grid import Grid
from .._io.labels import Labelled
from .._io.time.campaigns import brought_closer, usual_rate
from .._io.time.slots import DRIFT
from .._io.time.units import in_unit
from .._models import make_model
from .._models.estimate import Estimate
from .._models.options import Options
from .._models.uneven import UnevenModel
from .._numerics.checks import is_number
from .._numerics.typing import Array

# A rate far above the mean one leaves an even series that is nearly all unknown,
_MOST_STEPS = 64
# unless it is within this factor of the rate within the runs.
_LEEWAY = 2


class Uneven(NamedTuple):
    data: Labelled
    """The samples that can be used, at the rate of the analysis."""
    model: UnevenModel
    grid: Grid
    """The result's. Its frequencies are the first of the analysis's."""

    def on_grid(self, estimate: Estimate) -> Estimate:
        """Count the `estimate`'s frequencies in cycles per step of the result."""
        ratio = self.data.fs / self.grid.fs
        estimate.details["resolution"] *= ratio
        lines = estimate.lines[estimate.lines.freqs * ratio <= 0.5]
        return replace(
            estimate, lines=replace(lines, freqs=lines.freqs * ratio, widths=lines.widths * ratio)
        )


def _errors(sigma: Any, data: Labelled) -> Array:
    """Return the sizes of the errors, in the values' unit: in one row or in one for each signal."""
    n_given = data.n_given
    if isinstance(sigma, str):
        raise ValueError(f"sigma must hold the errors themselves, as in table[{sigma!r}].")
    factors = np.array([factor("sigma", unit_of(sigma), each) for each in data.units or [None]])
    sigma = unmasked(0.0 if sigma is None else sigma)
    sigma = np.where(np.ma.getmask(sigma), np.nan, np.asarray(sigma, float))
    if sigma.ndim > 1:
        sigma = np.moveaxis(sigma, data.labels.axis, -1)
    if sigma.shape not in ((), (n_given,), (*data.signals.leading, n_given)) or (sigma < 0).any():
        raise ValueError(
            "sigma must be a number, one for each time, or one for each sample, and never "
            f"negative; got shape {sigma.shape} for {n_given} times."
        )
    return (sigma * np.ones(n_given)).reshape(-1, n_given) * factors[:, None]


def prepare(data: Labelled, options: Options, sigma: Any, fmax: Any) -> Uneven:
    """Choose the samples, the rates and the model.

    The analysis covers at least the band that the times support, so a lower `fs` only cuts it.
    """
    signals = data.signals.loaded()
    times = data.times
    assert times is not None
    order = np.arange(len(times)) if data.order is None else data.order
    if signals.is_complex:
        raise ValueError("sigma needs real signals. Leave it out.")
    errors = _errors(sigma, data)[:, order]
    values = with_nan(signals.source).reshape(-1, len(times))
    values = np.where(np.isfinite(errors), values, np.nan)
    known = ~np.isnan(values).all(axis=0)
    if len(np.unique(times := times[known])) < FEWEST_UNEVEN:
        raise ValueError(
            f"Uneven times, and sigma, need samples at {FEWEST_UNEVEN} or more different times."
        )

    usual = usual_rate(times, data.own_rate)
    fs = data.rate or usual
    if is_number(top := in_unit(fmax, data.labels.unit)):
        fs = max(fs, 2 * top)
    times = brought_closer(times - times[0], max(fs, usual))
    n_times = round(times[-1] * fs) + 1
    if n_times < 4 or (n_times > _MOST_STEPS * len(times) and fs > _LEEWAY * usual):
        raise ValueError(
            f"A rate of {fs:g} makes {n_times} steps of these {len(times)} samples; it must "
            f"make at least 4, and at most {_MOST_STEPS} for each. Change fs or fmax, or use "
            "find_period for a fast period."
        )
    checked = make_model(options, n_times, is_complex=False).options
    grid = Grid(options.n_fft or n_times, fs, is_complex=False)
    steps = math.ceil(grid.n_fft * usual / fs) if usual > (1 + DRIFT) * fs else grid.n_fft
    rate = fs * steps / grid.n_fft if steps != grid.n_fft else fs
    n_fft = -(-checked.n_fft * steps // grid.n_fft)
    source = values[:, known].reshape(*signals.leading, -1)
    data = replace(data, signals=replace(signals, source=source, n_times=len(times)), rate=rate)
    places = order[known]
    return Uneven(
        data,
        UnevenModel(replace(checked, n_fft=n_fft), times * rate, errors[:, known], places),
        grid,
    )
