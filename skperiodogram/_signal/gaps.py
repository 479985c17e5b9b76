"""Missing samples, inferred from an autoregression that is fitted to the samples that exist."""

import numpy as np
from scipy import signal, sparse
from scipy.sparse import linalg

from .._typing import Array
from .autoregression import burg, max_order
from .lines import search_tones
from .regression import fit_sinusoids
from .whitening import whiten

# Filling with the mean converges quickly but understates the noise; random draws then restore it.
_MEAN_ROUNDS = 6
_DRAW_ROUNDS = 8
# Deviance that each coefficient must gain, as in AIC.
_ORDER_COST = 2.0
# Draws are seeded: the same signal always gives the same spectrum.
_SEED = 0
# Deviance that each tone must gain to be carried across the gaps: far beyond any noise peak.
_TONE_COST = 40.0
_TONE_SEARCH_RATE = 1e-3
# Bounds the dense fit of the tones, in samples times tones.
_TONE_BUDGET = 2**21
_MIN_LENGTH_FOR_TONES = 64


def _innovation_filters(x: Array, n_observed: int) -> Array:
    """Return one row for each order up to the best: the filter giving innovations of variance 1."""
    reflections, log_errors = burg(x, max_order(n_observed))
    order = int(np.argmin(n_observed * log_errors + _ORDER_COST * np.arange(len(log_errors))))
    filters = np.zeros((order + 1, order + 1), dtype=x.dtype)
    filters[:, 0] = 1
    for index in range(1, order + 1):
        previous = filters[index - 1, : index + 1]
        filters[index, : index + 1] = previous + reflections[index] * previous[::-1].conj()
    power = np.vdot(x, x).real / len(x) + np.finfo(float).tiny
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
    adjoint = effect.conj().T
    normal = (adjoint @ effect).tocsc()
    return linalg.spsolve(normal, adjoint @ (noise - innovations), permc_spec="NATURAL")


def fill_gaps(x: Array, observed: Array, *, draw: bool) -> Array:
    """Return one signal with its gaps filled, by stochastic EM if `draw`, else by their mean."""
    missing, present = np.flatnonzero(~observed), np.flatnonzero(observed)
    known, rng = np.where(observed, x, 0), np.random.default_rng(_SEED)
    filled = known.copy()
    if not missing.size or not known.any():
        return filled
    filled[missing] = np.interp(missing, present, x[present])
    for index in range(_MEAN_ROUNDS + _DRAW_ROUNDS * draw):
        noise: Array | float = 0.0
        if index >= _MEAN_ROUNDS:
            noise = rng.standard_normal(len(x))
            if np.iscomplexobj(x):
                noise = (noise + 1j * rng.standard_normal(len(x))) / np.sqrt(2)
        filters = _innovation_filters(filled, len(present))
        filled[missing] = conditional_fill(known, missing, filters, noise)
    return filled


def complete(x: Array, observed: Array) -> Array:
    """Return a draw of the whole of a stationary signal, given its `observed` samples.

    An autoregression forgets a tone's phase across a long gap, so tones are carried over apart.
    """
    filled, times = fill_gaps(x, observed, draw=True), np.flatnonzero(observed)
    if len(times) < _MIN_LENGTH_FOR_TONES:
        return filled
    stacked = filled[None, None]
    tones = search_tones(stacked, whiten(stacked), _TONE_SEARCH_RATE)[0]
    strongest = np.argsort(-np.abs(tones.amplitudes[0, 0]))[: tones.used.sum()]
    freqs = tones.freqs[0, strongest[: max(min(_TONE_BUDGET // len(x), len(times) // 16), 1)]]
    if not freqs.size:
        return filled
    periodic = fit_sinusoids(x[times], times, freqs, constant=True).at(np.arange(len(x)))
    rest = fill_gaps(x - periodic, observed, draw=True)
    # A filter's first tap is one over the deviation of its innovations.
    with_tones, without = (
        _innovation_filters(each, len(times))[-1, 0].real for each in (rest, filled)
    )
    gain = 2 * len(times) * np.log(with_tones / without)
    return rest + periodic if gain > _TONE_COST * len(freqs) else filled


def variance_inflation(share: Array) -> Array:
    """Return how much noisier an estimate is when only `share` of its samples was observed.

    The first term is the information lost, the second the noise of the draws.
    """
    return 1 / share + (1 - share) / (1 - (1 - share) ** 2)
