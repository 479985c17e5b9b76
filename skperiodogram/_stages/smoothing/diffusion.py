"""Step 3 at bandwidths that the row did not choose: linear, but where it plainly differs.

Bins 1, 2, 4... apart exchange a quarter of their difference, up to the bandwidth, which makes a
triangular average. A tone, or a band that disagrees with that average beyond chance, is left out.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy import special

from ..._numerics.bins import Bins
from ..._numerics.fourier import single
from ..._numerics.typing import Array
from ..fourier import Periodograms
from .smooth import Errors

# Hann's taper moves this share of a tone to either side.
_HANN = 1 / 6
# A bin starts to be a tone at a height that noise reaches so seldom, and is one at twice that.
_TONE_CHANCE = 1e-4
# Its height is over the geometric mean of 17 bins.
_AROUND = (1, 1, 2, 4, 8)
# A band starts to be left out once its evidence exceeds the log of the number of such bands by so
# many nats, and is left out in full after so many more.
_MARGIN = 1.0
_RAMP = 2.0
# After the exchange at some span, a mean holds so many independent values for each bin of it.
_VALUES = 2.5
# Keeps a ratio, and its square, within single precision.
_RANGE = 1e15

Exchange = tuple[Array, Array]
"""The shares of its difference that each bin takes from the one a span below, and above."""
Plan = Callable[[Array | slice], Iterable[Exchange]]
"""Gives those of some rows, span by span; they may have one row for all."""


def _pairs(values: Array, span: int, bins: Bins) -> tuple[Array, Array]:
    """Return the lower and the upper one of all pairs that are a `span` apart."""
    padded = bins.pad(values, span)
    return padded[:, :-span], padded[:, span:]


def exchanges(
    bandwidth: Array, bins: Bins, *, shape: Array | None = None, runs: Array | None = None
) -> Iterator[Exchange]:
    """Yield the blur of Hann's taper, then span by span those that reach a `bandwidth` in bins.

    They keep the power if the `shape` is given, and keep apart bins with other labels in `runs`.
    """
    n_steps = np.log2(single(bandwidth - 0.5).clip(1) / 1.5)
    for number in range(-1, min(math.ceil(n_steps.max()), bins.size.bit_length() - 1)):
        span = 2 ** max(number, 0)
        allowed = np.full_like(n_steps, _HANN) if number < 0 else (n_steps - number).clip(0, 1) / 4
        shares = np.minimum(*_pairs(allowed, span, bins))
        if runs is not None:
            shares *= np.equal(*_pairs(runs, span, bins))
        if shape is None:
            yield shares[:, :-span], shares[:, span:]
        else:
            # Scaled so, what one bin gains in power the other loses.
            shares = shares * np.minimum(*_pairs(shape, span, bins))
            yield shares[:, :-span] / shape, shares[:, span:] / shape


def ratio_to(power: Array, shape: Array) -> tuple[Array, Array]:
    """Return `power` over `shape` in single precision, and the column that it was divided by."""
    ratio = np.divide(power, shape, dtype=float)
    scale = np.einsum("rf->r", ratio)[:, None] / _RANGE
    ratio *= 1 / scale
    ratio = single(ratio)
    return ratio.clip(1 / _RANGE, out=ratio), scale


def level_around(ratio: Array, bins: Bins, count: float = 1, weights: Array | None = None) -> Array:
    """Return the local level of `ratio`, a mean of `count` values, in which no bin has much say."""
    level = bins.geometric_blur(ratio, *_AROUND, weights=weights)
    # A geometric mean lies low by this.
    level *= float(count / np.exp(special.digamma(count)))
    return level


def take_tones(
    ratio: Array, level: Array, bins: Bins, count: float = 1, chance: float = _TONE_CHANCE
) -> Array:
    """Take, in place, what stands on the `level` as a tone; that is overwritten too."""
    # The bins beside a tone hold its lobe.
    held = bins.swept(np.maximum, ratio / level, 1, 1)
    held = held * float(count / special.gammainccinv(count, chance))
    held -= 1
    held.clip(0, 1, out=held)
    np.minimum(level, ratio, out=level)
    tones = ratio - level
    tones *= held
    ratio -= tones
    # Rounding may have taken the level along with a strong tone.
    np.maximum(ratio, level, out=ratio)
    return tones


def _leverage_after(leverage: Array, down: Array, up: Array, span: int, bins: Bins) -> Array:
    """Return the variance of the mean, over that of a bin, after one more exchange."""
    own = 1 - down - up
    # The correlation of two means, whose kernels overlap.
    overlap = 4 / 9 if span == 1 else 1 / 4
    below, above = _pairs(leverage, span, bins)
    others = down**2 * below[:, :-span] + up**2 * above[:, span:]
    return own * (own + 2 * overlap * (1 - own)) * leverage + others


def _exchanged(mean: Array, exchange: Exchange, span: int, bins: Bins) -> Array:
    down, up = exchange
    below, above = _pairs(mean, span, bins)
    steps = above - below
    mean = mean + up * steps[:, span:]
    mean -= down * steps[:, :-span]
    return mean


def _diffused(
    mean: Array, plan: Iterable[Exchange], bins: Bins, *, detailed: bool
) -> tuple[Array, dict[int, Array], Array]:
    """Return the average; by span, samples of the narrower means over it; and its leverage."""
    leverage = np.full((1, bins.size), 0.5, np.float32)
    narrower = {}
    for number, (down, up) in enumerate(plan):
        span = 2**number
        if span > 2:
            narrower[span // 2] = mean[:, span // 4 :: span // 2].copy()
        mean = _exchanged(mean, (down, up), span, bins)
        if detailed:
            leverage = _leverage_after(leverage, down, up, span, bins)
    for span, each in narrower.items():
        each /= mean[:, span // 2 :: span]
    return mean, narrower, leverage


def _surplus(ratio: Array, span: int, count: float, bins: Bins) -> Array:
    """Return by how many nats a mean with this `ratio` to the average is beyond chance."""
    evidence = _VALUES * span * count * (ratio - 1 - np.log(ratio))
    return evidence - math.log(bins.size / span) - _MARGIN


@lru_cache(maxsize=256)
def _within_chance(span: int, count: float, bins: Bins) -> tuple[float, float]:
    """Return the two ratios whose `_surplus` is 0."""
    exponent = _surplus(np.ones(1), span, count, bins) / (_VALUES * span * count) - 1
    low, high = -special.lambertw(-np.exp(exponent), [0, -1]).real
    return float(low), float(high)


def _without_bands(
    plan: Iterable[Exchange], ratios: dict[int, Array], count: float, bins: Bins
) -> Iterator[Exchange]:
    """Yield the exchanges, less those of the bands whose `ratios` are beyond chance."""
    free = np.ones((1, bins.size), np.float32)
    for number, (down, up) in enumerate(plan):
        span = 2**number
        both = np.minimum(*_pairs(free, span, bins))
        yield down * both[:, :-span], up * both[:, span:]
        if span in ratios:
            held = (_surplus(ratios[span], span, count, bins) / _RAMP).clip(0, 1)
            held = bins.swept(np.maximum, held, 1, 1)
            free = np.minimum(
                free, 1 - held.take(np.arange(bins.size) // span, axis=1, mode="clip")
            )


def average_about(
    power: Array, bins: Bins, shape: Array, plan: Plan, *, count: float = 1.0, detailed: bool
) -> tuple[Array, Array | None]:
    """Return the average of `power` about a `shape`, and if `detailed`, its leverage.

    Each bin of `power` is a mean of `count` values.
    """
    ratio, scale = ratio_to(power, shape)
    # Blurred as by Hann's taper, each bin is a mean of twice as many, and has no deep nulls.
    steps = iter(plan(slice(None)))
    ratio = _exchanged(ratio, next(steps), 1, bins)
    tones = take_tones(ratio, level_around(ratio, bins, 2 * count), bins, 2 * count)
    mean, ratios, leverage = _diffused(ratio, steps, bins, detailed=detailed)

    # Few rows have such a band, and only those are averaged again.
    differs = np.zeros(len(mean), bool)
    for span, each in ratios.items():
        low, high = _within_chance(span, count, bins)
        differs[np.flatnonzero((each < low) | (each > high)) // each.shape[1]] = True
    if (rows := np.flatnonzero(differs)).size:
        again = _without_bands(
            islice(plan(rows), 1, None),
            {span: each[rows] for span, each in ratios.items()},
            count,
            bins,
        )
        mean[rows], _, own = _diffused(ratio[rows], again, bins, detailed=detailed)
        if detailed:
            leverage = np.broadcast_to(leverage, mean.shape).copy()
            leverage[rows] = own

    mean += tones
    if detailed:
        leverage = leverage + (0.5 - leverage) * (tones / mean)
    mean *= shape
    return mean * scale, leverage if detailed else None


def errors_at(leverage: Array, part: Periodograms, spread: Array | float = 0.0) -> Errors:
    """Return those of an average of the `part` that has this `leverage`."""
    leverage = leverage.clip(1 / part.bins.size, 1)
    return Errors(leverage, part.bursts.at_leverage(leverage) / part.dof, spread)
