"""The delays from inputs to outputs, which are undone so that the windows can start at lag 0."""

import numpy as np
from scipy import fft

from ..._numerics.circle import Circle
from ..._numerics.fourier import (
    FAINTEST_SINGLE,
    SILENCE,
    inverse,
    single,
    squared_modulus,
    transform,
)
from ..._numerics.runs import ramped
from ..._numerics.typing import Array
from .sums import products

# Nats by which a correlation must beat the highest that chance gives.
_MARGIN = 5.0
# Of the lags with this share of the highest score, the shortest is taken: a periodic input
# repeats its peak, and an echo may be the louder.
_RIVAL = 0.5
# A window takes in a delay of so many lags at little cost.
_TOLERANCE = 8
# Shares of the record: over which cut ends fade, and which the delays may take.
_FADE = 1 / 32
_LONGEST = 0.9
# A mixture of inputs this faint is not worth telling apart.
_DEPENDENT = 1e-3


def find_delays(x: Array, y: Array, *, is_cut: bool) -> Array:
    """Return the delays, (n_outputs, n_inputs), by Knapp and Carter's phase transform.

    Outputs whose delays are nearly the same get the same ones, and can then be fitted together.
    """
    n_times = x.shape[-1]
    if is_cut:
        fade = ramped(np.ones(n_times, bool), max(_FADE * n_times, 1)) ** 2
        x = x * fade
        y = y * fade
    circle = Circle(fft.next_fast_len((1 + is_cut) * n_times, real=True), np.iscomplexobj(x))
    lags = circle.lags
    if len(x) > 1:
        # Each input is taken without what the others share of it.
        flat = x.reshape(len(x), -1)
        x = np.tensordot(np.linalg.pinv(flat @ flat.conj().T, _DEPENDENT), x, 1)
    inputs, outputs = (transform(single(each), circle.size) for each in (x, y))
    delays = np.zeros((len(y), len(x)), int)
    for at, own in enumerate(inputs):
        cross = products(own[None], outputs)[0]
        cross /= np.abs(cross) + FAINTEST_SINGLE
        scores = squared_modulus(inverse(cross, circle.size, circle.is_complex))
        chance = (2 - circle.is_complex) * (np.log(circle.size) + _MARGIN) / n_times
        scores *= np.abs(lags) < _LONGEST * n_times
        least = np.maximum(_RIVAL * scores.max(axis=1, keepdims=True), chance + SILENCE)
        delays[:, at] = lags[np.where(scores >= least, np.abs(lags), circle.size).argmin(axis=1)]
    delays[np.ptp(delays, axis=1) + np.abs(delays).min(axis=1) >= _LONGEST * n_times] = 0
    shared = [np.zeros(len(x), int)]
    for output in np.argsort(np.abs(delays).sum(axis=1), kind="stable"):
        near = [each for each in shared if np.abs(each - delays[output]).max() <= _TOLERANCE]
        if near:
            delays[output] = near[0]
        else:
            shared.append(delays[output])
    return delays
