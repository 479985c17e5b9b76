"""Distances between an estimated spectrum and the true one.

Each takes the true spectrum first, as scikit-learn's metrics do, and averages over the last axis.
The other axes broadcast. None of them depends on the units.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._numerics.typing import Array

__all__ = ["itakura_saito", "l1_distance", "l2_distance", "symmetric_itakura_saito"]


def _check(truth: ArrayLike, estimate: ArrayLike, *, positive: bool) -> tuple[Array, Array]:
    spectra = {"truth": np.atleast_1d(truth), "estimate": np.atleast_1d(estimate)}
    for name, values in spectra.items():
        if values.dtype.kind not in "iuf" or not values.size:
            raise ValueError(
                f"{name} must hold real PSD values; got shape {values.shape} of {values.dtype}."
            )
        invalid = ~np.isfinite(values) | (values <= 0 if positive else values < 0)
        if invalid.any():
            raise ValueError(
                f"{name} must be finite and {'> 0' if positive else '>= 0'}; got "
                f"{values[invalid][0]}. Pass PSDs, not decibels, and leave such frequencies out."
            )
    first, second = spectra.values()
    if first.shape[-1] != second.shape[-1]:
        raise ValueError(
            f"truth has {first.shape[-1]} frequencies and estimate has {second.shape[-1]}. "
            "Evaluate both on one grid."
        )
    scale = first.max(axis=-1, keepdims=True)
    if not scale.all():
        raise ValueError("truth is zero everywhere, so no distance relative to it exists.")
    return first / scale, second / scale


def l1_distance(truth: ArrayLike, estimate: ArrayLike) -> Any:
    """Return ``sum(|estimate - truth|) / sum(truth)``.

    Examples
    --------
    >>> float(l1_distance([1, 3], [2, 3]))
    0.25
    """
    truth, estimate = _check(truth, estimate, positive=False)
    return np.abs(estimate - truth).sum(axis=-1) / truth.sum(axis=-1)


def l2_distance(truth: ArrayLike, estimate: ArrayLike, *, squared: bool = False) -> Any:
    """Return ``sqrt(sum((estimate - truth) ** 2) / sum(truth ** 2))``, or its square."""
    truth, estimate = _check(truth, estimate, positive=False)
    ratio = ((estimate - truth) ** 2).sum(axis=-1) / (truth**2).sum(axis=-1)
    return ratio if squared else np.sqrt(ratio)


def itakura_saito(truth: ArrayLike, estimate: ArrayLike) -> Any:
    """Return the mean of ``q - log(q) - 1``, where ``q = truth / estimate``."""
    ratio = np.divide(*_check(truth, estimate, positive=True))
    return (ratio - np.log(ratio) - 1).mean(axis=-1)


def symmetric_itakura_saito(truth: ArrayLike, estimate: ArrayLike) -> Any:
    """Return the mean of :func:`itakura_saito` in both directions."""
    ratio = np.divide(*_check(truth, estimate, positive=True))
    return ((ratio + 1 / ratio) / 2 - 1).mean(axis=-1)
