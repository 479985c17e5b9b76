"""First estimates, which flatten the spectra before cells are averaged."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from ..._numerics.autoregression import autoregression
from ..._numerics.axis import Axis, half_grid_size
from ..._numerics.fourier import fourier_sums, squared_modulus
from ..._numerics.matrices import diagonal
from ..._numerics.typing import Array
from .periodogram import Counts

# An autoregression that followed a deeper stop band would ripple in the pass band.
_FLOOR = 1e-10
# Of a vector autoregression: its lags, and those times the channels.
_MOST_LAGS = 48
_MOST_REGRESSORS = 512
# A tone stands this far above the mean of so many cells on each side, beyond the near ones.
_HIGHEST_PEAK = 16
_BESIDE = 12
_NEAR = 8


@dataclass(frozen=True)
class Pilot:
    whitening: Array
    """In shape (n_cells, n_channels, n_channels)."""
    cost: float
    """Of its coefficients, in nats."""
    n_lags: int = 0
    """At which it relates the channels."""


def _own_filters(powers: Array, size: int, counts: Array, cycles: Array, is_complex: bool) -> Pilot:
    """Fit an autoregression to each column of `powers`; a single one serves all `size` channels."""
    axis = Axis(half_grid_size(len(cycles) * (2 - is_complex)), is_complex)
    period = 1 if is_complex else None
    spectra = np.array([np.interp(axis.centres, cycles, each, period=period) for each in powers.T])
    floors = _FLOOR * spectra.mean(axis=1)
    taps, orders = autoregression(axis, spectra + floors[:, None], counts.sum() / axis.n_bins)
    gains = squared_modulus(fourier_sums(taps, cycles).T)
    # The median of a gamma variable is about a third of one value below its mean.
    means = (powers / (1 - 0.31 / counts.clip(1)[:, None]) + floors) * gains
    whitening = np.sqrt(gains / np.median(means, axis=0))[..., None] * np.eye(size, dtype=complex)
    return Pilot(whitening, axis.sides * orders.sum())


def _joint_filter(sums: Array, counts: Counts, cycles: Array, is_complex: bool) -> Pilot:
    """Fit a vector autoregression, by Yule and Walker's equations and Schwarz's criterion."""
    size = sums.shape[-1]
    total = counts.values[-1].item()
    most = int(min(_MOST_LAGS, _MOST_REGRESSORS / size, total / (4 * size), len(cycles) / 4))
    lags = np.arange(most + 1)
    waves = np.exp(2j * np.pi * np.outer(lags, cycles))
    covariances = np.tensordot(waves, sums, 1) / total
    covariances = covariances if is_complex else covariances.real
    both = np.concatenate([covariances, covariances[:0:-1].conj().mT])
    toeplitz = both[lags[:, None] - lags].swapaxes(1, 2).reshape(len(lags) * size, -1)
    factor = np.linalg.cholesky(toeplitz + _FLOOR * np.diag(diagonal(toeplitz)))
    # The factor's diagonal holds the prediction errors of each order, and its inverse the filters.
    errors = 2 * np.log(diagonal(factor)).reshape(-1, size).sum(axis=1)
    costs = np.log(total) / 2 * (1 + is_complex) * size**2 * (lags + 1 / 2)
    order = (total / counts.inflation * errors + costs).argmin()
    stop = (order + 1) * size
    inverse = linalg.solve_triangular(factor[:stop, :stop], np.eye(stop), lower=True)
    taps = inverse[-size:].reshape(size, -1, size)[:, ::-1]
    return Pilot(np.tensordot(waves[: order + 1].conj(), taps, (0, 1)), costs[order], 2 * order + 1)


def _without_tones(sums: Array) -> Array:
    """Turn down the cells that hold a tone, to which a pole would give almost any power."""
    powers = diagonal(sums)
    offsets = np.abs(np.arange(-_NEAR - _BESIDE, _NEAR + _BESIDE + 1))
    levels = ndimage.convolve1d(powers, (offsets > _NEAR) / (2 * _BESIDE), axis=0, mode="mirror")
    return sums * (_HIGHEST_PEAK * levels / powers).min(axis=1).clip(0, 1)[:, None, None]


def pilots(sums: Array, counts: Counts, cycles: Array, is_complex: bool) -> Iterator[Pilot]:
    """Yield the candidates for these `sums` of outer products, about the frequencies `cycles`."""
    size = sums.shape[-1]
    weights = counts.values[0]
    sums = _without_tones(sums)
    powers = diagonal(sums) / weights[:, None]
    # One filter for all leaves the relations of channels that are mixtures of common sources.
    yield _own_filters(powers.mean(axis=1, keepdims=True), size, weights, cycles, is_complex)
    yield _own_filters(powers, size, weights, cycles, is_complex)
    # The modes of a structure turn the phases faster than any cell could follow.
    yield _joint_filter(sums, counts, cycles, is_complex)
