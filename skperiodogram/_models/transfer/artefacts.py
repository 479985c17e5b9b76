"""Artefacts in a test. A hit is a spike too, so only what the other side does not share is one."""

import numpy as np
from scipy import fft, ndimage

from ..._io.blocks import Runner
from ..._io.grid import Grid
from ..._numerics.fourier import inverse, squared_modulus, transform
from ..._numerics.typing import Array
from ..._stages.artefacts import find_artefacts
from . import Responses, fit_responses
from .records import Records

# A loud stretch of the residual is an artefact if it has this share of the predicted power there.
# Any less may be the fit's own error, which is largest where the output is.
_UNEXPLAINED = 0.25
# Unrelated signals seldom have this much coherence, summed over the bins.
_CHANCE = 10.0


def _without(records: Records, flagged: Array) -> Records:
    """Return a copy with these samples missing, and with the mean of the others taken out."""
    observed = records.observed & ~flagged
    count = observed.sum(axis=-1, keepdims=True).clip(1)
    means = (records.values * observed).sum(axis=-1, keepdims=True) / count
    return Records((records.values - means) * observed, observed)


def _fit(x: Records, y: Records, grid: Grid, runner: Runner) -> Responses:
    copies = (Records(each.values.copy(), each.observed) for each in (x, y))
    return fit_responses(next(copies), next(copies), grid.cycles, runner)[0]


def _unexplained(x: Records, y: Records, response: Array, hits: Array, grid: Grid) -> Array:
    """Flag the outputs' stretches that the inputs do not account for, except at the `hits`."""
    response = fft.ifftshift(response, axes=-1) if grid.is_complex else response
    spectra = np.einsum("oif,irf->orf", response, transform(x.values, grid.n_fft))
    predicted = inverse(spectra, grid.n_fft, grid.is_complex)
    residual = (y.values - predicted) * y.observed
    along_time = np.pad([[[1, 1, 1]]], ((1, 1), (1, 1), (0, 0)))
    alone = (each.reshape(-1, 1, grid.n_fft) for each in (residual, y.observed))
    labels, _ = ndimage.label(find_artefacts(*alone).reshape(residual.shape), along_time)
    left, explained = (
        np.bincount(labels.ravel(), squared_modulus(each).ravel()) for each in (residual, predicted)
    )
    is_artefact = left > _UNEXPLAINED * explained
    is_artefact[0] = is_artefact[labels[:, hits.any(axis=0)]] = False
    return is_artefact[labels]


def without_artefacts(
    x: Records, y: Records, grid: Grid, runner: Runner
) -> tuple[Records, Records]:
    """Return the inputs and the outputs with their artefacts as gaps."""
    fit = _fit(x, y, grid, runner)
    if (flagged := find_artefacts(*x)).any() and (x.values * ~flagged).any(axis=(1, 2)).all():
        # The inputs' loud stretches go only if the outputs are better explained without them.
        inputs = _without(x, flagged)
        outputs = _without(y, find_artefacts(*y))
        other = _fit(inputs, outputs, grid, runner)
        if other.coherence.sum() > max(fit.coherence.sum(), _CHANCE):
            x = inputs
            fit = other
            flagged[:] = False
    return x, _without(y, _unexplained(x, y, fit.response, flagged, grid))
