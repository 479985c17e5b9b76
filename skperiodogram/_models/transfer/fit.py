"""The fit of outputs to inputs that are aligned with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..._numerics.fourier import FAINTEST, squared_modulus
from ..._numerics.typing import Array
from .cells import Moments
from .records import Records, impute_gaps
from .residual import unexplained_cells
from .spectra import Spectra
from .sums import sums_by_width
from .tree import Tree

_MAX_CHECKS = 3
_MAX_REFILLS = 20
# Gaps have settled once a refill moves the response by this share of its variance.
_SETTLED = 0.02
# The inputs are whitened by their power in so many bins.
_LEVEL_BINS = 33
# Their loudness is a mean over so many samples.
_MOMENT = 64


@dataclass(frozen=True)
class Fit:
    spectra: Spectra
    moments: Moments
    residual: Array
    """In shape (n_outputs, n_repeats, n_bins)."""

    @cached_property
    def inflation(self) -> Array:
        """By how much noise that is loud just when the inputs are raises each output's variance."""
        spectra = self.spectra
        inputs, noise = (
            squared_modulus(spectra.in_time(each / (np.sqrt(level) + FAINTEST))).reshape(
                len(each), -1
            )
            for each, level in (
                (spectra.x, ndimage.convolve1d(squared_modulus(spectra.x), np.ones(_LEVEL_BINS))),
                (self.residual, self.moments.noise[:, None].clip(0)),
            )
        )
        loudness = ndimage.uniform_filter1d(inputs.sum(axis=0), _MOMENT)
        return np.maximum(noise @ loudness / (noise.mean(axis=1) * loudness.sum() + FAINTEST), 1)


def _fit_of(spectra: Spectra, tree: Tree) -> Fit:
    moments = tree.moments(len(spectra.bins))
    residual = spectra.y - moments.transient
    for response, x in zip(moments.response.swapaxes(0, 1), spectra.x, strict=True):
        residual -= response[:, None] * x
    return Fit(spectra, moments, residual)


def _posterior(spectra: Spectra) -> Fit:
    """Split cells while that pays, and then wherever the residual still holds a response."""
    tree = Tree(sums_by_width(spectra))
    tree.grow({})
    fit = _fit_of(spectra, tree)
    for _ in range(_MAX_CHECKS):
        if not tree.grow(
            unexplained_cells(spectra.x, fit.residual, fit.moments.noise, list(tree.levels))
        ):
            break
        fit = _fit_of(spectra, tree)
    return fit


def fitted(x: Array, y: Records, *, is_cut: bool) -> Fit:
    """Fit, and fill the outputs' gaps from the fit, in turn: expectation and maximisation.

    After a hit there is no need: the first filling has continued the ringing.
    """
    values = y.values
    fit = _posterior(Spectra.of(x, values, is_cut=is_cut))
    for _ in range(_MAX_REFILLS if is_cut and not y.observed.all() else 0):
        residual = fit.spectra.in_time(fit.residual)
        refilled = residual * y.observed
        impute_gaps(Records(refilled, y.observed))
        values = values + refilled - residual
        before = fit.moments.response
        fit = _posterior(Spectra.of(x, values, is_cut=is_cut))
        change = squared_modulus(fit.moments.response - before) / (fit.moments.variance + FAINTEST)
        if change.mean(axis=-1).max() < _SETTLED:
            break
    return fit
