"""The bins that are fitted together: all of an axis, or those between `fmin` and `fmax`.

A learned fit at one frequency draws on all the others. Users set a range to keep hum or muscle out
of their features, so the range is fitted on its own, under the prior's marginal there.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array

# In bins: an end of the range that is meant to lie on one.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Span:
    """So many bins of the `whole` axis from the `first`, around the circle if it is complex."""

    whole: Axis
    first: int
    count: int

    @classmethod
    def all(cls, whole: Axis) -> "Span":
        return cls(whole, 0, whole.n_bins)

    @classmethod
    def between(cls, low: float, high: float, whole: Axis, margin: int) -> "Span":
        """Return the bins that cover a range in cycles per sample, and a `margin` of more."""
        first = math.floor(2 * whole.n_lags * low + _ROUNDING) - 1 - margin
        last = math.ceil(2 * whole.n_lags * high - _ROUNDING) - 1 + margin
        if not whole.is_complex:
            first, last = (min(max(each, 0), whole.n_bins - 1) for each in (first, last))
        count = last + 1 - first
        return cls(whole, first, count) if count < whole.n_bins else cls.all(whole)

    @property
    def is_all(self) -> bool:
        return self.count == self.whole.n_bins

    @property
    def axis(self) -> Axis:
        """That of these bins alone, which is mirrored at its ends unless it is the whole."""
        return self.whole if self.is_all else Axis(self.count, False)

    @cached_property
    def bins(self) -> Array:
        return np.arange(self.first, self.first + self.count) % self.whole.n_bins

    def crop(self, values: Array) -> Array:
        return values if self.is_all else values.take(self.bins, axis=-1)

    def extended(self, values: Array) -> Array:
        """Undo `crop`, with the value at the nearer end in all other bins."""
        if self.is_all:
            return values
        places = np.arange(self.whole.n_bins) - self.first
        if self.whole.is_complex:
            before = (self.whole.n_bins - self.count) // 2
            places = (places + before) % self.whole.n_bins - before
        return values.take(places, axis=-1, mode="clip")

    def window(self, weights: Array) -> Array:
        """Return the window that smooths these bins as `weights` smooth the whole axis."""
        lags = np.linspace(0, self.whole.n_lags, self.axis.n_lags, endpoint=False)
        return np.interp(lags, np.arange(len(weights)), weights)
