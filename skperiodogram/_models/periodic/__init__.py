"""A period among uneven samples: the coefficients are its harmonics, under a window's prior.

`search` scans a fine grid for peaks, ranks those by marginal likelihood, and weighs the best
against each other and against noise alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ... import windows
from ..._inference.grids import shape_grid
from ..._numerics.typing import Array
from .harmonics import equations, refined, scores, waves
from .hypotheses import ROUNDS, SETTLED, Hypothesis, evidence_of_noise, improved, judged
from .noise import Samples, Whitened, fit_noise
from .scan import distinct, peaks

# From a sinusoid, through a sawtooth, to narrow eclipses.
DEFAULT_WINDOWS = (
    windows.Exponential(0.2),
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
_PEAKS, _FINALISTS, _BUDGET = 600, 8, 400_000
# Until the finalists are weighed, samples are clipped at this many robust deviations.
_CLIPPING = 3.0
# A finalist is improved while it is within so many nats of the best, plus twice its last gain.
_HOPELESS = 8.0
# The weight of a sample that is about five standard deviations off.
_OUTLYING = 0.12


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


def _tamed(samples: Samples) -> tuple[Array, Array]:
    """Return the samples about their groups' medians, clipped; and weights to the same effect."""
    medians = [np.median(samples.y[each > 0]) for each in samples.groups]
    y = samples.y - medians @ samples.groups
    median, high = np.quantile(np.abs(y), [0.5, 0.9])
    limit = _CLIPPING * max(median / special.ndtri(0.75), high / 2) or np.inf
    weights = 1 / np.maximum(np.abs(y) / limit, 1) ** 4
    return y.clip(-limit, limit), weights / weights.mean()


def _finalists(
    times: Array, data: Whitened, freqs: Array, shape: Array, band: Array
) -> tuple[Array, Array]:
    """Return the frequencies and deviations of the best peaks."""
    span, first = times[-1], shape[:_FIRST_HARMONICS]
    ranks = scores(data, *equations(times, data, freqs, len(first)), first).evidence
    freqs = freqs[np.argsort(np.log(freqs) - ranks)]
    freqs = freqs[
        distinct(freqs, span, *band)[: np.clip(_BUDGET // len(times) // 4, 1, _FINALISTS)]
    ]
    variances = scores(data, *equations(times, data, freqs, len(shape)), shape).variances
    freqs, deviations = refined(times, data, freqs, variances, np.full(len(freqs), 0.08 / span))
    return freqs.clip(*band), deviations


def _log_masses(field: list[Hypothesis], band: Array) -> Array:
    """Integrate the evidence over each peak. The prior is flat in the log of the period."""
    evidence, widths = np.array([(each.evidence, each.deviation / each.freq) for each in field]).T
    return evidence + np.log(np.minimum(np.sqrt(2 * np.pi) * widths / np.ptp(np.log(band)), 1))


def _ranked(field: list[Hypothesis], span: float, band: Array) -> Array:
    """Return the index of the best at each peak, the likeliest first."""
    order = np.argsort(-_log_masses(field, band))
    return order[distinct(np.array([field[at].freq for at in order]), span, *band)]


def _raced(
    samples: Samples, field: list[Hypothesis], shapes: Array, band: Array
) -> list[Hypothesis]:
    """Improve those that may still win; return the best at each peak, the likeliest first."""
    # At first, a few outliers can be worth this much.
    masses, gains = _log_masses(field, band), np.full(len(field), _HOPELESS)
    for _ in range(ROUNDS):
        may_win = (gains > SETTLED) & (masses + 2 * gains + _HOPELESS > masses.max())
        for at in np.flatnonzero(may_win):
            field[at] = improved(samples, field[at], shapes, band)
        new, kept = _log_masses(field, band), _ranked(field, samples.times[-1], band)
        field, masses, gains = [field[at] for at in kept], new[kept], (new - masses)[kept]
    return field


def _relatives(
    samples: Samples, parent: Hypothesis, shapes: Array, band: Array
) -> list[Hypothesis]:
    """Weigh half the period and twice the period, starting from the noise that it leaves."""
    found, ones = [], np.ones(len(parent.weights))
    plain = parent.noise.scaled(parent.weights)
    for ratio in (0.5, 2):
        if band[0] <= (freq := ratio * parent.freq) <= band[1]:
            # What one period calls outliers may be the other's second eclipse.
            starts = [
                judged(samples, noise, weights, freq, ratio * parent.deviation, shapes)
                for noise, weights in ((parent.noise, parent.weights), (plain, ones))
            ]
            found += _raced(samples, starts, shapes, band)
    return found


def search(
    samples: Samples, priors: Sequence[windows.WindowPrior], low: float, high: float
) -> Found:
    """Search the frequencies from `low` to `high`."""
    times, groups, band = samples.times, samples.groups, np.array([low, high])
    n_free, ones = len(times) - len(groups), np.ones(len(times))
    count = np.clip(n_free // 3, 1, np.clip(n_free // 6, _HARMONICS, _MOST_HARMONICS))
    shaped, shapes = _shapes(priors, int(min(count, max(4 * _BUDGET // len(times), _HARMONICS))))

    # 1. The best peaks of the scan, in white noise and, if the samples have any, in red.
    clipped, caution = _tamed(samples)
    noises, field = fit_noise(samples, clipped, ones), []
    starts = [ones, caution][: 1 + (np.ptp(caution) > 0)]
    for data in [noises.white, noises.red][: 1 + noises.is_red]:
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
    field = _raced(samples, field, shapes, band)

    # 3. The winner meets its half and its double, and so does a close second.
    masses = _log_masses(field[:2], band)
    for at in np.flatnonzero(masses > masses[0] - _HOPELESS):
        field += _relatives(samples, field[at], shapes, band)
    best, *_ = field = [field[at] for at in _ranked(field, times[-1], band)]

    # 4. Noise alone gets the same care.
    null = max(evidence_of_noise(samples, each) for each in (caution, best.weights))
    rest = samples.y - best.coefficients @ waves(times, np.array([best.freq]), shapes.shape[1])[0]
    shares = groups / (best.noise.variances + best.noise.red)
    offsets = shares @ rest / shares.sum(axis=1)
    freqs, deviations = np.array([(each.freq, each.deviation) for each in field]).T
    return Found(
        freqs,
        deviations,
        _log_masses(field, band) - null,
        shaped[best.window],
        best.coefficients,
        offsets,
        rest - offsets @ groups,
        best.weights < _OUTLYING,
        curve,
    )
