"""Stacks of Hermitian matrices, which lie along the last two axes."""

import numpy as np

from .typing import Array


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def diagonal(matrices: Array) -> Array:
    return np.einsum("...ii->...i", matrices).real


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def unit_diagonal(matrices: Array) -> Array:
    return matrices * outer(diagonal(matrices) ** -0.5)
