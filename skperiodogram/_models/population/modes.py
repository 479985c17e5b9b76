"""The principal ways in which one channel's log spectra vary about their mean."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._numerics.bins import Bins
from ..._numerics.fourier import squared_modulus
from ..._numerics.matrices import outer
from ..._numerics.typing import Array
from ..._stages.smoothing import LOG_VARIANCE
from .sums import Sums, moved

_MAX_MODES = 16
# Natural peaks are wide in proportion to their frequency, and so are the cells: by one part in
# this many. Their number then grows with the logarithm of the length.
_QUALITY = 4


class Cells:
    """What modes are made of: overlapping triangles, recombined into an orthonormal basis."""

    def __init__(self, bins: Bins, quality: int = _QUALITY) -> None:
        last = bins.n_fft // 2 - 1
        knots = [0]
        while knots[-1] < last:
            knots.append(min(knots[-1] + max(round(knots[-1] / quality), 1), last))
        if bins.is_complex:
            knots += [bins.size - 1 - knot for knot in reversed(knots)]
        places = np.arange(bins.size)
        self.size = len(knots)
        place = np.interp(places, knots, np.arange(self.size))
        below = place.astype(int)
        columns = np.r_[below, np.minimum(below + 1, self.size - 1)]
        shares = np.r_[1 - (place - below), place - below]
        self._triangles = sparse.csr_array((shares, (np.tile(places, 2), columns)))
        self._transposed = self._triangles.T.tocsr()
        self._mixing = linalg.inv(linalg.cholesky((self._transposed @ self._triangles).toarray()))

    def analyse(self, values: Array) -> Array:
        """Go from rows over the bins to rows over the cells."""
        return (self._transposed @ values.T).T @ self._mixing

    def synthesise(self, weights: Array) -> Array:
        return (self._triangles @ (self._mixing @ weights.T)).T


cells_of = lru_cache(maxsize=4)(Cells)


class Modes(NamedTuple):
    directions: Array
    """Orthonormal, in shape (n_modes, n_bins)."""
    variances: Array
    """Of the log spectra along each, the largest first."""

    def _scores(self, squares: Array, noise: Array | float) -> Array:
        """Return the log likelihood of the `squares` along the modes, in units of the `noise`."""
        variance = 1 + self.variances / noise
        return -(squares / variance + np.log(2 * np.pi * variance)).sum(axis=-1) / 2

    def shares(self, bins: Bins) -> Array:
        """Return how much of each lag they take."""
        return squared_modulus(bins.analyse(self.directions)).sum(axis=0)

    def moved(self, source: Bins, target: Bins) -> "Modes":
        """Return them for rows of another length."""
        stretch = target.size / source.size
        directions = moved(self.directions, source, target) / stretch**0.5
        return Modes(directions, self.variances * stretch)

    def take_from(self, departures: Array, noise: Array) -> tuple[Array, Array]:
        """Return what they leave of rows that are in units of their `noise`, and their scores."""
        along = departures @ self.directions.T
        return departures - along @ self.directions, self._scores(along**2, noise)

    def take_from_sums(self, mean: Array, sums: Sums, bins: Bins) -> tuple[Array, Array]:
        """Do so for one channel's rows, on average: return the power that they take, by lag."""
        cells = cells_of(bins)
        noise = _bin_noise(sums).mean()
        along = cells.analyse(self.directions)
        seen = along @ _scatter_about(mean, sums, cells) / noise
        taken = cells.synthesise(2 * seen - seen @ along.T @ along)
        power = np.vecdot(bins.analyse(taken).T, bins.analyse(self.directions).T).real
        return power, self._scores(np.vecdot(seen, along), noise)


def _bin_noise(sums: Sums) -> Array:
    """Return, for one channel's `sums`, the log periodogram's noise at each frequency."""
    return LOG_VARIANCE - 1 + sums["count"] / sums["dof"]


def _scatter_about(mean: Array, sums: Sums, cells: Cells) -> Array:
    """Return one channel's mean products, in the cells, of its logs less this `mean`."""
    own = sums["logs"] / sums["count"]
    own, gap = cells.analyse(np.array([own, own - mean]))
    return sums["products"] / sums["count"] - outer(own) + outer(gap)


def _spikes(covariance: Array, degrees: float) -> Array:
    """Return the directions that stand out of a `covariance` that is in units of the noise.

    Each is scaled by the deviation that new rows will have along it, which is less than the
    sample's, whose eigenvectors are partly noise.
    """
    values, vectors = np.linalg.eigh(covariance)
    values, vectors, aspect = values[::-1], vectors[:, ::-1].T, len(values) / degrees
    floors = np.maximum(np.cumsum(values[::-1])[::-1] / np.arange(len(values), 0, -1), 1)
    # Noise alone reaches the edge of Marchenko and Pastur's law.
    count = int(np.argmin(np.r_[(values > floors * (1 + aspect**0.5) ** 2)[:_MAX_MODES], False]))
    floor = floors[min(count, len(values) - 1)]
    excess = values[:count] / floor - 1 - aspect
    spikes = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    variances = floor * np.maximum(spikes**2 - aspect, 1e-12) / (spikes + aspect)
    return vectors[:count] * np.sqrt(variances)[:, None]


def modes_of(sums: Sums, bins: Bins) -> Modes:
    """Return those of one channel's `sums`."""
    count = sums["count"].item()
    if count < 2:
        return Modes(np.zeros((0, bins.size)), np.zeros(0))
    cells = cells_of(bins)
    # The cells under a heavy taper are the noisier.
    noise, ones = cells.analyse(np.array([_bin_noise(sums), np.ones(bins.size)]))
    deviation = np.sqrt((noise / ones).clip(1))
    scatter = _scatter_about(sums["logs"] / count, sums, cells) * count / (count - 1)
    found = cells.synthesise(_spikes(scatter / outer(deviation), count - 1) * deviation)
    _, sizes, directions = np.linalg.svd(found - found.mean(axis=1, keepdims=True), False)
    # The sign is arbitrary, so the largest value is made positive.
    tops = directions[np.arange(len(sizes)), np.abs(directions).argmax(axis=1)]
    return Modes(directions * np.sign(tops)[:, None], sizes**2)
