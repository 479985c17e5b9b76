"""What is kept of the training rows: sums that add up, and grow only with the length.

They are sums of the log periodogram, whose noise is the same whatever the spectrum. So no pilot is
needed, and one pass over the rows, in any order, is enough. Each has the channels first.

``count``
    Of the rows.
``logs``, ``ratios``, ``dof``
    On the bins of the longest row: the log periodogram less its level, the periodogram over the
    bins around, and its degrees of freedom.
``cepstrum``, ``precision``
    By lag: the coefficients over their noise variance, and its inverse.
``level``, ``squares``, ``products``
    Only if modes are learnt: the level and its square, the squared logs, and the logs in pairs of
    cells.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._inference.likelihood import COARSE_GROUPS, lag_groups
from ..._io.grid import Grid
from ..._numerics.bins import Bins
from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import Periodograms
from ..._stages.smoothing import LOG_VARIANCE, Cepstra, local_ratios

Sums = dict[str, Array]


def moved(values: Array, source: Bins, target: Bins) -> Array:
    """Return rows of a function of frequency on the bins of another length."""
    if source == target:
        return values
    here, there = (Grid(each.n_fft, 1.0, each.is_complex) for each in (source, target))
    return target.from_order(there.resampled(source.in_order(values), here)).astype(values.dtype)


def shapes_of(part: Periodograms, bins: Bins) -> tuple[Array, Array]:
    """Return the rows' log periodograms on these `bins` less their levels, and those levels."""
    logs = moved(part.logs, part.bins, bins).astype(float)
    levels = logs.mean(axis=1, keepdims=True)
    logs -= levels
    return logs, levels + np.log(part.unit)


def terms_of(part: Periodograms, cepstra: Cepstra, bins: Bins) -> Iterator[tuple[str, Array]]:
    """Yield what each row adds to each of the sums that every `tune` keeps."""
    yield "count", np.ones((len(part.rows), 1))
    yield "logs", shapes_of(part, bins)[0]
    yield "ratios", moved(local_ratios(part), part.bins, bins)
    yield "dof", moved(part.dof, part.bins, bins) * (part.bins.n_fft / bins.n_fft)
    gains = gains_of(part, cepstra, bins)
    yield "cepstrum", gains * cepstra.values
    yield "precision", np.broadcast_to(gains**2, cepstra.values.shape)


def gains_of(part: Periodograms, cepstra: Cepstra, bins: Bins) -> Array:
    """Return what a coefficient of 1 on the training `bins` is in each row's own `cepstra`."""
    return np.sqrt(part.bins.size / bins.size / cepstra.noise)


def members_of(channels: Array, n_channels: int) -> sparse.csc_array:
    """Return the matrix that adds up each channel's rows; a channel of -1 leaves a row out."""
    starts = np.arange(len(channels) + 1)
    return sparse.csc_array(
        ((channels >= 0) * 1.0, channels.clip(0), starts), (n_channels, len(channels))
    )


def add_rows(total: Array, members: sparse.csc_array, terms: Array) -> None:
    """Add, in place, each row of `terms` to the start of its channel's."""
    total[:, : terms.shape[1]] += members @ terms


def moments(
    sums: Array, squares: Array, counts: Array, usual: float = LOG_VARIANCE
) -> tuple[Array, Array]:
    """Return the mean, and the variance about it, as if one more row had shown the `usual` one."""
    mean = sums / counts.clip(1)
    return mean, ((squares - sums * mean).clip(0) + usual) / counts.clip(1)


def mean_cepstrum(sums: Sums) -> Array:
    """Return each channel's mean coefficients, shrunk where their noise would do harm."""
    precision = sums["precision"] + SILENCE
    mean = sums["cepstrum"] / precision
    groups = lag_groups(mean.shape[1], COARSE_GROUPS, both_ends=False)
    strength = groups.sum(squared_modulus(mean) * precision) / groups.sizes
    mean[:, 1:] *= (1 - 1 / strength.clip(1)).repeat(groups.sizes, axis=1)
    # One row alone is no population.
    return mean * (sums["count"] > 1)


def explained(mean: Array, sums: Sums) -> Array:
    """Return, by lag, how much of the summed squares of the coefficients this `mean` takes away."""
    gain = 2 * (mean.conj() * sums["cepstrum"]).real - squared_modulus(mean) * sums["precision"]
    return gain.sum(axis=0)
