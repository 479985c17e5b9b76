"""Step 3: a positive weighted average of the record's own periodogram about the shape."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._numerics.bins import Bins
from ..._numerics.typing import Array
from .choice import Shape
from .ladder import Rung, ladder_of, leverage_and_variance, logistic, mixed

# A band stops the smoothing once its evidence exceeds the log of the number of such bands by this.
_MARGIN = 6.5
# The squared bias that is left, over the square of what the average mended; set by coverage.
_UNMENDED = 0.7
# Keeps the log of a ratio finite.
_FAINTEST = 1e-12


class Average(NamedTuple):
    psd: Array
    leverage: Array | None = None
    """One over the number of bins that were averaged."""
    noise: Array | None = None
    """The variance of a bin, as far as that average can tell."""
    spread: Array | None = None


def _disagreement(ratio: Array, dof: Array, rung: Rung, bins: Bins) -> Array:
    """Return the probability that a band with this mean `ratio` to the shape is beyond chance."""
    evidence = ratio - np.log(ratio)
    evidence -= 1
    evidence *= dof * min(rung.bandwidth, bins.size)
    evidence -= math.log1p(bins.size / rung.width) + _MARGIN
    return logistic(evidence)


def average(
    power: Array, dofs: Sequence[Array], shape: Shape, bins: Bins, *, check: bool, detailed: bool
) -> Average:
    """Average at the bandwidths that the shape has.

    With `check`, the bandwidth stops growing at any band that disagrees with the shape.
    """
    rungs = ladder_of(bins)
    psd = np.exp(shape.log_psd)
    means = [(power / psd).clip(_FAINTEST, 1 / _FAINTEST)]
    passes = []
    shaped = psd
    for finer, rung in pairwise(rungs):
        if check:
            held = _disagreement(means[-1], dofs[finer.number], finer, bins)
            passes.append(1 - held)
            # A peak that a band keeps for itself does not spread into the wider averages.
            power = np.minimum(power, power * passes[-1] + shaped * held)
        power, shaped = rung.from_finer(finer, power, shaped)
        # Shared out again by the same kernel, a ratio of sums gives back exactly the power.
        means.append(rung.mean(rung.mean(power) / rung.mean(shaped)).clip(_FAINTEST, 1 / _FAINTEST))
    correction = mixed(rungs, shape.weights, means, passes)[0]
    psd *= correction
    if not detailed:
        return Average(psd)
    del means
    leverage, variance = leverage_and_variance(rungs, shape.weights, dofs, passes)
    # The average mends only part of the shape's bias, so its size tells of the rest.
    spread = shape.spread + _UNMENDED * np.log(correction).clip(-0.5, 0.5) ** 2
    noise = variance / leverage
    leverage = np.maximum(leverage, shape.leverage).clip(1 / bins.size, 1)
    return Average(psd, leverage, noise, spread)
