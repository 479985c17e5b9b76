"""Least squares for an impulse response, on exactly the outputs whose inputs were all seen."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._numerics.circle import Circle
from ..._numerics.runs import since_gap
from ..._numerics.typing import Array


def explained(present: Array, spans: list[range]) -> Array:
    """Tell at which times every input is `present` at all the lags of its span."""
    n_times = present.shape[1]
    valid = np.ones(n_times, bool)
    for run, span in zip(since_gap(present), spans, strict=True):
        newest = np.arange(n_times) - span.start
        valid &= (
            (newest >= 0) & (newest < n_times) & (run[newest.clip(0, n_times - 1)] >= len(span))
        )
    return valid


@dataclass(frozen=True)
class Design:
    """A matrix whose columns are the inputs at their lags, and rows the `valid` times."""

    x: Array
    spans: list[range]
    valid: Array

    @property
    def _circle(self) -> Circle:
        return Circle(fft.next_fast_len(self.x.shape[1], real=True), np.iscomplexobj(self.x))

    def _columns_at(self, times: Array) -> Array:
        pieces = (
            np.take(x, times[:, None] - np.array(span), mode="wrap")
            for x, span in zip(self.x, self.spans, strict=True)
        )
        return np.hstack(list(pieces))

    def adjoint_times(self, y: Array) -> Array:
        circle = self._circle
        sums = circle.to_lags(
            circle.to_freqs(self.x.T).conj() * circle.to_freqs(y * self.valid)[:, None]
        )
        return np.concatenate([each[span] for each, span in zip(sums.T, self.spans, strict=True)])

    def times(self, taps: Array) -> Array:
        """Return the output at the valid times, and zero at the others."""
        circle = self._circle
        first = np.cumsum([0, *map(len, self.spans)])
        padded = np.zeros((circle.size, len(self.x)), taps.dtype)
        for index, span in enumerate(self.spans):
            padded[span, index] = taps[first[index] : first[index + 1]]
        output = circle.to_lags((circle.to_freqs(padded) * circle.to_freqs(self.x.T)).sum(axis=1))
        return output[: len(self.valid)] * self.valid

    def gram(self) -> Array:
        """One lag further on, the sums differ only by the terms at the ends of each run."""
        edges = np.flatnonzero(np.diff(self.valid, prepend=False, append=False))
        gained = self._columns_at(edges[::2] - 1)
        lost = self._columns_at(edges[1::2] - 1)
        steps = gained.conj().T @ gained - lost.conj().T @ lost
        first = np.cumsum([0, *map(len, self.spans)])[:-1]
        leading = np.array(
            [
                self.adjoint_times(np.roll(x, span.start))
                for x, span in zip(self.x, self.spans, strict=True)
            ]
        )
        gram = np.empty_like(steps)
        for row in range(len(gram)):
            if row in first:
                gram[row] = leading[first.searchsorted(row)].conj()
            else:
                gram[row, 1:] = gram[row - 1, :-1] + steps[row - 1, :-1]
                gram[row, first] = leading[:, row]
        return gram

    def normal_equations(self, y: Array) -> tuple[Array, Array]:
        """Return the Gram matrix and the right-hand side, with a free offset taken out."""
        sums = self.adjoint_times(np.ones_like(y))
        count = self.valid.sum()
        right = self.adjoint_times(y - y[self.valid].mean())
        return self.gram() - np.outer(sums / count, sums.conj()), right
