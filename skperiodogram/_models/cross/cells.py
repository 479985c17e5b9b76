"""What one cell of the frequency axis says of an estimate: that it is right, or how it is off.

The coefficients have been whitened by the estimate. So their mean outer product over the cell, its
`scatter`, is the identity but for noise, unless one of three things holds:

- all channels are too high or too low by one factor;
- the whole matrix is off, under an inverse-Wishart prior;
- a few channels, or a few pairs, are off. Among many channels the former would not notice.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._numerics.fourier import squared_modulus
from ..._numerics.matrices import diagonal, outer
from ..._numerics.typing import Array

# Of the estimate being right, and of the three ways to be off.
_LOG_PRIOR = np.log([0.85, 0.05, 0.05, 0.05])
# How many observations the centre of the inverse-Wishart prior may be worth.
_STRENGTHS = 4.0 ** np.arange(-5, 8)
# One step takes 1 - coherence no lower than this, which keeps it positive definite.
_LOADING = 1e-9
_DEEP = 0.1


@dataclass(frozen=True)
class Posterior:
    """Of the cells of one width, which run along the first axis."""

    count: Array
    """The number of independent values, as a column."""
    log_evidence: Array
    """The log marginal likelihood, over that of the estimate being right."""
    odds: Array
    """The probabilities of the four hypotheses, (n_cells, 4)."""
    kept: Array
    """The share of the scatter that is believed if the whole matrix is off, as a column."""
    moved: Array
    """If a few are off: the share of each channel's power that is believed."""
    linked: Array
    """And of its coherency with the others."""

    def correction(self, scatter: Array, cells: Array) -> tuple[Array, Array]:
        """Return the posterior means of the coherency and of the log powers, in these cells."""
        _, common, whole, few = self.odds[cells].T[..., None]
        count = self.count[cells]
        kept = self.kept[cells]
        moved = self.moved[cells]
        powers = diagonal(scatter)
        scale = powers.mean(axis=1, keepdims=True)
        shrunk = (1 - kept) * scale + kept * powers
        logs = common * np.log(_raised(scale, count * powers.shape[1])) + whole * np.log(shrunk)
        logs += few * np.log(1 - moved + moved * _raised(powers, count))
        weights = outer(np.sqrt(whole * kept / shrunk))
        weights += outer(np.sqrt(few / powers) * self.linked[cells])
        coherency = scatter * weights
        np.einsum("...ii->...i", coherency)[...] = 1 + _LOADING
        return coherency, logs


def _fitted_scale(power: Array, count: Array) -> Array:
    """Return the log evidence of `count` values of this mean power, if their variance is free."""
    fitted = _raised(power, count)
    return -count * (power / fitted + np.log(fitted)) - np.log1p(count) / 2


def _raised(power: Array, count: Array) -> Array:
    """Believe a deficit less the fewer values show it: one alone is often near zero by chance."""
    return np.maximum(power, np.minimum(power ** ((count - 1).clip(0) / count), 1))


def inverse_wishart(values: Array, count: Array) -> Array:
    """Return the log evidence for each strength of a prior whose mean is the identity.

    `values`, (n_cells, size), are the eigenvalues of the scatter of `count` vectors, (n_cells, 1).
    """
    size = values.shape[1]
    counts, which = np.unique(count.ravel(), return_inverse=True)
    degrees = _STRENGTHS[:, None] + np.arange(1, size + 1)
    gammas = (special.gammaln(degrees + counts[:, None, None]) - special.gammaln(degrees)).sum(-1)
    spread = np.log1p((count * values)[:, None] / _STRENGTHS[:, None]).sum(axis=-1)
    return gammas[which] - count * size * np.log(_STRENGTHS) - (count + _STRENGTHS + size) * spread


def posterior_of(scatter: Array, count: Array) -> Posterior:
    """Weigh the hypotheses, given a `scatter` (n_cells, size, size) of `count` values."""
    size = scatter.shape[-1]
    count = count[:, None]
    powers = diagonal(scatter)
    scale = powers.mean(axis=1, keepdims=True)
    right = -count * size * scale
    common = _fitted_scale(scale, count * size)

    # The whole matrix: the prior is centred on that common factor. Among many channels, a cell's
    # unequal weights would pass for structure, unless it counts for no more than their sum.
    fewer = np.maximum(count * (1 - size / (count + size) / 3), 1)
    by_strength = inverse_wishart(np.linalg.eigvalsh(scatter).clip(0) / scale, fewer)
    whole = special.logsumexp(by_strength, axis=1, keepdims=True) - np.log(len(_STRENGTHS))
    whole *= count / fewer
    whole -= count * size * np.log(scale) + np.log1p(count * size) / 2
    shares = fewer / (fewer + _STRENGTHS)
    kept = (special.softmax(by_strength, axis=1) * shares).sum(axis=1, keepdims=True)

    # A few: about one channel and one pair are expected. Each channel counts its best partner,
    # whose coherence has a flat prior, and each pair is met from both ends.
    same = -count * powers
    other = _fitted_scale(powers, count) - np.log(size)
    coherence = squared_modulus(scatter) / outer(powers)
    np.einsum("...ii->...i", coherence)[...] = 0
    pair = -(count - 1) * np.log1p(-coherence.max(axis=2).clip(0, 1 - _LOADING))
    pair -= np.log(count * size**2)
    # Down a cliff the level comes first, or the narrow cells that it needs would invent relations.
    is_deep = scale < _DEEP
    whole = np.where(is_deep, -np.inf, whole)
    pair = np.where(is_deep, -np.inf, pair)
    few = np.logaddexp(same, other) + np.logaddexp(0, pair) / 2 - np.log1p(1 / size)
    changed = special.expit(other - same)
    paired = special.expit(pair)

    evidences = np.hstack([right, common, whole, few.sum(axis=1, keepdims=True)]) + _LOG_PRIOR
    return Posterior(
        count,
        special.logsumexp(evidences - right, axis=1),
        special.softmax(evidences, axis=1),
        kept,
        1 - (1 - changed) * (1 - paired),
        paired,
    )
