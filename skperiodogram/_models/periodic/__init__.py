"""A period among uneven samples: the coefficients are its harmonics, under a window's prior.

`search` scans a fine grid for peaks, ranks those by marginal likelihood, refines the best, and
weighs them against each other and against noise alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ... import windows
from ..._inference.grids import shape_grid
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from .harmonics import equations, misfit_and_mean, scores, waves
from .noise import Whitened, fit_noise
from .scan import scan

# From a sinusoid, through a sawtooth, to narrow eclipses.
DEFAULT_WINDOWS = (
    windows.Exponential(0.2),
    windows.Sobolev((0, 0, 1)),
    windows.Cauchy(),
    windows.Gaussian(4.0),
    windows.Gaussian(12.0),
)
# The scan has this many points across a peak, and adds up so many harmonics.
OVERSAMPLING = 5
_SCANNED = 3
# Harmonics for ranking the peaks, and for the finalists.
_FIRST_HARMONICS = 5
_HARMONICS = 12
# Given enough samples, narrow eclipses get this many.
_MOST_HARMONICS = 32
# Peaks that are ranked and finalists: fewer if samples times peaks would exceed the budget.
_PEAKS, _FINALISTS, _BUDGET = 60, 8, 400_000
# In robust deviations: of the samples before the search, and of the residuals after it.
_CLIPPING = 3.0
_OUTLYING = 5.0
# Red noise is tried as well once it is this many nats likelier than white.
_RED_ODDS = 3.0
_STEPS = 6
_PLOTTED = 3000
# An outlier's variance is multiplied by this.
_IGNORED = 1e4


@dataclass(frozen=True)
class Samples:
    times: Array
    """Ascending from 0."""
    y: Array
    errors: Array
    """Variances, relative to their median."""
    groups: Array
    """A row of zeros and ones for each offset."""


@dataclass(frozen=True)
class Rivals:
    """Refined peaks, the likeliest first."""

    freqs: Array
    deviations: Array
    log_mass: Array
    """The log of the evidence, integrated over each peak under the period's prior."""
    window: int
    coefficients: Array
    """These two are the first's."""


@dataclass(frozen=True)
class Found:
    rivals: Rivals
    window: windows.WindowPrior
    offsets: Array
    residuals: Array
    is_outlier: Array
    log_odds: float
    """Of any period in the range against noise alone."""
    null: float
    curve: tuple[Array, Array]
    """Some frequencies, and the scan's log likelihood ratio around each."""


def _robust_deviation(values: Array) -> float:
    return float(np.median(np.abs(values)) / special.ndtri(0.75))


def _centred(samples: Samples) -> Array:
    medians = [np.median(samples.y[each > 0]) for each in samples.groups]
    return samples.y - medians @ samples.groups


def _clipped(samples: Samples) -> Array:
    """Return the samples about each group's median, without wild values."""
    y = _centred(samples)
    limit = _CLIPPING * max(_robust_deviation(y), np.quantile(np.abs(y), 0.9) / 2)
    return y.clip(-limit, limit) if limit else y


def _peaks(
    times: Array, data: Whitened, low: float, high: float, count: int
) -> tuple[Array, tuple[Array, Array]]:
    """Return the best peaks of one harmonic and of several, and a curve to draw."""
    step = min(1 / (OVERSAMPLING * times[-1]), (high - low) / 8)
    first, last = int(np.ceil(low / step)), int(high / step) + 1
    weighted = data.noise.weigh(data.y)
    power = squared_modulus(scan(times, weighted, step, _SCANNED * last))
    if data.noise.red:
        # The weights leave less at low frequencies, as the noise's spectrum says.
        rates = 2 * np.pi * data.noise.memory * step * np.arange(len(power), dtype=np.float32)
        density = 2 * data.noise.red * data.noise.memory * len(times) / times[-1] / (1 + rates**2)
        power *= 1 + np.minimum(
            density / (np.median(data.noise.variances) + 1e-3 * data.noise.red), len(times)
        )
    power /= weighted @ weighted + 1e-30
    found, one = [], power[first:last]
    several = np.sum([power[k * first :: k][: len(one)] for k in range(1, _SCANNED + 1)], axis=0)
    for curve in (one, several):
        padded = np.concatenate([curve[1:2], curve, curve[-2:-1]])
        tops = np.flatnonzero((curve >= padded[:-2]) & (curve >= padded[2:]))
        tops = tops[np.argpartition(-curve[tops], min(count // 2, len(tops) - 1))[: count // 2]]
        left, middle, right = (padded[tops + shift] for shift in range(3))
        found.append(
            step * (first + tops + (right - left) / (4 * middle - 2 * left - 2 * right + 1e-30))
        )
    starts = (
        np.unique(np.geomspace(first, last, _PLOTTED, endpoint=False).astype(int).clip(first))
        - first
    )
    return np.concatenate(found), (step * (first + starts), np.maximum.reduceat(one, starts))


def _distinct(freqs: Array, span: float, low: float, high: float) -> Array:
    """Return the indices of those in the range, without any that repeats an earlier one's peak."""
    repeats = np.tril(np.abs(freqs[:, None] - freqs) * span < 0.2, -1).any(axis=1)
    return np.flatnonzero(~repeats & (freqs >= low) & (freqs <= high))


def _refined(
    times: Array, data: Whitened, freqs: Array, shape: Array, low: float, high: float
) -> tuple[Array, Array]:
    """Move each frequency to the bottom of its misfit; return it and its standard deviation."""
    variances = scores(data, *equations(times, data, freqs, len(shape)), shape).variances
    step = np.full(len(freqs), 0.08 / times[-1])
    for _ in range(_STEPS):
        trials = (freqs + np.outer([-1, 0, 1], step)).ravel()
        misfits = misfit_and_mean(
            data, *equations(times, data, trials, len(shape)), np.tile(variances, (3, 1))
        )[0]
        left, middle, right = misfits.reshape(3, -1)
        bend = np.maximum(left + right - 2 * middle, 1e-9 * middle)
        shift = np.clip((left - right) / (2 * bend), -2, 2)
        freqs, deviations = (
            (freqs + shift * step).clip(low, high),
            step * np.sqrt(2 * middle / data.degrees / bend),
        )
        if (np.abs(shift * step) < deviations / 3).all():
            break
        step = step * np.clip(np.abs(shift), 0.1, 2) / 2
    return freqs, np.minimum(deviations, 0.5 / times[-1])


def _rivals(
    times: Array, data: Whitened, peaks: Array, shapes: Array, low: float, high: float
) -> Rivals:
    """Rank the peaks; then weigh the best, their halves and their doubles under every window."""
    usual, span = np.median(shapes, axis=0), times[-1]
    ranks = scores(
        data,
        *equations(times, data, peaks, min(_FIRST_HARMONICS, len(usual))),
        usual[:_FIRST_HARMONICS],
    ).evidence
    best = peaks[np.argsort(np.log(peaks) - ranks)]
    best = best[
        _distinct(best, span, low, high)[: max(min(_FINALISTS, _BUDGET // len(times) // 2), 2)]
    ]
    freqs = np.r_[best, best[:2] / 2, 2 * best[0]]
    freqs, deviations = _refined(
        times, data, freqs[_distinct(freqs, span, low, high)], usual, low, high
    )
    keep = _distinct(freqs, span, low, high)
    freqs, deviations = freqs[keep], deviations[keep]
    grams, rights = equations(times, data, freqs, len(usual))
    each = [scores(data, grams, rights, shape) for shape in shapes]
    evidence = np.array([one.evidence for one in each])
    # The prior is flat in the log of the period.
    shares = np.minimum(np.sqrt(2 * np.pi) * deviations / freqs / np.log(high / low), 1)
    log_mass = np.logaddexp.reduce(evidence) + np.log(shares / len(shapes))
    order = np.argsort(-log_mass)
    window = int(evidence[:, first := order[0]].argmax())
    # The winner's own window says best where it is, and how surely.
    freqs[[first]], deviations[[first]] = _refined(
        times, data, freqs[[first]], shapes[window], low, high
    )
    grams, rights = equations(times, data, freqs[[first]], len(usual))
    mean = misfit_and_mean(data, grams[0], rights[0], each[window].variances[first])[1]
    return Rivals(freqs[order], deviations[order], log_mass[order], window, mean)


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


def _residuals(samples: Samples, y: Array, rivals: Rivals) -> tuple[Array, Array]:
    """Return the offsets, and what is left of `y` after them and the likeliest period."""
    rest = (
        y
        - rivals.coefficients
        @ waves(samples.times, rivals.freqs[:1], len(rivals.coefficients) // 2)[0]
    )
    weights = samples.groups / (samples.errors + 1)
    offsets = weights @ rest / weights.sum(axis=1)
    return offsets, rest - offsets @ samples.groups


def _outliers(samples: Samples, y: Array, rivals: Rivals) -> Array:
    """Tell which samples are far from the fit to `y`, and alone in that among their phase's."""
    scales = np.sqrt(samples.errors + 1)
    misses = _residuals(samples, samples.y, rivals)[1]
    misses = (misses - np.median(misses)) / scales
    unspent = max(1 - min(len(rivals.coefficients), _HARMONICS) / 2 / len(y), 0.5)
    limit = _OUTLYING * _robust_deviation(_residuals(samples, y, rivals)[1] / scales) / unspent**0.5
    found = np.abs(misses) > limit + 1e-6
    # An eclipse is missed by all its samples alike, in every cycle or in every other one.
    for cycles in (1, 2):
        order = np.argsort(samples.times * rivals.freqs[0] / cycles % 1)
        shares = np.maximum(
            *(np.roll(misses[order], way) * np.sign(misses[order]) for way in (1, -1))
        )
        found[order] &= shares < np.maximum(np.abs(misses[order]) / 4, limit / 2)
    return found


def _weighed(
    samples: Samples, first: Rivals, peaks: Array, shapes: Array, low: float, high: float
) -> tuple[Rivals, Samples]:
    """Weigh the peaks again, without the outliers and in the noise that a `first` fit leaves."""
    clipped = _clipped(samples)
    is_outlier = _outliers(samples, clipped, first)
    y = np.where(is_outlier, clipped, _centred(samples))
    samples = replace(samples, y=y, errors=samples.errors * np.where(is_outlier, _IGNORED, 1))
    white, red, _ = fit_noise(
        samples.times, _residuals(samples, y, first)[1], samples.errors, samples.groups
    )
    is_red = red.evidence > white.evidence + _RED_ODDS
    data = Whitened.of((red if is_red else white).noise, y, samples.groups)
    rivals = _rivals(samples.times, data, np.r_[first.freqs, peaks], shapes, low, high)
    # The noise was chosen among several, which the evidence has yet to pay for.
    return replace(rivals, log_mass=rivals.log_mass - np.log(2) - _RED_ODDS * is_red), samples


def search(
    samples: Samples, priors: Sequence[windows.WindowPrior], low: float, high: float
) -> Found:
    """Search the frequencies from `low` to `high`."""
    times, groups, n_free = samples.times, samples.groups, len(samples.times) - len(samples.groups)
    count = np.clip(n_free // 3, 1, np.clip(n_free // 6, _HARMONICS, _MOST_HARMONICS))
    shaped, shapes = _shapes(priors, int(min(count, max(4 * _BUDGET // len(times), _HARMONICS))))

    # 1. Peaks of the scan, in white noise and, if the samples have any, in red.
    white, red, _ = fit_noise(times, _clipped(samples), samples.errors, groups)
    kinds = [white, red][: 1 + (red.evidence > white.evidence + _RED_ODDS)]
    scans = [
        _peaks(times, each, low, high, max(min(_PEAKS, _BUDGET // len(times)), 6)) for each in kinds
    ]
    peaks = np.concatenate([each[0] for each in scans]).clip(low, high)

    # 2. A first fit in either shows the outliers, and the noise without the signal.
    results: list[tuple[float, Rivals, Samples, float, tuple[Array, Array]]] = []
    for data, (_, curve) in zip(kinds, scans, strict=True):
        first = _rivals(times, data, peaks, shapes, low, high)
        if not any(abs(first.freqs[0] - each[1].freqs[0]) * times[-1] < 0.2 for each in results):
            rivals, cleaned = _weighed(samples, first, peaks, shapes, low, high)
            # 3. Noise alone must explain the same samples.
            null = fit_noise(times, cleaned.y, cleaned.errors, groups)[2]
            results.append(
                (np.logaddexp.reduce(rivals.log_mass) - null, rivals, cleaned, null, curve)
            )
    log_odds, rivals, cleaned, null, curve = max(results, key=lambda each: each[0])
    offsets, residuals = _residuals(cleaned, samples.y, rivals)
    is_outlier = cleaned.errors > samples.errors
    return Found(
        rivals, shaped[rivals.window], offsets, residuals, is_outlier, float(log_odds), null, curve
    )
