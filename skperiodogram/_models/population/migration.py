"""Sums that were stored in formats 3 and 4, where each row was weighted by its inverse noise.

They were on an axis of about the rows' length: in format 4 at its bins, and in format 3 half a bin
lower, with their lines apart. The training rows that format 4 also held are not read.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.axis import Axis, Sampler
from ..._numerics.bins import Bins
from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.matrices import outer
from ..._numerics.typing import Array
from ..._stages.smoothing import LOG_VARIANCE
from ..base import Statistics
from .modes import Cells, cells_of

# Their cells were this much narrower than their frequency.
_OLD_QUALITY = 12


def migrated_sums(statistics: Statistics, bins: Bins) -> Statistics:
    """Return them as the sums of as many rows of the mean weight, on these `bins`."""
    old = statistics.sums
    count = old["count"][:, None]
    weight = np.maximum(old["weight"], SILENCE)[:, None]
    axis = Axis(old["lag_power"].shape[1], bins.is_complex)
    is_format_3 = "lines" in old
    sampler = (Sampler if is_format_3 else Sampler.from_edges)(axis, bins.cycles)

    def level_free(values: Array) -> Array:
        moved = sampler.linear(values)
        return moved - moved.mean(axis=-1, keepdims=True)

    shape = old["shape"] / weight
    mean = level_free(shape + old["lines"][:, 0] / weight if is_format_3 else shape)
    noise = np.maximum(count / weight, LOG_VARIANCE)

    # The scatter about the mean stays as it was, in the cells and by lag.
    source, cells = Cells(axis.bins, _OLD_QUALITY), cells_of(bins)
    move = cells.analyse(level_free(source.synthesise(np.eye(source.size))))
    scatter = old["products"] / weight[..., None] - outer(source.analyse(shape))
    products = move.T @ scatter @ move + outer(cells.analyse(mean))
    by_lag = old["lag_power"] / weight - squared_modulus(axis.analyse(shape))
    by_lag = by_lag.take(np.arange(bins.n_lags), axis=1, mode="clip")
    cepstrum = bins.analyse(mean)

    means = {
        "count": np.ones_like(count),
        "logs": mean,
        "ratios": np.ones_like(mean),
        "dof": np.ones_like(mean) / (noise + 1 - LOG_VARIANCE),
        "cepstrum": cepstrum / noise,
        "precision": np.ones(cepstrum.shape) / noise,
        "level": old["level"] / weight,
        "squares": mean**2 + LOG_VARIANCE,
    }
    sums = {name: count * each for name, each in means.items()}
    sums["products"] = count[..., None] * products
    power = (count / noise * (by_lag + squared_modulus(cepstrum))).sum(axis=0)
    evidence = statistics.evidence.with_power(power, np.full(bins.n_lags, count.sum()))
    return replace(statistics, evidence=evidence, sums=sums)
