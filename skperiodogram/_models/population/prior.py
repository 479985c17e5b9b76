"""From the sums to a prior for each channel's log spectrum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import Noise
from ..._stages.smoothing import automatic, cepstrum, smooth
from .cells import cells_of
from .sums import LOG_NOISE, OUTLINE, Sums

MAX_MODES = 16
# The prior is trusted from about this many rows.
_FEW_ROWS = 8
# A bin varies alone if it stands out of this many, by this many standard deviations.
_NEIGHBOURHOOD = 33
_SIGMAS = 2.5


@dataclass(frozen=True)
class Prior:
    """What one channel's rows are like. Functions of frequency are in nepers, on some axis."""

    trust: float
    """From 0 for a single row to 1 for many."""
    level: float
    level_variance: float
    mean: Array
    """Of the background's shape."""
    doubt: Array
    """The variance of that mean."""
    log_gain: Array
    """Of the typical whitening filter."""
    modes: Array
    """One standard deviation of each, in shape (n_modes, n_bins)."""
    lone_variance: Array
    """Of the bins that vary without their neighbours, as where some rows have a weak tone."""
    lines: Array
    line_variance: Array

    def moved(self, axis: Axis, target: Axis) -> "Prior":
        """Return it for rows of another length."""
        if axis == target:
            return self
        names = "doubt", "log_gain", "modes", "lone_variance", "lines", "line_variance"
        curves: dict[str, Any] = {name: getattr(self, name) for name in names}
        curves["mean"] = np.exp(self.mean)
        # A shorter row sees the mean power of several bins.
        while axis.n_lags >= 2 * target.n_lags:
            curves = {k: axis.halve(v) for k, v in curves.items()}
            axis = axis.coarser
        curves = {k: Sampler(axis, target.centres).linear(v) for k, v in curves.items()}
        curves["mean"] = np.log(curves["mean"])
        return replace(self, **curves)


def _running_median(values: Array, axis: Axis) -> Array:
    reach = min(_NEIGHBOURHOOD // 2, (axis.n_bins - 1) // 2)
    medians = ndimage.median_filter(axis.pad(values, reach + 1), 2 * reach + 1)
    return medians[reach + 1 : -reach - 1]


def _mean_and_lone_variance(
    shape: Array, ratio: Array, n_rows: float, axis: Axis
) -> tuple[Array, Array]:
    """Compare, bin by bin, the log of the mean with the mean of the logs.

    The first is the less noisy, and is right for a steady tone too. A variance `v` between the rows
    puts it ``v / 2`` further above the second than it is in the bins around.
    """
    gap = np.log(ratio) + axis.blur(shape, *OUTLINE) - shape
    gap -= _running_median(gap, axis)
    deviation = _running_median(np.abs(gap), axis) / special.ndtri(0.75)
    threshold = _SIGMAS * np.maximum(deviation, np.sqrt((LOG_NOISE - 1) / n_rows))
    excess = np.maximum(gap - threshold**2 / np.maximum(gap, threshold), 0)
    return shape + gap - excess, 2 * excess


def _smoothed(mean: Array, noise: float, axis: Axis) -> tuple[Array, Array]:
    """Smooth the mean as the periodogram of so many repeats; return it and its variance."""
    table = np.full((1, 1, axis.n_bins.bit_length() + 1), noise, np.float32)
    even = Noise(np.array([axis.n_bins]), table, np.zeros((1, 1)))
    data = cepstrum(axis, np.exp(mean[None]), even, max(round(1 / noise), 1), prewhiten=True)
    result = smooth(data, automatic(axis), adaptive=True)
    return (result.log_psd + data.log_scale)[0], result.variance[0].astype(float)


def _modes(covariance: Array, degrees: float) -> tuple[Array, float]:
    """Return the directions that stand out of the noise, and the variance of what does not.

    `covariance` is in units of the noise. Each direction is scaled by the deviation that new rows
    will have along it, which is less than the sample's, whose eigenvectors are partly noise.
    """
    values, vectors = np.linalg.eigh(covariance)
    values, vectors, aspect = values[::-1], vectors[:, ::-1].T, len(values) / degrees
    floors = np.maximum(np.cumsum(values[::-1])[::-1] / np.arange(len(values), 0, -1), 1)
    # Noise alone reaches the edge of Marchenko and Pastur's law.
    count = int(np.argmin(np.r_[(values > floors * (1 + aspect**0.5) ** 2)[:MAX_MODES], False]))
    floor = floors[min(count, len(values) - 1)]
    excess = values[:count] / floor - 1 - aspect
    spikes = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    variances = floor * np.maximum(spikes**2 - aspect, 1e-12) / (spikes + aspect)
    # The sign is arbitrary, so the largest weight is made positive.
    vectors = vectors[:count]
    vectors *= np.sign(vectors[np.arange(count), np.abs(vectors).argmax(axis=1)])[:, None]
    return vectors * np.sqrt(variances)[:, None], floor


class Moments:
    """One channel's sums, as means over its rows."""

    def __init__(self, sums: Sums, channel: int, axis: Axis) -> None:
        self.axis = axis
        self.count = sums.count[channel]
        self.weight = sums.weight[channel]
        self.means = Sums(*(each[channel] / self.weight for each in vars(sums).values()))
        self.n_rows = self.weight / self.means.squared_weight
        self.noise = self.means.count
        self.degrees = max(self.n_rows - 1, 1e-3)

    def scatter(self, other: "Moments") -> tuple[Array, Array]:
        """Return the covariance in the cells and the variance by lag, about the mean of `other`.

        Both are in units of the noise, and allow for the error of that mean.
        """
        shapes = np.array([self.means.shape, self.means.shape - other.means.shape])
        mean, gap = cells_of(self.axis).analyse(shapes)
        covariance = self.means.products - np.outer(mean, mean) + np.outer(gap, gap)
        mean, gap = squared_modulus(self.axis.analyse(shapes))
        scale = self.degrees / self.n_rows if other is self else 1 + 1 / other.n_rows
        scale *= self.noise
        return covariance / scale, (self.means.lag_power - mean + gap) / scale

    @cached_property
    def modes(self) -> tuple[Array, float]:
        return _modes(self.scatter(self)[0], self.degrees)

    def leaves(self, rows: "Moments") -> Array:
        """Return what this mean and these modes leave of `rows` by lag, in units of the noise."""
        covariance, variance = rows.scatter(self)
        modes, floor = self.modes
        directions = modes / np.linalg.norm(modes, axis=1, keepdims=True)
        seen = directions @ covariance
        # Projecting the modes out takes this much, and the noise along them is given back.
        taken = 2 * seen - seen @ directions.T @ directions - floor * directions
        first, second = (
            self.axis.analyse(cells_of(self.axis).synthesise(each)) for each in (directions, taken)
        )
        variance -= (first * second.conj()).real.sum(axis=0)
        # Whittle's likelihood sees that same variance through less noise than the logs do.
        return 1 + (variance - 1) * LOG_NOISE

    @property
    def trust(self) -> float:
        return -math.expm1(-((max(self.n_rows - 1, 0) / _FEW_ROWS) ** 2))

    def prior(self) -> Prior:
        means = self.means
        axis = self.axis
        mean, lone_variance = _mean_and_lone_variance(means.shape, means.ratio, self.n_rows, axis)
        mean, doubt = _smoothed(mean, 1 / self.weight / LOG_NOISE, axis)
        level_variance = max(means.level[1] - means.level[0] ** 2, 0) * self.n_rows / self.degrees
        return Prior(
            self.trust,
            means.level[0],
            level_variance + self.noise / axis.n_bins / self.n_rows,
            mean - mean.mean(),
            doubt,
            means.log_gain,
            cells_of(axis).synthesise(self.modes[0]) * self.noise**0.5,
            lone_variance,
            means.lines[0],
            np.maximum(means.lines[1] - means.lines[0] ** 2, 0),
        )
