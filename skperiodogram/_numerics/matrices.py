"""Stacks of Hermitian matrices, which lie along the last two axes."""

import numpy as np

from .fourier import at_least
from .typing import Array


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...i", matrices).real


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def unit_diagonal(matrices: Array) -> Array:
    return matrices * outer(diagonal(matrices) ** -0.5)


def softmax_by_column(scores: Array) -> Array:
    """Turn log-odds into probabilities, in place. That is far quicker by column than by row."""
    scores -= scores.max(axis=-2, keepdims=True)
    # Subnormal numbers are slow.
    np.exp(at_least(scores, -50), out=scores)
    scores /= scores.sum(axis=-2, keepdims=True)
    return scores
