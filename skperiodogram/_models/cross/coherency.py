"""The coherency matrix: the coefficients are those of the log of the spectral matrix.

About a pilot that whitens the channels, the matrix periodogram minus the identity is what the
pilot lacks, in white noise. Shrinking that and multiplying it in is a step of Fisher's scoring. A
product of such steps is positive definite, and treats all channels alike.
"""

import numpy as np
from scipy import ndimage

from ..._numerics.circle import Circle, adjoint, matrix_power
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.runs import typical_run
from ..._numerics.typing import Array
from .delays import advanced, find_delays
from .innovations import innovations_of
from .shrinkage import Octave, octaves_of, shrunk

_MIN_SAMPLES = 32
_SAMPLES_PER_CHANNEL = 8
_SHORTEST_RUN = 8
_MAX_STEPS = 12
# A hole is filled from this many times its width on either side.
_AROUND = 3
# No step lowers a direction's power by more than this factor.
_DEEPEST = 0.2
# Steps end once their power is below this share of the estimate's variance.
_TOLERANCE = 0.02
# The noise of successive steps adds up, to at most this many times that of one.
_MOST_NOISE = 2.0


def _filled(seen: Array, usable: Array) -> Array:
    """Give each hole, in place, the mean of the bins around it."""
    known = np.flatnonzero(usable)
    for (hole,) in ndimage.find_objects(ndimage.label(~usable)[0]) if known.size else ():
        at = known.searchsorted(hole.start)
        reach = _AROUND * (hole.stop - hole.start)
        seen[hole] = seen[known[max(at - reach, 0) : at + reach]].mean(axis=0)
    return seen


def _scored(
    whitening: Array,
    periodogram: Array,
    usable: Array,
    n_repeats: int,
    circle: Circle,
    octaves: list[Octave],
) -> tuple[Array, Array]:
    """Improve a pilot until it leaves only noise; also return each whitened element's variance."""
    identity = np.eye(periodogram.shape[1])
    rows, columns = np.triu_indices(periodogram.shape[1])
    spent = [np.zeros((len(each.grid.cycles), len(each.noise))) for each in octaves]
    for _ in range(_MAX_STEPS):
        seen = _filled(whitening @ periodogram @ adjoint(whitening), usable)
        step, weights = shrunk(seen, n_repeats, circle, octaves)
        whitening = matrix_power(identity + step, -0.5, _DEEPEST) @ whitening
        for total, new, octave in zip(spent, weights, octaves, strict=True):
            np.minimum(total + new * octave.variance, _MOST_NOISE * octave.variance, out=total)
        if squared_modulus(step).mean() < _TOLERANCE * sum(each.mean() for each in spent):
            break
    variance = np.empty(periodogram.shape)
    variance[:, rows, columns] = variance[:, columns, rows] = octaves[0].variance + sum(
        circle.resampled(each, octave.grid) for each, octave in zip(spent, octaves, strict=True)
    )
    return whitening, variance


def _minimum_phase(powers: Array, circle: Circle) -> Array:
    """Return the phase of the causal, stable filters that have these power gains."""
    causal = (circle.lags > 0) & (2 * circle.lags < circle.size)
    return circle.to_freqs(circle.to_lags(np.log(powers)) * causal[:, None]).imag


def _check_overlap(shared: Array, n_channels: int) -> None:
    needed = max(_MIN_SAMPLES, _SAMPLES_PER_CHANNEL * n_channels)
    run = typical_run(shared).max()
    if shared.sum() < needed or run < _SHORTEST_RUN:
        raise ValueError(
            f"The {n_channels} channels have {shared.sum()} samples at the same times, in runs of "
            f"about {run:.0f}. That needs {needed} samples, in runs of {_SHORTEST_RUN}. Use fewer "
            "channels, drop those with many gaps, or pool epochs with average=True."
        )


def coherency_of(
    x: Array, observed: Array, background: Array, usable: Array
) -> tuple[Array, Array]:
    """Return ``E[X_i conj(X_j)]`` with a unit diagonal, and the variance of its Fisher transform.

    `x` and `observed` have the shape (n_channels, n_repeats, n_times). The channels' `background`
    spectra are (n_freqs, n_channels), and `usable` tells which frequencies are free of lines.
    """
    circle = Circle(x.shape[-1], np.iscomplexobj(x))
    size, n_repeats, _ = x.shape
    _check_overlap(observed.min(axis=0), size)
    delays = find_delays(x, observed)
    _check_overlap(shared := advanced(observed, delays).min(axis=0), size)
    white = innovations_of(advanced(x, delays) * shared, shared, circle)
    transform = circle.to_freqs(np.moveaxis(white.values, -1, 0))
    periodogram = transform @ adjoint(transform)
    colouring = np.linalg.inv(white.response)

    # The first pilot has no coherence. Its spectra are the autoregression's, times one factor that
    # follows the channels' own: the noise in those would pass for changes of their relations.
    powers = energy(colouring)
    powers *= np.exp(np.log(background / powers).mean(axis=1, keepdims=True))
    # A resonance turns the phase as it raises the power, so the pilot does that too.
    turns = _minimum_phase(energy(colouring), circle)
    pilot = colouring / (np.sqrt(powers) * np.exp(1j * turns))[..., None]
    octaves = octaves_of(np.moveaxis(circle.to_lags(pilot @ transform), 0, -1), circle)
    # The mean has left a hole, as the lines have.
    usable = usable & (circle.cycles != 0)
    whitening, variance = _scored(pilot, periodogram, usable, n_repeats, circle, octaves)
    mixing = colouring @ np.linalg.inv(whitening)
    mixing /= np.linalg.norm(mixing, axis=2, keepdims=True)
    shares = squared_modulus(mixing)
    mixing *= np.exp(-2j * np.pi * np.outer(circle.cycles, delays))[..., None]
    return mixing @ adjoint(mixing), shares @ variance @ shares.mT / 2
