"""A system's response, under a window prior on its lags that is chosen frequency by frequency.

References
----------
Pintelon and Schoukens, "System Identification: A Frequency Domain Approach", for local fits with a
transient term.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from ..._io.blocks import Runner
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from .delays import find_delays
from .echoes import echoed, find_echoes
from .excitation import confounded_variance, explained_share, least_variance, unsettled_variance
from .fit import Fit, fitted
from .records import Records, aligned, impute_gaps, without_pauses
from .rests import Motion, is_running, last_motion, remove_hum, remove_trends

__all__ = ["MAX_INPUTS", "Records", "Responses", "fit_responses"]

# A cell's equations are dense in the inputs.
MAX_INPUTS = 32
_ECHO_ROUNDS = 3


class Responses(NamedTuple):
    """Arrays start with the outputs, and end in the frequencies."""

    response: Array
    """Has an axis for the inputs, like the variance."""
    variance: Array
    coherence: Array


def _summary(fit: Fit, y: Records, motion: Motion | None) -> Responses:
    """No response is known better than the input's power there allows."""
    moments = fit.moments
    x = fit.spectra.leak_free
    variance = np.maximum(moments.variance, least_variance(x, moments.noise, moments.share))
    if fit.spectra.is_cut:
        variance += confounded_variance(fit.spectra, moments.transient)
    # Filled samples hold neither noise nor information.
    seen = y.observed.mean(axis=(1, 2))[:, None]
    variance *= (fit.inflation[:, None] / seen**2)[..., None]
    coherence = explained_share(x, moments.response, moments.noise / seen)
    if motion:
        variance += unsettled_variance(fit.spectra, motion, moments.noise)
    return Responses(moments.response, variance, coherence)


def _with_echoes(y: Records, fit: Fit, motion: Motion | None) -> Iterator[tuple[int, Responses]]:
    """Fit each output that has echoes again, to inputs that have been given the same."""
    for output in range(len(y.values)):
        alone = y.take(slice(output, output + 1))
        own = fit
        at = output
        gain = np.ones(1)
        variance = np.zeros(1)
        for _ in range(_ECHO_ROUNDS):
            if (echoes := find_echoes(own, at)) is None:
                break
            gain = gain * echoes.gain
            variance = variance + echoes.variance
            own = fitted(echoed(fit.spectra, gain), alone, is_cut=fit.spectra.is_cut)
            at = 0
        if own is not fit:
            direct = _summary(own, alone, motion and Motion(motion.values[[output]], motion.share))
            variance = variance * squared_modulus(direct.response)
            variance += direct.variance * squared_modulus(gain)
            yield output, Responses(direct.response * gain, variance, direct.coherence)


def _on_grid(found: Responses, own: Array, cycles: Array) -> Responses:
    """Interpolate from the frequencies of records that were cut; the error counts as variance."""
    if len(own) == len(cycles):
        return found
    inside = cycles.clip(own[0], own[-1])
    response, rougher = (
        interpolate.make_interp_spline(own, found.response, min(degree, len(own) - 1), axis=-1)(
            cycles
        )
        for degree in (5, 2)
    )
    variance, coherence = (
        interpolate.make_interp_spline(own, each, 1, axis=-1)(inside) for each in found[1:]
    )
    return Responses(response, variance + squared_modulus(2 * (response - rougher)), coherence)


def _fit_together(
    x: Records, y: Records, jumps: Array, delay: Array, cycles: Array, is_cut: bool
) -> Responses:
    """Fit outputs that have the same `delay` from each input."""
    inputs, own = aligned(x, y, delay, is_cut=is_cut)
    fit = fitted(inputs.values, own, is_cut=is_cut)
    motion = None if is_cut else last_motion(x.values, y.values, jumps)
    found = _summary(fit, own, motion)
    for output, better in _with_echoes(own, fit, motion):
        for whole, part in zip(found, better, strict=True):
            whole[output] = part[0]
    # Back to the record's frequencies and delays.
    found = _on_grid(found, fit.spectra.bins / fit.spectra.n_times, cycles)
    if delay.any():
        found.response[:] *= np.exp(-2j * np.pi * np.outer(delay, cycles))
    return found


def fit_responses(x: Records, y: Records, cycles: Array, runner: Runner) -> tuple[Responses, Array]:
    """Return the responses at the record's own frequencies, `cycles`, and their rough delays.

    The signals are used up. They have a power of about 1, and zeros in their gaps.
    """
    # 1. Drift and hum go, and gaps get a first filling.
    x, y = without_pauses(x, y)
    jumps, static_gains = remove_trends(x, y)
    impute_gaps(x)
    impute_gaps(y)
    is_cut = static_gains is None and is_running(x.values)
    if not is_cut and static_gains is None:
        remove_hum(x.values, y.values)

    # 2. Outputs with the same delays are fitted together.
    delays = find_delays(x.values, y.values, is_cut=is_cut)
    shape = len(y.values), len(x.values), len(cycles)
    result = Responses(np.empty(shape, complex), np.empty(shape), np.empty(shape[::2]))
    distinct = np.unique(delays, axis=0)
    groups = [np.flatnonzero((delays == delay).all(axis=1)) for delay in distinct]
    tasks = ((x, y.take(at), jumps[at], delays[at[0]], cycles, is_cut) for at in groups)
    for found, outputs in zip(runner.each(_fit_together, tasks, len(groups)), groups, strict=True):
        for whole, part in zip(result, found, strict=True):
            whole[outputs] = part
    if static_gains is not None:
        result.response[:, 0, cycles == 0] = static_gains[:, None]
    return result, delays
