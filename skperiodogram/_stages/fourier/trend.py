"""Removal of a mean, a straight line, or a polynomial drift that dwarfs all else near 0 Hz."""

from functools import lru_cache

import numpy as np

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array

# What is left of a perfect constant or ramp, relative to its size.
_ROUNDING = 4 * np.finfo(float).eps
# Trends up to cubics are weighed against the polynomials of the next degrees,
_DEGREE = 3
_RIVALS = 4
# and kept apart if they have this many times their power, which few random walks do.
_DOMINANCE = 300.0
# The weighing needs no more than the means of this many blocks.
_BLOCKS = 64
# An offset is large if it leaves less than this share of the power.
_LARGE_OFFSET = 1e-6


def detrended(x: Array, observed: Array | None, *, linear: bool) -> Array:
    """Return a copy of `x`, (..., n_times), without its mean, or its straight line if `linear`.

    The fit is to the `observed` samples. A row that is all trend becomes exactly zero.
    """
    n_times = x.shape[-1]
    count = n_times if observed is None else observed.sum(axis=-1, keepdims=True)

    def centred(values: Array) -> Array:
        values = values - np.einsum("...t->...", values)[..., None] / count
        return values if observed is None else np.multiply(values, observed, out=values)

    residual = centred(x)
    whole = energy(x)
    # The second pass removes the rounding error of a large offset.
    if (large := energy(residual) < _LARGE_OFFSET * whole).any():
        residual = np.where(large[..., None], centred(residual), residual)
    if linear:
        time = centred(np.arange(n_times) * (1.0 if observed is None else observed))
        spread = np.maximum((time * time).sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        for _ in range(2):
            residual -= time * ((residual * time).sum(axis=-1, keepdims=True) / spread)
    if linear or large.any():
        residual[energy(residual) <= _ROUNDING**2 * whole] = 0
    return residual


@lru_cache(maxsize=4)
def _orthonormal(count: int) -> Array:
    return np.linalg.qr(_polynomials(count, _DEGREE + _RIVALS))[0]


def _polynomials(count: int, degree: int) -> Array:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)


def _dominant_degree(x: Array, observed: Array | None) -> Array:
    """Return the highest degree that dominates those above it in each repeat, or 0."""
    size = max(x.shape[-1] // _BLOCKS, 1)
    count = x.shape[-1] // size
    highest = _DEGREE + _RIVALS
    if count < 2 * highest:
        return np.zeros(x.shape[:-1], int)

    def blocks(values: Array) -> Array:
        return values[..., : count * size].reshape(*x.shape[:-1], count, size)

    means = blocks(x) @ np.full(size, 1 / size)
    basis = _orthonormal(count)
    enough: Array | bool = True
    if observed is not None:
        whole = blocks(observed).min(axis=-1)
        means = means * whole
        enough = whole.sum(-1) >= 2 * highest
        basis = np.linalg.qr(basis * whole[..., None])[0]
    power = squared_modulus((means[..., None, :] @ basis)[..., 0, :])
    rivals = sum(power[..., 2 + at : 2 + at + _DEGREE] for at in range(_RIVALS)) / _RIVALS
    dominant = power[..., 1 : _DEGREE + 1] > _DOMINANCE * rivals
    return (dominant * np.arange(1, _DEGREE + 1)).max(axis=-1) * enough


def remove_drift(x: Array, observed: Array | None) -> Array:
    """Subtract dominant trends from `x`, (n_signals, n_repeats, n_times), in place.

    Returns their Legendre coefficients, (n_signals, n_repeats, 4).
    """
    degrees = _dominant_degree(x, observed)
    coefficients = np.zeros((*x.shape[:-1], _DEGREE + 1), x.dtype)
    for degree in np.unique(degrees[degrees > 0]):
        at = degrees == degree
        basis = _polynomials(x.shape[-1], degree)
        present = np.ones((1, x.shape[-1])) if observed is None else observed[at]
        gram = np.einsum("rn,nd,ne->rde", present, basis, basis)
        # The second pass removes the rounding of the first.
        for _ in range(2):
            step = np.linalg.solve(gram, (x[at] @ basis)[..., None])[..., 0]
            x[at] -= step @ basis.T * present
            coefficients[at, : degree + 1] += step
    return coefficients
