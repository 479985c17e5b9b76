"""The prior of an impulse response: one of our windows, falling to either side of a centre."""

from dataclasses import dataclass

import numpy as np

from ... import windows
from ..._numerics.typing import Array

_FAMILIES = windows.Exponential, windows.Gaussian
# Widths run from this many lags, in steps of this factor.
_NARROWEST = 0.15
_STEP = 1.12
_FAINTEST = 1e-24


@dataclass(frozen=True)
class Envelope:
    centre: int
    height: float
    before: windows.WindowPrior
    after: windows.WindowPrior

    def variance(self, lags: Array) -> Array:
        distances = np.abs(lags - self.centre)
        before = _shape(self.before, distances)
        after = _shape(self.after, distances)
        return self.height * np.where(lags < self.centre, before, after)


def _shape(window: windows.WindowPrior, distances: Array) -> Array:
    return np.maximum(1 / window._checked_penalty(distances.astype(float), 2), _FAINTEST)


def refitted(lags: Array, power: Array, kept: Array, centres: set[int]) -> Envelope:
    """Take MacKay's step towards the maximum of the marginal likelihood.

    `power` is that of the posterior means, and `kept` says how well the data determine each tap.
    """
    widths = _NARROWEST * _STEP ** np.arange(np.log(8 * len(lags) / _NARROWEST) / np.log(_STEP))
    priors = [family(width) for family in _FAMILIES for width in widths]
    shapes = np.array([_shape(each, np.arange(len(lags))) for each in priors])
    best = []
    for centre in sorted(centres):
        own = shapes[:, np.abs(lags - centre)]
        sides = np.array([lags < centre, lags >= centre]).T
        misfits = (power / own) @ sides
        logs = (kept * np.log(own)) @ sides
        heights = (misfits[:, :1] + misfits[:, 1]) / kept.sum() + _FAINTEST
        costs = kept.sum() * np.log(heights) + logs[:, :1] + logs[:, 1]
        at = np.unravel_index(costs.argmin(), costs.shape)
        best.append((costs[at], Envelope(centre, heights[at], priors[at[0]], priors[at[1]])))
    return min(best, key=lambda each: each[0])[1]
