"""Missing samples, inferred from an autoregression that is fitted to the samples that exist."""

import numpy as np
from scipy import fft, ndimage, signal, sparse
from scipy.sparse import linalg

from .autoregression import burg, max_order
from .fourier import energy, squared_modulus
from .regression import Regression, fit_sinusoids
from .runs import count_runs, run_lengths, typical_run
from .typing import Array

# Rounds go on until the log of the innovations' variance shows no trend over this many of them.
_PATIENCE = 5
_MAX_ROUNDS = 200
_PROGRESS = 0.01
# Deviance that each coefficient must gain; above AIC's 2, as filled samples echo the last fit.
_ORDER_COST = 3.0
# Noise at -120 dB keeps the equations of a gap solvable in double precision.
_DITHER = 1e-6
# Up to this many samples times missing ones, dense algebra is the quicker.
_DENSE = 2**16
# Draws are seeded: the same signal always gives the same spectrum.
_SEED = 0
# Deviance that each tone must gain to be carried across the gaps: far beyond any noise peak.
_TONE_COST = 40.0
# A tone is tried when it stands this far above the median of this many surrounding points.
_TONE_HEIGHT = 25.0
_TONE_SURROUNDINGS = 129
_MAX_TONES = 16
# Bounds the dense fit of the tones, in samples times tones.
_TONE_BUDGET = 2**21
_MIN_LENGTH_FOR_TONES = 64
# A gap of up to this many samples is quick to draw, and is drawn well.
_SHORT_GAP = 8
# So many gaps count as few.
_FEW_GAPS = 3
# So do as many as cost this share of the samples.
_CHEAP = 0.2
# Long draws drown a signal unless this share of it was observed.
_LEAST_SEEN = 0.4


def _innovation_filters(x: Array, n_observed: int) -> Array:
    """Return one row for each order up to the best: the filter giving innovations of variance 1."""
    reflections, log_errors = burg(x, max_order(n_observed))
    order = int(np.argmin(n_observed * log_errors + _ORDER_COST * np.arange(len(log_errors))))
    filters = np.zeros((order + 1, order + 1), dtype=x.dtype)
    filters[:, 0] = 1
    for index in range(1, order + 1):
        previous = filters[index - 1, : index + 1]
        filters[index, : index + 1] = previous + reflections[index] * previous[::-1].conj()
    power = energy(x) / len(x) + np.finfo(float).tiny
    return filters / np.sqrt(power * np.exp(log_errors[: order + 1, None]))


def conditional_fill(known: Array, missing: Array, filters: Array, noise: Array | float) -> Array:
    """Return the missing values that bring the innovations closest to `noise`.

    `known` is zero at the indices `missing`. No noise gives the conditional mean, and unit white
    noise an exact draw from the conditional law.
    """
    order, n_times = len(filters) - 1, len(known)
    innovations = signal.lfilter(filters[-1], 1, known)
    innovations[:order] = [filters[t, : t + 1] @ known[t::-1] for t in range(order)]
    lags = np.arange(order + 1)
    times = missing[:, None] + lags
    entries = filters[np.minimum(times, order), lags] * (times < n_times)
    pointers = np.arange(len(missing) + 1) * len(lags)
    effect = sparse.csc_array(
        (entries.ravel(), np.minimum(times, n_times - 1).ravel(), pointers),
        shape=(n_times, len(missing)),
    )
    if n_times * len(missing) <= _DENSE:
        dense = effect.toarray()
        return np.linalg.solve(dense.conj().T @ dense, (noise - innovations) @ dense.conj())
    adjoint = effect.conj().T
    normal = (adjoint @ effect).tocsc()
    return linalg.spsolve(normal, adjoint @ (noise - innovations), permc_spec="NATURAL")


def _fit_through_gaps(x: Array, observed: Array) -> tuple[Array, Array]:
    """Alternate drawing the gaps and fitting the filters, which is stochastic EM; return both."""
    missing, present = np.flatnonzero(~observed), np.flatnonzero(observed)
    known, rng = np.where(observed, x, 0), np.random.default_rng(_SEED)
    filled, history = known.copy(), []
    filled[missing] = np.interp(missing, present, x[present])
    dither = _DITHER * np.sqrt(energy(known) / len(present)) * rng.standard_normal(len(x))
    for _ in range(_MAX_ROUNDS):
        filters = _innovation_filters(filled + dither, len(present))
        noise = rng.standard_normal(len(x))
        if np.iscomplexobj(x):
            noise = (noise + 1j * rng.standard_normal(len(x))) / np.sqrt(2)
        filled[missing] = conditional_fill(known, missing, filters, noise)
        history.append(_sharpness(filters))
        # The variance moves one way until it has converged, and then only wavers.
        span = max(_PATIENCE, len(history) // 3)
        steps = np.diff(history[-span - 1 :])
        if len(steps) == span and abs(steps.sum()) <= max(np.abs(steps).sum() / 4, _PROGRESS):
            break
    return filled, filters


def _sharpness(filters: Array) -> float:
    """Return minus the log of the innovations' variance."""
    return 2 * np.log(filters[-1, 0].real)


def predict_gaps(x: Array, observed: Array) -> Array:
    """Return one signal, zero where it is not `observed`, with its conditional mean there."""
    if not x.any():
        return x
    filled, missing = x.copy(), np.flatnonzero(~observed)
    filled[missing] = conditional_fill(x, missing, _fit_through_gaps(x, observed)[1], 0.0)
    return filled


def _strong_tones(x: Array, times: Array) -> Regression | None:
    """Fit the tones that tower over their surroundings to the samples at `times`, one by one."""
    size, residual = fft.next_fast_len(2 * len(x)), np.zeros_like(x)
    taper = np.sin(np.pi * (times + 0.5) / len(x))
    fit = fit_sinusoids(x[times], times, np.zeros(0), constant=True)
    for _ in range(max(min(_TONE_BUDGET // len(x), len(times) // 16, _MAX_TONES), 1)):
        residual[times] = fit.residual * taper
        power = squared_modulus(fft.fft(residual, size))
        tall = power > _TONE_HEIGHT * ndimage.median_filter(power, _TONE_SURROUNDINGS, mode="wrap")
        # Near 0 Hz, a steep spectrum towers over its surroundings too.
        tall &= np.abs(fft.fftfreq(size)) * size > _TONE_SURROUNDINGS / 8
        if not tall.any():
            break
        freqs = np.append(fit.freqs, np.argmax(power * tall) / size)
        fit = fit_sinusoids(x[times], times, freqs, constant=True)
    return fit if fit.freqs.size else None


def complete(x: Array, observed: Array) -> Array:
    """Return a draw of the whole of a stationary signal, given its `observed` samples.

    An autoregression forgets a tone's phase across a long gap, so tones are carried over apart.
    """
    (filled, filters), times = _fit_through_gaps(x, observed), np.flatnonzero(observed)
    # The dense fit is costly on a long record, where the filter is long enough for short gaps.
    needless = len(x) * _MAX_TONES > _TONE_BUDGET and np.diff(times).max() <= max_order(len(x))
    if needless or len(times) < _MIN_LENGTH_FOR_TONES or (tones := _strong_tones(x, times)) is None:
        return filled
    periodic = tones.at(np.arange(len(x)))
    rest, rest_filters = _fit_through_gaps(x - periodic, observed)
    gain = len(times) * (_sharpness(rest_filters) - _sharpness(filters))
    gain += _ORDER_COST * (len(filters) - len(rest_filters))
    return rest + periodic if gain > _TONE_COST * len(tones.freqs) else filled


def fill_short_gaps(x: Array, observed: Array) -> Array:
    """Draw, in place, the gaps of one signal that are short and many; return what is then present.

    Whitening steps over a gap at the cost of a filter's length, which is cheap if they are few.
    """
    order, lengths = max(max_order(len(x)), 1), run_lengths(~observed)
    few = count_runs(~observed) <= max(_FEW_GAPS, _CHEAP * len(x) / order)
    if few and observed.sum() >= _MIN_LENGTH_FOR_TONES:
        return observed
    # A longer gap is hard to bridge, and is only drawn if the runs are too short to do without.
    present = lengths <= _SHORT_GAP
    if typical_run(present) < 2 * order and observed.mean() >= _LEAST_SEEN:
        present = lengths <= 2 * order
    for (run,) in ndimage.find_objects(ndimage.label(present)[0]):
        if x[run].any() and not observed[run].all():
            x[run] = complete(x[run], observed[run])
    return present


def variance_inflation(share: Array) -> Array:
    """Return how much noisier an estimate is when only `share` of its samples was observed.

    The first term is the information lost, the second the noise of the draws.
    """
    return 1 / share + (1 - share) / (1 - (1 - share) ** 2)
