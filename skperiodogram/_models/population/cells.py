"""The functions of frequency that modes of variation are made of."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse

from ..._numerics.axis import Axis
from ..._numerics.typing import Array

# Natural peaks are wide in proportion to their frequency, and so are the cells: by one part in
# this many. Their number then grows with the logarithm of the length.
_QUALITY = 12


class Cells:
    """Overlapping triangles, recombined into an orthonormal basis."""

    def __init__(self, axis: Axis) -> None:
        knots = [0]
        while knots[-1] < axis.n_lags - 1:
            knots.append(min(knots[-1] + max(round(knots[-1] / _QUALITY), 1), axis.n_lags - 1))
        if axis.is_complex:
            knots += [axis.n_bins - 1 - knot for knot in reversed(knots)]
        bins = np.arange(axis.n_bins)
        self.size = len(knots)
        place = np.interp(bins, knots, np.arange(self.size))
        below = place.astype(int)
        columns = np.r_[below, np.minimum(below + 1, self.size - 1)]
        shares = np.r_[1 - (place - below), place - below]
        self._triangles = sparse.csr_array((shares, (np.tile(bins, 2), columns)))
        self._transposed = self._triangles.T.tocsr()
        gram = (self._transposed @ self._triangles).toarray()
        self._mixing = linalg.inv(linalg.cholesky(gram))
        self._gram = gram

    @cached_property
    def bumps(self) -> Array:
        """Smooth bumps of every place and width, as rows over the cells; their means are zero."""
        cells = np.arange(self.size)
        widths = 2.0 ** np.arange(-1, np.log2(self.size) - 2)
        heights = [
            np.exp(-0.5 * ((cells - cells[:: max(int(each), 1), None]) / each) ** 2)
            for each in widths
        ]
        bumps = np.vstack([np.zeros((0, self.size)), *heights])
        areas = self._gram.sum(axis=1)
        return (bumps - (bumps @ areas / areas.sum())[:, None]) @ self._gram @ self._mixing

    def analyse(self, values: Array) -> Array:
        """Go from rows over the bins to rows over the cells."""
        return (self._transposed @ values.T).T @ self._mixing

    def synthesise(self, weights: Array) -> Array:
        return (self._triangles @ (self._mixing @ weights.T)).T


cells_of = lru_cache(maxsize=4)(Cells)
