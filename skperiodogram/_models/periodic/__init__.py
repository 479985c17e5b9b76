"""A period among uneven samples: the coefficients are its harmonics, under a window's prior.

`search` scans a fine grid for peaks, ranks those by marginal likelihood, and weighs the best
against each other and against noise alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import windows
from ..._inference.grids import shape_grid
from ..._numerics.typing import Array
from .cleaning import cleaned, clipped
from .harmonics import FIRST_STEP, equations, refined, scores, signal_of
from .hypotheses import evidence_of_noise, judged
from .noise import Noise, Samples, Whitened, fit_noise
from .rivals import HOPELESS, evidence_of_drift, log_masses, raced, ranked, relatives, split
from .scan import distinct, peaks

# From a sinusoid, through a sawtooth, to narrow eclipses.
DEFAULT_WINDOWS = (
    windows.Exponential(0.2),
    windows.Exponential(0.8),
    windows.Sobolev((0, 0, 1)),
    windows.Cauchy(),
    windows.Gaussian(4.0),
    windows.Gaussian(12.0),
)
# Harmonics for ranking the peaks, and for the finalists.
_FIRST_HARMONICS = 5
_HARMONICS = 12
# Given enough samples, narrow eclipses get this many.
_MOST_HARMONICS = 32
# Peaks that are ranked and finalists: fewer if samples times peaks would exceed the budget.
_PEAKS = 600
_FINALISTS = 8
_BUDGET = 400_000
_UNDERRATED = 10.0
# A period with fewer cycles than this must also beat a drift, with so many times its harmonics.
_FEW_CYCLES = 5
_DRIFT_HARMONICS = 3
# The weight of a sample that is about five standard deviations off.
_OUTLYING = 0.25


@dataclass(frozen=True)
class Found:
    freqs: Array
    deviations: Array
    log_odds: Array
    """Of each peak against noise alone, under the period's prior. The likeliest comes first."""
    window: windows.WindowPrior
    coefficients: Array
    offsets: Array
    residuals: Array
    is_outlier: Array
    curve: tuple[Array, Array]
    """Some frequencies, and the scan's log likelihood ratio around each."""


def _shapes(
    priors: Sequence[windows.WindowPrior], count: int
) -> tuple[list[windows.WindowPrior], Array]:
    shaped = [
        prior._with_shape(shape)
        for prior in priors
        for shape in shape_grid(prior.shape_bounds(count), 0.7)
    ]
    penalties = np.array(
        [each._checked_penalty(np.arange(1.0, count + 1), 4 * count) for each in shaped]
    )
    usable = np.flatnonzero((penalties > 0).all(axis=1) & np.isfinite(penalties[:, 0]))
    if not usable.size:
        raise ValueError("The window must keep the first harmonic, and penalise all. Use another.")
    return [shaped[at] for at in usable], penalties[usable].min(axis=1, keepdims=True) / penalties[
        usable
    ]


def _finalists(
    times: Array, data: Whitened, freqs: Array, shape: Array, band: Array
) -> tuple[Array, Array]:
    """Return the frequencies and deviations of the best peaks."""
    span = times[-1]
    first = shape[:_FIRST_HARMONICS]
    ranks = scores(data, *equations(times, data, freqs, len(first)), first).evidence
    freqs = freqs[np.argsort(np.log(freqs) - ranks)]
    freqs = freqs[
        distinct(freqs, span, *band)[: np.clip(_BUDGET // len(times) // 4, 1, _FINALISTS)]
    ]
    variances = scores(data, *equations(times, data, freqs, len(shape)), shape).variances
    freqs, deviations = refined(
        times, data, freqs, variances, np.full(len(freqs), FIRST_STEP / span)
    )
    return freqs.clip(*band), deviations


def search(given: Samples, priors: Sequence[windows.WindowPrior], low: float, high: float) -> Found:
    """Search the frequencies from `low` to `high`."""
    samples, stand_ins = cleaned(given)
    times = samples.times
    groups = samples.groups
    band = np.array([low, high])
    n_free = len(times) - len(groups)
    ones = np.ones(len(times))
    count = np.clip(n_free // 3, 1, np.clip(n_free // 6, _HARMONICS, _MOST_HARMONICS))
    shaped, shapes = _shapes(priors, int(min(count, max(4 * _BUDGET // len(times), _HARMONICS))))

    # 1. The best peaks of the scan, in white noise and, if the samples have any, in red.
    tame, caution = clipped(samples)
    noises = fit_noise(samples, tame, ones)
    field = []
    starts = [ones, caution][: 1 + (np.ptp(caution) > 0)]
    kinds = [noises.white, noises.red][: 1 + noises.is_red]
    # The signal itself passes for extra scatter, which would silence a few precise samples.
    if np.quantile(noises.white.noise.variances / samples.errors, 0.9) > _UNDERRATED:
        kinds.insert(0, Whitened.of(Noise(times, samples.errors), tame, groups))
    for data in kinds:
        freqs, curve = peaks(times, data, low, high, np.clip(_BUDGET // len(times), 6, _PEAKS))
        found = _finalists(times, data, freqs.clip(*band), np.median(shapes, axis=0), band)
        # A wild sample may be an outlier or an eclipse, so both are tried.
        for weights in starts:
            noise = data.noise.scaled(1 / weights)
            field += [
                judged(samples, noise, weights, freq, deviation, shapes)
                for freq, deviation in zip(*found, strict=True)
            ]

    # 2. Each with the window, the noise and the outliers that suit it.
    field = raced(samples, field, shapes, band)

    # 3. The winner meets its half and its double, and so does a close second.
    masses = log_masses(field[:2], band)
    for at in np.flatnonzero(masses > masses[0] - HOPELESS):
        field += relatives(samples, field[at], shapes, band)
    field += split(samples, field[log_masses(field, band).argmax()], shapes, band)
    best, *_ = field = [field[at] for at in ranked(field, times[-1], band)]

    # 4. Noise alone gets the same care.
    null = max(evidence_of_noise(samples, each) for each in (caution, best.weights))
    if best.freq * times[-1] < _FEW_CYCLES:
        wider = _shapes(DEFAULT_WINDOWS, _DRIFT_HARMONICS * shapes.shape[1])[1]
        null = np.logaddexp(null, evidence_of_drift(samples, best, wider))
    signal = signal_of(times, best.freq, best.coefficients)
    shares = groups * best.weights / (best.noise.variances * best.weights + best.noise.red)
    offsets = shares @ (samples.y - signal) / shares.sum(axis=1)
    freqs, deviations = np.array([(each.freq, each.deviation) for each in field]).T
    return Found(
        freqs,
        deviations,
        log_masses(field, band) - null,
        shaped[best.window],
        best.coefficients,
        offsets,
        given.y - (signal + offsets @ groups)[stand_ins],
        best.weights[stand_ins] < _OUTLYING,
        curve,
    )
