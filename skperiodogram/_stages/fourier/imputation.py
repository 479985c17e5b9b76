"""Missing samples, inferred from an autoregression that is fitted to the samples that exist.

Many signals are fitted at once, padded with zeros. Each gets the result that it would get alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.sparse import linalg

from ..._numerics.autoregression import burg, max_order
from ..._numerics.fourier import SILENCE, energy
from ..._numerics.typing import Array

# Rounds go on until the log of the innovations' variance shows no trend over this many of them.
_PATIENCE = 5
_MAX_ROUNDS = 200
_PROGRESS = 0.01
# Deviance that each coefficient must gain; above AIC's 2, as filled samples echo the last fit.
_ORDER_COST = 3.0
# Noise at -120 dB keeps the equations of a gap solvable in double precision.
_DITHER = 1e-6
_BATCH_SAMPLES = 2**17


class Gapped(NamedTuple):
    x: Array
    observed: Array


class Imputed(NamedTuple):
    x: Array
    deviance: float
    """Of the observed samples, with the cost of the coefficients."""


@dataclass(frozen=True)
class Batch:
    known: Array
    """In shape (n_signals, n_times); zero where `missing`, and beyond each signal's length."""
    missing: Array
    lengths: Array

    def take(self, rows: Array) -> "Batch":
        return Batch(self.known[rows], self.missing[rows], self.lengths[rows])

    @property
    def counts(self) -> Array:
        return self.lengths - self.missing.sum(axis=1)


def conditional_fill(batch: Batch, filters: Array, orders: Array, noise: Array | float) -> Array:
    """Return the missing values that bring the innovations closest to `noise`.

    ``filters[row, p]`` is of order p, and gives innovations of variance 1. No noise gives the
    conditional mean, and unit white noise an exact draw from the conditional law.
    """
    n_rows, n_times = batch.known.shape
    lags = np.arange(orders.max() + 1)
    filters = filters[np.arange(n_rows)[:, None], np.minimum(lags, orders[:, None]), : len(lags)]
    innovations = np.array(
        [
            np.convolve(x, taps)[:n_times]
            for x, taps in zip(batch.known, filters[:, -1], strict=True)
        ]
    )
    # The first samples have fewer before them.
    earlier = batch.known[:, (lags[:, None] - lags).clip(0)]
    innovations[:, : len(lags)] = (filters * earlier).sum(axis=2)

    rows, times = (each[:, None] for each in np.nonzero(batch.missing))
    times = times + lags
    used = (times < batch.lengths[rows]) & (lags <= orders[rows])
    entries = filters[rows, np.minimum(times, lags[-1]), lags][used]
    effect = sparse.csc_array(
        (entries, (rows * n_times + times)[used], np.r_[0, used.sum(axis=1).cumsum()]),
        shape=(innovations.size, len(rows)),
    )
    adjoint = effect.conj().T
    normal = (adjoint @ effect).tocsc()
    right = adjoint @ (noise - innovations).ravel()
    return linalg.spsolve(normal, right, permc_spec="NATURAL")


def _innovation_filters(x: Array, batch: Batch) -> tuple[Array, Array, Array]:
    """Return the filters of every order, each signal's best order, and its log variance."""
    counts = batch.counts
    taps, logs = burg(x, batch.lengths, np.array([max_order(each) for each in counts]))
    orders = np.argmin(counts[:, None] * logs + _ORDER_COST * np.arange(logs.shape[1]), axis=1)
    logs += np.log(energy(x) / batch.lengths + SILENCE)[:, None]
    return taps * np.exp(-logs / 2)[..., None], orders, logs[np.arange(len(x)), orders]


def _noise(batch: Batch, seed: int) -> Array:
    """Return unit white noise in each signal's own length.

    It is the signal's own steps, given random signs and then rotated. So it is continuous in the
    samples, and epochs with the same gaps do not share an error that no average would lower.
    """
    steps = np.diff(batch.known) * ~(batch.missing[:, 1:] | batch.missing[:, :-1])
    signs = np.sign(np.random.default_rng(seed).random((steps.shape[1], 2)) - 0.5).T
    noise = np.zeros_like(batch.known)
    for length in np.unique(batch.lengths):
        rows = batch.lengths == length
        mixed = steps[rows, : length - 1]
        # One rotation would leave a lone spike's noise a sinusoid.
        for each in signs[:, : length - 1]:
            mixed = fft.dct(mixed * each, norm="ortho")
        noise[rows, 1:length] = mixed / np.sqrt(energy(mixed) / (length - 1) + SILENCE)[:, None]
    return noise


def _has_settled(history: Array) -> Array:
    """The variance moves one way until it has converged, and then only wavers."""
    span = max(_PATIENCE, history.shape[1] // 3)
    steps = np.diff(history[:, -span - 1 :])
    is_level = np.abs(steps.sum(axis=1)) <= np.maximum(np.abs(steps).sum(axis=1) / 4, _PROGRESS)
    return is_level & (steps.shape[1] == span)


def _imputed(batch: Batch, filled: Array, *, mean: bool) -> Array:
    """Alternate fitting the filters and drawing the gaps, in place; return the deviances."""
    sizes = np.sqrt(energy(batch.known) / batch.counts)[:, None]
    dither = _DITHER * sizes * _noise(batch, 0)
    rows = np.arange(len(filled))
    history = np.zeros((len(filled), _MAX_ROUNDS))
    deviances = np.zeros(len(filled))
    for step in range(1, _MAX_ROUNDS + 1):
        part = batch.take(rows)
        x = filled[rows]
        filters, orders, logs = _innovation_filters(x + dither[rows], part)
        history[rows, step - 1] = logs
        deviances[rows] = part.counts * logs + _ORDER_COST * orders
        done = _has_settled(history[rows, :step]) | (step == _MAX_ROUNDS)
        noise = _noise(part, step) * ~(done & mean)[:, None]
        x[part.missing] = conditional_fill(part, filters, orders, noise)
        filled[rows] = x
        if not (rows := rows[~done]).size:
            break
    return deviances


def _padded(signals: list[Gapped]) -> tuple[Batch, Array]:
    """Return the signals in one table, and that with straight lines across the gaps."""
    lengths = np.array([len(each.x) for each in signals])
    filled = np.zeros((len(signals), lengths.max()), signals[0].x.dtype)
    missing = np.zeros(filled.shape, bool)
    for row, (x, observed) in enumerate(signals):
        filled[row, : len(x)] = np.interp(np.arange(len(x)), np.flatnonzero(observed), x[observed])
        missing[row, : len(x)] = ~observed
    return Batch(filled * ~missing, missing, lengths), filled


def impute(signals: list[Gapped], *, mean: bool = False) -> list[Imputed]:
    """Fill the gaps by stochastic EM: with a draw, or with their conditional `mean`."""
    found = {}
    left = sorted(range(len(signals)), key=lambda row: -len(signals[row].x))
    while left:
        count = max(_BATCH_SAMPLES // len(signals[left[0]].x), 1)
        rows = left[:count]
        left = left[count:]
        batch, filled = _padded([signals[row] for row in rows])
        deviances = _imputed(batch, filled, mean=mean)
        for row, x, length, deviance in zip(rows, filled, batch.lengths, deviances, strict=True):
            found[row] = Imputed(x[:length], deviance)
    return [found[row] for row in range(len(signals))]
