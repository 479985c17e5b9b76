"""What `periodogram` does with samples that are on no grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._io.arrays import FEWEST_UNEVEN, with_nan
from .._io.labels import Labelled
from .._models import make_model
from .._models.options import Options
from .._models.uneven import UnevenModel
from .._numerics.checks import is_number
from .._numerics.typing import Array

# A rate far above the mean one leaves an even series that is nearly all unknown.
_MOST_STEPS = 64


def _errors(sigma: Any, data: Labelled, n_given: int) -> Array:
    """Return the sizes of the errors, in one row or in one for each signal."""
    sigma = np.asarray(0.0 if sigma is None else sigma, dtype=float)
    if sigma.ndim > 1:
        sigma = np.moveaxis(sigma, data.labels.axis, -1)
    if sigma.shape not in ((), (n_given,), (*data.signals.leading, n_given)) or (sigma < 0).any():
        raise ValueError(
            "sigma must be a number, one for each time, or one for each sample, and never "
            f"negative; got shape {sigma.shape} for {n_given} times."
        )
    return (sigma * np.ones(n_given)).reshape(-1, n_given)[:, data.order]


def uneven_model(
    data: Labelled, options: Options, sigma: Any, fmax: float | None
) -> tuple[Labelled, UnevenModel]:
    """Return the samples that can be used, with the rate of the result, and their model."""
    signals = data.signals.loaded()
    times = data.times
    assert times is not None and data.order is not None
    if signals.is_complex:
        raise ValueError("sigma needs real signals. Leave it out.")
    errors = _errors(sigma, data, data.n_given)
    values = with_nan(signals.source).reshape(-1, len(times))
    values = np.where(np.isfinite(errors), values, np.nan)
    known = ~np.isnan(values).all(axis=0)
    if len(np.unique(times := times[known])) < FEWEST_UNEVEN:
        raise ValueError(
            f"Uneven times, and sigma, need samples at {FEWEST_UNEVEN} or more different times."
        )
    rate = data.rate or (len(np.unique(times)) - 1) / np.ptp(times)
    rate = max(rate, 2 * fmax) if fmax is not None and is_number(fmax) else rate
    if (n_times := round(np.ptp(times) * rate) + 1) > _MOST_STEPS * len(times) or n_times < 4:
        raise ValueError(
            f"A rate of {rate:g} makes {n_times} steps of these {len(times)} samples; it must "
            f"make at least 4, and at most {_MOST_STEPS} for each. Change fs or fmax, or use "
            "find_period for a fast period."
        )
    source = values[:, known].reshape(*signals.leading, -1)
    data = replace(data, signals=replace(signals, source=source, n_times=len(times)), rate=rate)
    checked = make_model(options, n_times, is_complex=False).options
    return data, UnevenModel(checked, (times - times[0]) * rate, errors[:, known])
