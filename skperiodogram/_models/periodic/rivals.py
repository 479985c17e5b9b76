"""Periods weighed against each other: aliases, halves and doubles, and what only looks periodic."""

from dataclasses import replace

import numpy as np

from ..._numerics.typing import Array
from .harmonics import FIRST_STEP, equations, misfit_and_mean, refined, scores, signal_of
from .hypotheses import ROUNDS, SETTLED, Hypothesis, improved, judged
from .noise import Samples, Whitened
from .scan import distinct

# A hypothesis is improved while it is within so many nats of the best, plus twice its last gain.
HOPELESS = 8.0
# A drift is a period of so many times the span.
_DRIFT_SPANS = 1.5
# Within so many deviations of a harmonic, a tone is one.
_LOCKED = 4.0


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
    return order[distinct(np.array([field[at].freq for at in order]), span, *band)]


def raced(
    samples: Samples, field: list[Hypothesis], shapes: Array, band: Array
) -> list[Hypothesis]:
    """Improve those that may still win; return the best at each peak, the likeliest first."""
    # At first, a few outliers can be worth this much.
    masses = log_masses(field, band)
    gains = np.full(len(field), HOPELESS)
    for _ in range(ROUNDS):
        may_win = (gains > SETTLED) & (masses + 2 * gains + HOPELESS > masses.max())
        for at in np.flatnonzero(may_win):
            field[at] = improved(samples, field[at], shapes, band)
        new = log_masses(field, band)
        kept = ranked(field, samples.times[-1], band)
        field, masses, gains = [field[at] for at in kept], new[kept], (new - masses)[kept]
    return field


def relatives(samples: Samples, parent: Hypothesis, shapes: Array, band: Array) -> list[Hypothesis]:
    """Weigh half the period and twice the period, starting from the noise that it leaves."""
    found = []
    ones = np.ones(len(parent.weights))
    plain = parent.noise.scaled(parent.weights)
    for ratio in (0.5, 2):
        if band[0] <= (freq := ratio * parent.freq) <= band[1]:
            # What one period calls outliers may be the other's second eclipse.
            starts = [
                judged(samples, noise, weights, freq, ratio * parent.deviation, shapes)
                for noise, weights in ((parent.noise, parent.weights), (plain, ones))
            ]
            found += raced(samples, starts, shapes, band)
    return found


def split(samples: Samples, parent: Hypothesis, shapes: Array, band: Array) -> list[Hypothesis]:
    """Weigh the strongest harmonic as a period of its own, beside one unrelated tone.

    Any two tones are nearly harmonics of some long period, which they do not therefore have.
    """
    times = samples.times
    pairs = parent.coefficients.reshape(-1, 2)
    powers = (pairs**2).sum(axis=1)
    numbers = np.arange(1, len(pairs) + 1)
    main = numbers[powers.argmax()]
    if main == 1 or main * parent.freq > band[1]:
        return []
    other = np.argmax(powers * (numbers % main > 0))
    tone_freq = numbers[[other]] * parent.freq
    start = replace(parent, freq=main * parent.freq, deviation=main * parent.deviation)
    signal = signal_of(times, start.freq, pairs[main - 1])
    for _ in range(2):
        data = Whitened.of(parent.noise, samples.y - signal, samples.groups)
        tone = scores(data, *equations(times, data, tone_freq, 1), np.ones(1)).variances
        tone_freq, width = refined(times, data, tone_freq, tone, np.array([FIRST_STEP / times[-1]]))
        system = equations(times, data, tone_freq, 1)
        misfit, mean = misfit_and_mean(data, *system, tone)
        rest = replace(samples, y=samples.y - signal_of(times, tone_freq[0], mean[0]))
        start = judged(rest, start.noise, start.weights, start.freq, start.deviation, shapes)
        start = improved(rest, start, shapes, band)
        signal = signal_of(times, start.freq, start.coefficients)
    if abs(tone_freq - numbers[other] / main * start.freq) < _LOCKED * np.hypot(
        width, numbers[other] / main * start.deviation
    ):
        return []
    # The tone pays for its frequency and for its amplitude.
    price = data.log_likelihood(misfit) - scores(data, *system, np.ones(1)).evidence
    price -= _log_share(width / tone_freq, band)
    return [replace(start, evidence=start.evidence - price[0])]


def evidence_of_drift(samples: Samples, parent: Hypothesis, shapes: Array) -> float:
    """Return the log evidence of a shape that the record is too short to repeat.

    Harmonics would otherwise be credited for any slow wander that the red noise misses.
    """
    freq = 1 / (_DRIFT_SPANS * samples.times[-1])
    start = judged(samples, parent.noise, parent.weights, freq, freq, shapes)
    for _ in range(ROUNDS):
        last = start
        start = improved(samples, start, shapes, np.array([freq, freq]))
        if start.evidence < last.evidence + SETTLED:
            break
    return start.evidence
