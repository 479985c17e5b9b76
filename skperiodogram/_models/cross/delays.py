"""Delays between channels, which are taken out before anything is smoothed."""

import numpy as np
from scipy import fft
from scipy.sparse import csgraph

from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.typing import Array
from ..._numerics.whitening import filtered, fit_filter, single, started
from .circle import Circle

# Nats by which a correlation must beat the highest that chance gives.
_MARGIN = 5.0


def whitened(x: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Return each channel's own innovations, zero where they are not valid; that mask; the taps.

    `x` has the shape (n_channels, n_repeats, n_times).
    """
    masks = np.broadcast_to(observed, x.shape)
    _, taps, order = fit_filter(x, None if masks.all() else masks)
    valid = started(order, x.shape[-1], masks)
    return filtered(x, taps) * valid, valid, taps


class Correlator:
    """Compares white signals of shape (n_channels, n_repeats, n_times), at all lags at once."""

    def __init__(self, white: Array) -> None:
        n_times = white.shape[-1]
        self._circle = Circle(
            fft.next_fast_len(n_times + n_times // 2, real=True), np.iscomplexobj(white)
        )
        self._real = Circle(self._circle.size, False)
        self.lags, samples = (
            self._circle.lags,
            np.moveaxis(
                single(white / np.abs(white).max(axis=(1, 2), keepdims=True).clip(SILENCE)), -1, 0
            ),
        )
        self._values, self._powers = (
            self._circle.to_freqs(samples),
            self._real.to_freqs(squared_modulus(samples)),
        )
        self._is_far = np.abs(self.lags) > n_times // 2

    def clarity(self, first: int, others: slice) -> Array:
        """Return, by lag, how many nats beyond chance the `others` follow the `first`."""
        products, noise = (
            circle.to_lags((each[:, others] @ each[:, first, :, None].conj())[..., 0])
            for circle, each in ((self._circle, self._values), (self._real, self._powers))
        )
        # Bursts that coincide make large products without any correlation.
        noise = np.maximum(noise, noise.mean(axis=0) / 4 + np.finfo(np.float32).tiny)
        scores = squared_modulus(products) / noise / (2 - self._circle.is_complex)
        scores[self._is_far] = 0
        return scores - np.log(len(scores) * self._values.shape[1] ** 2) - _MARGIN


def find_delays(x: Array, observed: Array) -> Array:
    """Return a delay for each channel, from the tree of the pairs that agree most clearly."""
    correlator, delays = Correlator(whitened(x, observed)[0]), np.zeros(len(x), int)
    lags, clarity = np.zeros((len(x), len(x)), int), np.zeros((len(x), len(x)))
    for row in range(len(x) - 1):
        scores = correlator.clarity(row, later := slice(row + 1, None))
        lags[row, later], clarity[row, later] = (
            correlator.lags[scores.argmax(axis=0)],
            scores.max(axis=0),
        )
    lags -= lags.T
    tree = csgraph.minimum_spanning_tree(-np.maximum(clarity, 0))
    for root in np.unique(csgraph.connected_components(tree, directed=False)[1], return_index=True)[
        1
    ]:
        members, parents = csgraph.breadth_first_order(tree, root, directed=False)
        for member in members[1:]:
            delays[member] = delays[parents[member]] + lags[parents[member], member]
        delays[members] -= delays[members].min()
    return delays if delays.max() <= x.shape[-1] // 2 else 0 * delays


def advanced(x: Array, delays: Array) -> Array:
    """Move each channel earlier by its delay; zeros come in at the end."""
    moved = np.zeros_like(x)
    for target, channel, delay in zip(moved, x, delays, strict=True):
        target[:, : x.shape[-1] - delay] = channel[:, delay:]
    return moved
