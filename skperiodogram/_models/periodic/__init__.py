"""A period among uneven samples: the coefficients are its harmonics, under a window's prior.

`search` scans a fine grid for peaks, ranks those by marginal likelihood, and weighs the best
against each other and against noise alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import windows
from ..._numerics.typing import Array
from .basis import Basis, window_shapes
from .cleaning import cleaned, clipped
from .comb import widened
from .harmonics import FIRST_STEP, equations, refined, scores
from .hypotheses import Hypothesis, evidence_of_noise, judged
from .noise import Noise, Samples, Whitened, fit_noise
from .rivals import (
    HOPELESS,
    evidence_of_drift,
    log_masses,
    probabilities,
    raced,
    ranked,
    relatives,
    split,
    without_aliased,
)
from .scan import distinct, peaks
from .wandering import ODDS, wandering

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
# Given enough samples, all get this many; and the best, up to so many if they show.
_MANY_HARMONICS = 32
_MOST_HARMONICS = 256
# Peaks that are ranked and finalists: fewer if samples times peaks would exceed the budget.
_PEAKS = 600
_FINALISTS = 8
_BUDGET = 400_000
_UNDERRATED = 10.0
# So many periods are tried as wandering. Before its noise is fitted, one may fall short of the best
# by so many nats for each sample.
_WANDERERS = 3
_SHORTFALL = 0.3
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
    probabilities: Array
    band: Array
    """The frequencies that were searched."""
    window: windows.WindowPrior
    basis: Basis
    gains: Array
    """The amplitude of each group, over their mean."""
    coefficients: Array
    offsets: Array
    residuals: Array
    is_outlier: Array
    curve: tuple[Array, Array]
    """Some frequencies, and the scan's log likelihood ratio around each."""


def _finalists(basis: Basis, data: Whitened, freqs: Array, band: Array) -> tuple[Array, Array]:
    """Return the frequencies and deviations of the best peaks."""
    times = basis.times
    span = times[-1]
    shape = np.median(basis.shapes, axis=0)
    first = shape[:_FIRST_HARMONICS]
    ranks = scores(data, *equations(basis, data, freqs, len(first)), first).evidence
    freqs = freqs[np.argsort(np.log(freqs) - ranks)]
    freqs = freqs[
        distinct(freqs, span, *band)[: np.clip(_BUDGET // len(times) // 4, 1, _FINALISTS)]
    ]
    variances = scores(data, *equations(basis, data, freqs, len(shape)), shape).variances
    freqs, deviations = refined(
        basis, data, freqs, variances, np.full(len(freqs), FIRST_STEP / span)
    )
    return freqs.clip(*band), deviations


def _wanderers(
    samples: Samples, field: list[Hypothesis], tallest: float, white: Noise, band: Array
) -> list[Hypothesis]:
    """Let the best hypothesis's strongest harmonic wander, and the `tallest` peak of the scan."""
    best = field[0]
    freqs = np.array([best.main_harmonic * best.freq, tallest, *[each.freq for each in field[:2]]])
    kept = distinct(freqs, samples.times[-1] / 5, *band)[:_WANDERERS]
    return [found for freq in freqs[kept] if (found := wandering(samples, best, freq, white))]


def search(
    given: Samples,
    priors: Sequence[windows.WindowPrior],
    low: float,
    high: float,
    highest: float,
    nyquist: float,
) -> Found:
    """Search the frequencies from `low` to `high`, and follow a harmonic up to the `highest`.

    `nyquist` is infinite unless the times are even.
    """
    samples, stand_ins = cleaned(given)
    times = samples.times
    groups = samples.groups
    band = np.array([low, high])
    n_free = len(times) - len(groups)
    ones = np.ones(len(times))
    count = np.clip(n_free // 3, 1, np.clip(n_free // 6, _HARMONICS, _MANY_HARMONICS))
    count = int(min(count, max(4 * _BUDGET // len(times), _HARMONICS)))
    shaped, shapes = window_shapes(priors, count)
    basis = Basis(times, shapes, nyquist=nyquist, windows=shaped)

    # 1. The best peaks of the scan, in white noise and, if the samples have any, in red.
    winsorized, robust = clipped(samples)
    noises = fit_noise(samples, winsorized, ones)
    field = []
    starts = [ones, robust][: 1 + (np.ptp(robust) > 0)]
    kinds = [noises.white, noises.red][: 1 + noises.is_red]
    # The signal itself passes for extra scatter, which would silence a few precise samples.
    if np.quantile(noises.white.noise.variances / samples.errors, 0.9) > _UNDERRATED:
        kinds.insert(0, Whitened.of(Noise(times, samples.errors), winsorized, groups))
    for data in kinds:
        freqs, curve = peaks(times, data, low, high, np.clip(_BUDGET // len(times), 6, _PEAKS))
        found = _finalists(basis, data, freqs.clip(*band), band)
        if not data.noise.red:
            tallest = curve[0][curve[1].argmax()]
        # A wild sample may be an outlier or an eclipse, so both are tried.
        for weights in starts:
            noise = data.noise.scaled(1 / weights)
            field += [
                judged(samples, noise, weights, freq, deviation, basis)
                for freq, deviation in zip(*found, strict=True)
            ]

    # 2. Each with the window, noise and outliers that suit it; the best with more harmonics.
    # Pulses pass for outliers until they have all their harmonics.
    plain = max((each for each in field if each.weights is ones), key=lambda each: each.evidence)
    field = without_aliased(raced(samples, without_aliased(field, times), band), times)
    most = max(min(n_free // 6, _MOST_HARMONICS, 16 * _BUDGET // len(times)), count)
    for parent in [field[0], plain][: len(starts)]:
        if more := widened(samples, parent, priors, band, most):
            field = raced(samples, field + more, band)
    wanderers = _wanderers(samples, field, tallest, noises.white.noise, band)

    # 3. The winner is weighed against its half, its double and its strongest harmonic, and so is
    # a close second.
    if (
        high < (fast := 1.01 * field[0].main_harmonic * field[0].freq)
        and field[0].main_harmonic > 1
    ):
        band[1] = max(min(fast, highest), high)
    masses = log_masses(field[:2], band)
    for at in np.flatnonzero(masses > masses[0] - HOPELESS):
        field += relatives(samples, field[at], band)

    # 4. And against signals whose amplitude and phase wander, and pairs of tones.
    bar = log_masses(field, band).max()
    for each in wanderers:
        if log_masses([each], band)[0] > bar - HOPELESS - _SHORTFALL * len(times):
            field += raced(samples, [each], band)
    field += split(samples, field[log_masses(field, band).argmax()], basis, band, tallest)
    best, *_ = field = [field[at] for at in ranked(field, times[-1], band)]
    if best.freq <= high:
        band[1] = high
        field = [each for each in field if each.freq <= high]

    # 5. Noise alone gets the same care.
    null = max(evidence_of_noise(samples, each) for each in (robust, best.weights))
    if best.freq * times[-1] < _FEW_CYCLES:
        wider = window_shapes(DEFAULT_WINDOWS, _DRIFT_HARMONICS * shapes.shape[1])[1]
        null = np.logaddexp(null, evidence_of_drift(samples, best, wider))
    signal = best.signal
    shares = groups * best.weights / (best.noise.variances * best.weights + best.noise.red)
    offsets = shares @ (samples.y - signal) / shares.sum(axis=1)
    freqs, deviations = np.array([(each.freq, each.deviation) for each in field]).T
    masses = log_masses(field, band)
    gains = ones if best.basis.gains is None else best.basis.gains
    return Found(
        freqs,
        deviations,
        masses - null - np.log1p(ODDS),
        probabilities(samples, field, masses),
        band,
        best.basis.windows[0 if best.basis.width else best.window],
        best.basis,
        gains[groups.argmax(axis=1)],
        best.coefficients,
        offsets,
        given.y - (signal + offsets @ groups)[stand_ins],
        best.weights[stand_ins] < _OUTLYING,
        curve,
    )
