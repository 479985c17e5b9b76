"""Periods weighed against each other: aliases, halves and doubles, and what only looks periodic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import special

from ..._numerics.typing import Array
from .basis import Basis
from .harmonics import FIRST_STEP, equations, misfit_and_mean, refined, scores
from .hypotheses import ROUNDS, SETTLED, Hypothesis, improved, judged, log_likelihoods
from .noise import Samples, Whitened
from .scan import distinct, peaks

# A hypothesis is improved while it is within so many nats of the best, plus twice its last gain.
HOPELESS = 8.0
# A drift is a period of so many times the span.
_DRIFT_SPANS = 1.5
# Within so many deviations of a harmonic, a tone is one.
_LOCKED = 4.0
# Waves whose samples correlate by more than this cannot be told apart.
_ALIKE = 0.8
# Resamplings are seeded: the same samples always give the same probabilities.
_RESAMPLINGS = 2000
_SEED = 0


def _log_share(widths: Array, band: Array) -> Array:
    """Return the log prior of peaks of these relative `widths`, which is flat in the log period."""
    return np.log(np.minimum(np.sqrt(2 * np.pi) * widths / np.ptp(np.log(band)), 1))


def log_masses(field: list[Hypothesis], band: Array) -> Array:
    """Integrate the evidence over each peak."""
    evidence, widths = np.array([(each.evidence, each.deviation / each.freq) for each in field]).T
    return evidence + _log_share(widths, band)


def ranked(field: list[Hypothesis], span: float, band: Array) -> Array:
    """Return the index of the best at each peak, the likeliest first."""
    order = np.argsort(-log_masses(field, band))
    freqs, widths = np.array([(field[at].freq, field[at].basis.width) for at in order]).T
    return order[distinct(freqs, span, band[0], band[1], widths)]


def raced(samples: Samples, field: list[Hypothesis], band: Array) -> list[Hypothesis]:
    """Improve those that may still win; return the best at each peak, the likeliest first."""
    # At first, a few outliers can be worth this much.
    masses = log_masses(field, band)
    gains = np.full(len(field), HOPELESS)
    for _ in range(ROUNDS):
        may_win = (gains > SETTLED) & (masses + 2 * gains + HOPELESS > masses.max())
        for at in np.flatnonzero(may_win):
            field[at] = improved(samples, field[at], band)
        new = log_masses(field, band)
        kept = ranked(field, samples.times[-1], band)
        field, masses, gains = [field[at] for at in kept], new[kept], (new - masses)[kept]
    return field


def without_aliased(field: list[Hypothesis], times: Array) -> list[Hypothesis]:
    """Drop the periods whose strongest harmonic is only an alias of a slower rival's fundamental.

    On even times, a fifth of a period can trace the same samples as the whole.
    """
    numbers = np.array([each.main_harmonic for each in field])
    mains = numbers * [each.freq for each in field]
    waves = np.exp(2j * np.pi * np.outer(mains, times))
    likeness = np.maximum(np.abs(waves @ waves.T), np.abs(waves @ waves.conj().T)) / len(times)
    is_alias = (likeness > _ALIKE) & ((mains[:, None] - mains) * times[-1] > 1) & (numbers == 1)
    return [field[at] for at in np.flatnonzero((numbers == 1) | ~is_alias.any(axis=1))]


def _whole_steps(parent: Hypothesis) -> float:
    """Return the share of its frequency at which even samples of it repeat exactly, or else 1."""
    cycles = parent.freq / (2 * parent.basis.nyquist)
    ratio = Fraction(cycles).limit_denominator(2 * parent.basis.n_waves)
    if not ratio:
        return 1
    slip = abs(ratio / cycles - 1) * parent.freq * parent.basis.times[-1]
    return 1 / ratio.numerator if slip < FIRST_STEP else 1


def relatives(samples: Samples, parent: Hypothesis, band: Array) -> list[Hypothesis]:
    """Weigh half the period, twice it, its strongest harmonic's, and that of its samples."""
    found = []
    ones = np.ones(len(parent.weights))
    plain = parent.noise.scaled(parent.weights)
    for ratio in sorted({0.5, 2, parent.main_harmonic, _whole_steps(parent)} - {1}):
        if band[0] <= (freq := ratio * parent.freq) <= band[1]:
            # What one period calls outliers may be the other's second eclipse.
            starts = [
                judged(samples, noise, weights, freq, ratio * parent.deviation, parent.basis)
                for noise, weights in ((parent.noise, parent.weights), (plain, ones))
            ]
            found += raced(samples, starts, band)
    return found


def _one_tone(
    samples: Samples, y: Array, parent: Hypothesis, basis: Basis, freq: Array
) -> tuple[Array, Array, Array, Array]:
    """Fit a sinusoid near `freq`; return its frequency, deviation, samples, and price in nats."""
    data = Whitened.of(parent.noise, y, samples.groups)
    variances = scores(data, *equations(basis, data, freq, 1), np.ones(1)).variances
    step = np.array([FIRST_STEP / samples.times[-1]])
    freq, deviation = refined(basis, data, freq, variances, step)
    system = equations(basis, data, freq, 1)
    misfit, mean = misfit_and_mean(data, *system, variances)
    price = data.log_likelihood(misfit) - scores(data, *system, np.ones(1)).evidence
    return freq, deviation, basis.signal(freq[0], mean[0]), price


def split(
    samples: Samples, parent: Hypothesis, steady: Basis, band: Array, tallest: float
) -> list[Hypothesis]:
    """Weigh the strongest wave as a period of its own, beside one unrelated tone.

    Any two tones are nearly harmonics of some long period, or sidebands of one that wanders. Where
    the `parent` does not show which they are, the first is the `tallest` peak of the scan.
    """
    number = parent.main_harmonic
    wanders = parent.basis.width > 0
    if number == 1 and not wanders:
        return []
    basis = replace(steady, gains=parent.basis.gains, gains_price=parent.basis.gains_price)
    is_shown = not wanders and number * parent.freq <= band[1]
    main = np.array([number * parent.freq if is_shown else tallest])
    freq, deviation, signal, _ = _one_tone(samples, samples.y, parent, basis, main)
    if is_shown:
        powers = parent.basis.powers(parent.coefficients)
        numbers = np.arange(1, len(powers) + 1)
        tone_freq = numbers[[np.argmax(powers * (numbers % number > 0))]] * parent.freq
    else:
        data = Whitened.of(parent.noise, samples.y - signal, samples.groups)
        tone_freq = peaks(samples.times, data, band[0], band[1], 2)[0][:1]
    ratio = tone_freq / main
    start = replace(parent, freq=freq.clip(*band)[0], deviation=deviation[0])
    for _ in range(3):
        tone_freq, width, tone, price = _one_tone(
            samples, samples.y - signal, parent, basis, tone_freq
        )
        rest = replace(samples, y=samples.y - tone)
        start = judged(rest, start.noise, start.weights, start.freq, start.deviation, basis)
        start = improved(rest, start, band)
        signal = start.signal
    # Unequal eclipses or spots give odd harmonics that are faint, but just where they should be.
    is_locked = abs(tone_freq - ratio * start.freq) < _LOCKED * np.hypot(
        width, ratio * start.deviation
    )
    if is_locked and is_shown and number == 2:
        return []
    # The tone pays for its frequency and for its amplitude.
    price -= _log_share(width / np.abs(tone_freq), band)
    return [replace(start, evidence=start.evidence - price[0], companion=tone)]


def evidence_of_drift(samples: Samples, parent: Hypothesis, shapes: Array) -> float:
    """Return the log evidence of a shape that the record is too short to repeat.

    Harmonics would otherwise be credited for any slow wander that the red noise misses.
    """
    freq = 1 / (_DRIFT_SPANS * samples.times[-1])
    basis = Basis(
        samples.times, shapes, gains=parent.basis.gains, gains_price=parent.basis.gains_price
    )
    start = judged(samples, parent.noise, parent.weights, freq, freq, basis)
    for _ in range(ROUNDS):
        last = start
        start = improved(samples, start, np.array([freq, freq]))
        if start.evidence < last.evidence + SETTLED:
            break
    return start.evidence


def probabilities(samples: Samples, field: list[Hypothesis], masses: Array) -> Array:
    """Return the posterior probabilities, averaged over resamplings of the samples.

    No real signal is quite as the model has it. A few odd samples may then favour an alias by many
    nats, which Bayes's rule alone takes for certainty. The resampled sums are taken as Gaussian.
    """
    near = np.flatnonzero(masses > masses[0] - 8 * HOPELESS)
    logs = np.array([log_likelihoods(samples, field[at]) for at in near])
    logs -= logs[0]
    logs -= logs.mean(axis=1, keepdims=True)
    draws = np.random.default_rng(_SEED).standard_normal((_RESAMPLINGS, len(near)))
    values, vectors = np.linalg.eigh(logs @ logs.T)
    # The symmetric root does not depend on the eigenvectors' signs.
    draws = draws @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    shares = np.zeros(len(field))
    shares[near] = special.softmax(masses[near] + draws, axis=1).mean(axis=0)
    shares = np.minimum.accumulate(shares)
    return shares / shares.sum()
