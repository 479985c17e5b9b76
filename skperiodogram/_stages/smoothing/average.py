"""Step 3: a positive weighted average of the record's own periodogram about the shape."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._numerics.bins import Bins
from ..._numerics.typing import Array
from .choice import Shape
from .ladder import Rung, ladder_of, logistic, mixed

# A band stops the smoothing once its evidence exceeds the log of the number of such bands by this.
_MARGIN = 6.5
# Keeps the log of a ratio finite.
_FAINTEST = 1e-12


def _disagreement(ratio: Array, dof: Array, rung: Rung, bins: Bins) -> Array:
    """Return the probability that a band with this mean `ratio` to the shape is beyond chance."""
    evidence = ratio - np.log(ratio)
    evidence -= 1
    # However heavy the taper, a band holds one whole value.
    evidence *= (dof * min(rung.bandwidth, bins.size)).clip(1)
    evidence -= math.log1p(bins.size / rung.width) + _MARGIN
    return logistic(evidence)


def average(
    power: Array, dofs: Sequence[Array], shape: Shape, bins: Bins, *, check: bool
) -> tuple[Array, list[Array]]:
    """Return the mean of `power` over the shape, at the shape's bandwidths.

    With `check`, the bandwidth stops growing at any band that disagrees with the shape. How far
    each rung let the wider ones pass is then returned too.
    """
    rungs = ladder_of(bins)
    shaped = np.exp(shape.log_psd)
    means = [(power / shaped).clip(_FAINTEST, 1 / _FAINTEST)]
    passes = []
    for finer, rung in pairwise(rungs):
        if check:
            held = _disagreement(means[-1], dofs[finer.number], finer, bins)
            passes.append(1 - held)
            # A peak that a band keeps for itself does not spread into the wider averages.
            power = np.minimum(power, power * passes[-1] + shaped * held)
        power, shaped = rung.from_finer(finer, power, shaped)
        # Shared out again by the same kernel, a ratio of sums gives back exactly the power.
        ratio = rung.mean(rung.mean(power) / rung.mean(shaped))
        means.append(ratio.clip(_FAINTEST, 1 / _FAINTEST))
    return mixed(rungs, shape.weights, means, passes)[0], passes
