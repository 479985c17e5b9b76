"""The marginal likelihood of a period: the coefficients are its harmonics."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._numerics.typing import Array
from .basis import Basis
from .noise import Whitened

# The first harmonic's variance is tried at these multiples of its noise's.
_RATIOS = np.geomspace(1, 1e10, 24)
# Their prior falls as this power, since faint signals are the commoner.
_LOG_PRIOR = -0.1 * np.log(_RATIOS) - special.logsumexp(-0.1 * np.log(_RATIOS))
_VALUES_AT_ONCE = 2**21
_STEPS = 6
# The first step of a refinement, in cycles over the record.
FIRST_STEP = 0.08
# Fits that leave less than this share of the power are equally good, and the simplest wins.
EXACT = 1e-7


def equations(basis: Basis, data: Whitened, freqs: Array, count: int) -> tuple[Array, Array]:
    """Return the Gram matrices and the right-hand sides, with the offsets taken out."""
    grams = []
    rights = []
    step = _VALUES_AT_ONCE // (count * len(basis.times)) + 1
    for start in range(0, len(freqs), step):
        waves = data.noise.whiten(basis.waves(freqs[start : start + step], count))
        shared = waves @ data.offsets.T
        grams.append(waves @ waves.mT - shared @ shared.mT)
        rights.append(waves @ data.y)
    return np.concatenate(grams), np.concatenate(rights)


def _unit(data: Whitened) -> float:
    """Return about the noise of a fast sinusoid's amplitude."""
    return 2 / float(np.sum(1 / (data.noise.variances + data.noise.red)))


@dataclass(frozen=True)
class Scores:
    """For each of several frequencies, or of several shapes."""

    evidence: Array
    """Its log, averaged over the signal's strength."""
    variances: Array
    """Of the likeliest prior on the coefficients, in units of the noise."""


def scores(data: Whitened, grams: Array, rights: Array, shape: Array) -> Scores:
    """Score every strength of a prior with this `shape` over the harmonics, by one eigenbasis."""
    shape = _unit(data) * shape.repeat(2, axis=-1)
    sizes = np.sqrt(shape)
    values, vectors = np.linalg.eigh(grams * sizes[..., None, :] * sizes[..., None])
    seen = ((rights * sizes)[:, None] @ vectors) ** 2
    gains = 1 + _RATIOS[:, None] * values[:, None].clip(0)  # (n_freqs, n_ratios, n_coefficients)
    total = data.y @ data.y
    misfits = (total - _RATIOS * (seen / gains).sum(axis=2)).clip(0) + EXACT * total
    logs = data.log_likelihood(misfits) - np.log(gains).sum(axis=2) / 2 + _LOG_PRIOR
    top = logs.max(axis=1)
    return Scores(
        top + np.log(np.exp(logs - top[:, None]).sum(axis=1)),
        _RATIOS[logs.argmax(axis=1), None] * shape,
    )


def misfit_and_mean(
    data: Whitened, grams: Array, rights: Array, variances: Array
) -> tuple[Array, Array]:
    """Return the penalised misfits, and the coefficients' posterior means."""
    sizes = np.sqrt(variances)
    system = grams * sizes[..., None] * sizes[..., None, :] + np.eye(grams.shape[-1])
    mean = sizes * np.linalg.solve(system, (sizes * rights)[..., None])[..., 0]
    total = data.y @ data.y
    return (total - np.vecdot(mean, rights)).clip(0) + EXACT * total, mean


def refined(
    basis: Basis, data: Whitened, freqs: Array, variances: Array, step: Array
) -> tuple[Array, Array]:
    """Move each frequency to the bottom of its misfit; return it and its standard deviation."""
    for _ in range(_STEPS):
        trials = (freqs + np.outer([-1, 0, 1], step)).ravel()
        system = equations(basis, data, trials, variances.shape[1] // 2)
        priors = np.tile(variances, (3, 1))
        misfits = misfit_and_mean(data, *system, priors)[0]
        # Where harmonics alias onto each other, detuning buys freedom, which must be paid for.
        costs = np.linalg.slogdet(system[0] * priors[:, None] + np.eye(priors.shape[1]))[1].reshape(
            3, -1
        )
        misfits *= np.exp((costs - costs[1]) / data.degrees).ravel()
        left, middle, right = misfits.reshape(3, -1)
        bend = np.maximum(left + right - 2 * middle, 1e-9 * middle)
        shift = np.clip((left - right) / (2 * bend), -2, 2)
        freqs = freqs + shift * step
        deviations = step * np.sqrt(2 * middle / data.degrees / bend)
        if (np.abs(shift * step) < deviations / 3).all():
            break
        step = step * np.clip(np.abs(shift), 0.1, 2) / 2
    return freqs, np.minimum(deviations, 0.5 / basis.times[-1] + basis.width)
