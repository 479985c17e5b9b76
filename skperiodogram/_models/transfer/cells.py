"""The posterior of the response in each cell, and the cell's marginal likelihood.

In a cell, ``Y = H X + T + noise``. The transient ``T`` is what the ends of a record add: the answer
to inputs before its start, less the answer that comes after its end. It is as smooth as ``H``, and
each repeat has its own. Both have a window prior, whose heights are averaged over on a grid; the
noise's level is integrated out. All outputs share the eigendecompositions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.fourier import FAINTEST, squared_modulus
from ..._numerics.matrices import adjoint
from ..._numerics.typing import Array
from .priors import Prior, priors_for
from .sums import Sums

# The heights of the priors: the energy that they expect in the cell, over the noise of one bin.
_RESPONSE_HEIGHTS = np.append(0, np.logspace(0, 16, 21))
_TRANSIENT_HEIGHTS = np.array([0, 1e2, 1e5, 1e9, 1e13])
_NO_RESPONSE = 0.25
# Squared gains beyond this, between signals of unit power, get less likely in proportion.
_USUAL_GAIN = 100.0
# So does a noise this far above its surroundings, in a hit's record.
_LOUD = 30.0
# The noise's log is uniform over a range this long.
_NOISE_RANGE = 10.0
# An exact system has noise at -120 dB, or the fit would chase rounding.
_QUIETEST = 1e-12
_VALUES_AT_ONCE = 2**20


class Moments(NamedTuple):
    """Posterior means on nodes. Each array starts with the outputs, and ends in (cells, nodes)."""

    response: Array
    """Has an axis for the inputs."""
    square: Array
    """Of the response's modulus."""
    transient: Array
    """Has an axis for the repeats."""
    noise: Array
    """Its power in one bin."""
    share: Array
    """The noise over the number of bins in the cell."""

    @property
    def variance(self) -> Array:
        return (self.square - squared_modulus(self.response)).clip(0)


@dataclass(frozen=True)
class Cells:
    log_evidence: Array
    """In shape (n_cells, n_outputs)."""
    moments: Moments


def _gram(weights: Array, left: Array, right: Array) -> Array:
    table = left.conj()[:, :, None] * right[:, None]
    flat = weights.reshape(-1, len(table)) @ table.reshape(len(table), -1)
    return flat.reshape(*weights.shape[:-1], *table.shape[1:])


def _under(prior: Prior, sums: Sums) -> tuple[Array, Moments]:
    """Return the log evidence and the moments under one window.

    Arrays run over cells, then the transient's heights, then the response's.
    """
    n_inputs, n_repeats, n_cells, _ = sums.x.shape
    n_outputs = len(sums.y)
    basis = prior.response
    size = n_inputs * basis.shape[1]
    n_bins = np.maximum(sums.bins.sum(axis=1), 1)[:, None]
    count = n_repeats * n_bins[..., None, None]
    power = np.einsum("iicq->c", sums.xx).real / n_inputs + FAINTEST * n_bins[:, 0]
    total = sums.yy.sum(axis=-1).T

    # 1. The transients, in coordinates that make them independent.
    spreads, rotation = np.linalg.eigh(_gram(sums.bins, prior.transient, prior.transient))
    spreads = spreads.clip(0)[:, None]
    back = adjoint(rotation)[:, None]
    overlap = _gram(sums.x, prior.transient, basis).transpose(2, 1, 3, 0, 4)
    overlap = back @ overlap.reshape(n_cells, n_repeats, -1, size)
    seen = back @ (sums.y @ prior.transient.conj()).transpose(2, 1, 3, 0)
    heights = (_TRANSIENT_HEIGHTS / n_bins)[..., None]
    taken = heights / (1 + heights * spreads)
    log_prior = -n_repeats * np.log1p(heights * spreads).sum(axis=-1)
    inputs = squared_modulus(back @ (sums.x @ prior.transient.conj()).transpose(2, 1, 3, 0))
    left = n_inputs * power[:, None] - np.vecdot(taken, inputs.sum(axis=(1, 3))[:, None])
    least = sums.reserved.sum(axis=(0, 2))[:, None] * (1 - np.vecdot(taken, spreads) / n_bins)
    log_prior[:, 1:][left[:, 1:] < least[:, 1:]] = -np.inf

    # 2. The normal equations that they leave for the response.
    overlap = overlap.reshape(n_cells, 1, -1, size)
    seen = seen.reshape(n_cells, 1, -1, n_outputs)
    taken = np.tile(taken, n_repeats)[..., None]
    removed = adjoint(taken * overlap)
    gram = _gram(sums.xx, basis, basis).transpose(2, 0, 3, 1, 4).reshape(n_cells, 1, size, size)
    right = (sums.xy @ basis.conj()).transpose(2, 0, 3, 1).reshape(n_cells, 1, size, n_outputs)
    information, vectors = np.linalg.eigh(gram - removed @ overlap)
    right = adjoint(vectors) @ (right - removed @ seen)
    rest = total[:, None, None] - taken.mT @ squared_modulus(seen)

    # 3. The weights of the heights.
    heights = (_RESPONSE_HEIGHTS / power[:, None])[:, None, :, None]
    # Rounding leaves each direction some information, and some data along it.
    information = information.clip(_QUIETEST * 1e-2 * power[:, None, None])
    growth = 1 + heights * information[:, :, None]
    variances = heights / growth
    misfit = (rest - variances @ squared_modulus(right)).clip(0)
    misfit += _QUIETEST * (count + total[:, None, None])
    noise = misfit / np.maximum(count - 1, 0.5)
    odds = np.where(_RESPONSE_HEIGHTS, (1 - _NO_RESPONSE) / (heights.shape[2] - 1), _NO_RESPONSE)
    logs = (log_prior[..., None] + np.log(odds) - np.log(growth).sum(axis=-1))[..., None]
    logs = logs - count * np.log(misfit) - np.log1p(heights * noise / _USUAL_GAIN)
    logs -= np.log1p((noise * (sums.quietness.sum(axis=-1).T / n_bins)[:, None, None] / _LOUD) ** 2)
    top = logs.max(axis=(1, 2), keepdims=True)
    weights = np.exp(logs - top)
    scale = weights.sum(axis=(1, 2), keepdims=True)
    weights /= scale
    log_evidence = (
        top + np.log(scale / (_NOISE_RANGE * len(_TRANSIENT_HEIGHTS))) + special.gammaln(count)
    )

    # 4. The moments.
    share = weights.sum(axis=2, keepdims=True)
    given = weights / (share + FAINTEST)
    shrunk = variances.mT @ given
    scatter = variances.mT @ (given * noise)
    # A change of height moves all directions together.
    swing = vectors @ (np.sqrt((variances.mT**2 @ given - shrunk**2).clip(0)) * right)
    coefficients = vectors @ (shrunk * right)
    transient = (share * taken * (seen - overlap @ coefficients)).sum(axis=1)
    transient = rotation[:, None] @ transient.reshape(n_cells, n_repeats, -1, n_outputs)

    def on_nodes(values: Array) -> Array:
        values = values.reshape(*values.shape[:2], n_inputs, basis.shape[1], -1)
        return np.tensordot(values, basis, (3, 1))

    means = on_nodes(coefficients)
    share = share[..., None]
    squares = squared_modulus(means) + squared_modulus(on_nodes(swing))
    squares += scatter.mT[:, :, None] @ squared_modulus(on_nodes(vectors))
    noise = (weights * noise).sum(axis=(1, 2)).T[..., None]
    return log_evidence[:, 0, 0], Moments(
        (share * means).sum(axis=1).transpose(2, 1, 0, 3),
        (share * squares).sum(axis=1).transpose(2, 1, 0, 3),
        np.tensordot(transient, prior.transient, (2, 1)).transpose(2, 1, 0, 3),
        noise,
        noise / n_bins,
    )


def joined(parts: list[Cells]) -> Cells:
    moments = zip(*(each.moments for each in parts), strict=True)
    return Cells(
        np.concatenate([each.log_evidence for each in parts]),
        Moments(*(np.concatenate(each, axis=-2) for each in moments)),
    )


def fit_cells(level: Sums, width: int, cells: Array) -> Cells:
    """Fit these `cells` of a `level`, averaging over the windows."""
    n_inputs, n_repeats = level.x.shape[:2]
    step = _VALUES_AT_ONCE // (2**11 * n_inputs * (2 * n_inputs + n_repeats + len(level.y))) + 1
    parts = []
    for start in range(0, len(cells), step):
        sums = level.at(cells[start : start + step])
        logs, moments = zip(*(_under(each, sums) for each in priors_for(width)), strict=True)
        total = np.logaddexp.reduce(logs)
        weights = np.exp(logs - total).mT
        means = (
            np.einsum("woc,wo...cq->o...cq", weights, each) for each in zip(*moments, strict=True)
        )
        parts.append(Cells(total - np.log(len(logs)), Moments(*means)))
    return joined(parts)
