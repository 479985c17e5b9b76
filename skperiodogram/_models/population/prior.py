"""From the sums to a prior for each channel's log spectrum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.matrices import outer
from ..._numerics.typing import Array
from .cells import cells_of
from .sums import LOG_NOISE, OUTLINE, Sums

MAX_MODES = 16
_MAX_HINTS = 3
# A hint needs an excess of so many standard errors, and gets this many times that variance.
_SUGGESTIVE = 1.5
_GENEROUS = 1.5
# The prior is trusted from about this many rows.
_FEW_ROWS = 8
# The mean's peaks may be stronger or weaker in a row, by this share. They are what a blur over
# these spans takes away.
_DETAIL_DOUBT = 0.3
BROAD = (1, 1, 2, 2, 4, 4, 8, 8)
# A bin varies alone if it stands out of this many, by this many standard deviations.
_NEIGHBOURHOOD = 33
_SIGMAS = 2.5
# Half of the gap that noise has, and a tone has not.
_STEADY = np.euler_gamma / 2
# A tone is this high, in nepers, and in thresholds: three standard errors of the mean, since a
# false one only leaves a bin unsmoothed. It has less than this share of its height two bins away,
# or at one part in so many of its frequency.
_LOWEST_TONE = 0.15
_TONE_THRESHOLDS = 1.5
_NARROW = 0.25
_TONE_QUALITY = 20
# From this height it is seen through the heavy taper, whose lobe ends so many bins away.
_STRONG_TONE = 3.0
_HEAVY_LOBE = 4
# The stop band sets in between these depths, in nepers, below this quantile of the mean. Its level
# may be this many nepers off that of the pass band.
_STOP_DEPTHS = (3.5, 7.0)
_PASS_QUANTILE = 0.85
_FREE_DEVIATION = 5.0
# A detail of the mean is kept once it has this many times its noise's power.
_CLEAR = 4.0
# The share of a bin's power that a periodogram shows at up to three bins' distance.
_BLUR = np.array([0.006, 0.014, 0.079, 0.802, 0.079, 0.014, 0.006])
_LEAST_LEFT = 0.6


@dataclass(frozen=True)
class Prior:
    """What one channel's rows are like. Functions of frequency are in nepers, on some axis."""

    trust: float
    """From 0 for a single row to 1 for many."""
    level: float
    level_variance: float
    mean: Array
    """Of the spectrum's shape."""
    doubt: Array
    """The variance of that mean."""
    modes: Array
    """One standard deviation of each, in shape (n_modes, n_bins)."""
    hints: Array
    """Like modes, but on weaker grounds: single bumps, and the mean's own detail."""
    outside: Array
    """One more, which frees the stop band. No row has shown it, so it does not excuse a score."""
    lone_variance: Array
    """Of the bins that vary without their neighbours, as under a weak tone."""
    tones: Array
    """The heights of steady tones. A row may lack one, though it then scores low."""

    @classmethod
    def flat(cls, axis: Axis) -> "Prior":
        """Return that of a channel of which nothing is known."""
        zeros = np.zeros(axis.n_bins)
        none = np.zeros((0, axis.n_bins))
        return cls(0, 0, np.inf, zeros, zeros, none, none, zeros, zeros, zeros)

    def moved(self, axis: Axis, target: Axis) -> "Prior":
        """Return it for rows of another length."""
        if axis == target:
            return self
        names = "doubt", "modes", "hints", "outside", "lone_variance", "tones"
        curves: dict[str, Any] = {name: getattr(self, name) for name in names}
        curves["mean"] = np.exp(self.mean)
        # A shorter row sees the mean power of several bins.
        span = 1
        while 2 * span * target.n_lags <= axis.n_lags:
            curves = {k: axis.blur(v, span, span) for k, v in curves.items()}
            span *= 2
        curves = {k: Sampler.from_edges(axis, target.edges).linear(v) for k, v in curves.items()}
        curves["mean"] = np.log(curves["mean"])
        return replace(self, **curves)


def _running_median(values: Array, axis: Axis) -> Array:
    reach = min(_NEIGHBOURHOOD // 2, (axis.n_bins - 1) // 2)
    medians = ndimage.median_filter(axis.pad(values, reach + 1), 2 * reach + 1)
    return medians[reach + 1 : -reach - 1]


def mean_and_lone_variance(
    shape: Array, ratio: Array, n_rows: float, axis: Axis
) -> tuple[Array, Array, Array]:
    """Compare, bin by bin, the log of the mean with the mean of the logs.

    The first is the less noisy, and is right for a steady tone too. A variance `v` between the rows
    puts it ``v / 2`` further above the second than it is in the bins around.
    """
    gap = np.log(ratio) + axis.blur(shape, *OUTLINE) - shape
    gap -= _running_median(gap, axis)
    deviation = _running_median(np.abs(gap), axis) / special.ndtri(0.75)
    threshold = _SIGMAS * np.maximum(deviation, np.sqrt((LOG_NOISE - 1) / n_rows))
    excess = np.maximum(gap - threshold**2 / np.maximum(gap, threshold), 0)
    mean = shape + gap - excess
    # A steady tone has no such gap, and one that comes and goes is narrower than any rhythm.
    height = (mean - _running_median(mean, axis)).clip(0)
    cycles = np.minimum(axis.edges, 1 - axis.edges)
    reach = np.rint(2 * axis.n_lags * cycles / _TONE_QUALITY).clip(2, _NEIGHBOURHOOD // 4)
    reach = np.maximum(reach, _HEAVY_LOBE * (height > _STRONG_TONE)).astype(int)
    bins = np.arange(axis.n_bins)
    feet = height.take([bins - reach, bins + reach], mode="clip").mean(axis=0)
    # The feet of a very strong one are its own side lobes.
    is_narrow = feet < np.maximum(_NARROW * height, height - _STRONG_TONE)
    is_high = height > np.maximum(_LOWEST_TONE, _TONE_THRESHOLDS * threshold)
    is_tone = (gap < -np.maximum(threshold, _STEADY)) | is_narrow & is_high
    return mean, 2 * excess, height * axis.swept(np.logical_or, is_tone, 1, 2, 3)


def _smoothed(mean: Array, noise: float, axis: Axis) -> tuple[Array, Array]:
    """Shrink the mean's details, octave by octave and where they are weak; add its variance."""
    kept = np.zeros_like(mean)
    leverage = np.full_like(mean, 1 / axis.n_bins)
    for span in 2 ** np.arange(axis.n_lags.bit_length() - 1):
        smoother = axis.blur(mean, span, span)
        detail = mean - smoother
        # Each blur leaves about half of the noise that it is given.
        chance = _CLEAR * noise * (3 / 8 if span == 1 else 1 / (7 * span))
        share = (1 - chance / (axis.blur(detail**2, span, span, 2 * span, 2 * span) + 1e-30)).clip(
            0
        )
        kept += share * detail
        leverage += share / (2 * span)
        mean = smoother
    return mean + kept, noise * leverage


def unblurring(mean: Array, axis: Axis) -> Array:
    """Return the factor that undoes a periodogram's blur, which a fit to many inherits whole."""
    psd = np.exp(mean - mean.max(axis=-1, keepdims=True)) + 1e-300
    blurred = sum(share * each for share, each in zip(_BLUR, axis.neighbours(psd, 3), strict=True))
    factor = 2 - blurred / psd
    # Beside a tone there is not the power to move, and the tone would gain what nothing loses.
    return np.where(axis.swept(np.minimum, factor, 1, 2, 3) > _LEAST_LEFT, factor, 1)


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


def _hints(covariance: Array, modes: Array, floor: float, bumps: Array, degrees: float) -> Array:
    """Return the bumps along which the rows vary more than the `modes` and the noise explain.

    A change in one band shows in that band's variance long before it gives an eigenvector.
    """
    found = []
    taken = modes / np.linalg.norm(modes, axis=1, keepdims=True)
    bumps = bumps / (np.linalg.norm(bumps, axis=1, keepdims=True) + 1e-12)
    for _ in range(_MAX_HINTS if len(bumps) else 0):
        rest = bumps - bumps @ taken.T @ taken
        sizes = energy(rest)
        excess = (np.vecdot(rest @ covariance, rest) / floor - sizes) / np.maximum(sizes, 0.5)
        best = excess.argmax()
        if excess[best] < _SUGGESTIVE * math.sqrt(2 / degrees):
            break
        found.append(bumps[best] * math.sqrt(_GENEROUS * floor * excess[best]))
        taken = np.vstack([taken, rest[best] / math.sqrt(sizes[best])])
    return np.reshape(found, (-1, len(covariance)))


def _outside_pass_band(mean: Array, tones: Array, axis: Axis) -> Array:
    """Return a mode that frees the stop band and the lobes of strong tones from the rows' level.

    What is seen there may be all leakage and hum, whose strength says nothing of the pass band.
    """
    stopped = np.interp(np.quantile(mean, _PASS_QUANTILE) - mean, _STOP_DEPTHS, (0, 1))
    outside = np.maximum(stopped, axis.swept(np.logical_or, tones > _STRONG_TONE, 1))
    return _FREE_DEVIATION * (outside - outside.mean())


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

    @cached_property
    def cell_noise(self) -> Array:
        """Each cell's deviation over the usual one. Those under the heavy taper are the noisier."""
        noise, ones = cells_of(self.axis).analyse(
            np.array([self.means.bin_noise, np.ones(self.axis.n_bins)])
        )
        return np.sqrt((noise / ones).clip(0.1))

    def _on_bins(self, directions: Array) -> Array:
        """Go from the cells, in units of their noise, to nepers in the bins."""
        return cells_of(self.axis).synthesise(directions * self.cell_noise) * self.noise**0.5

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
        covariance /= outer(self.cell_noise)
        return covariance / scale, (self.means.lag_power - mean + gap) / scale

    @cached_property
    def own_scatter(self) -> tuple[Array, Array]:
        return self.scatter(self)

    @cached_property
    def modes(self) -> tuple[Array, float]:
        return _modes(self.own_scatter[0], self.degrees)

    def leaves(self, rows: "Moments") -> Array:
        """Return what this mean and these modes leave of `rows` by lag, in units of the noise."""
        covariance, variance = self.own_scatter if rows is self else rows.scatter(self)
        modes, floor = self.modes
        directions = modes / np.linalg.norm(modes, axis=1, keepdims=True)
        seen = directions @ covariance
        # Projecting the modes out takes this much, and the noise along them is given back.
        taken = 2 * seen - seen @ directions.T @ directions - floor * directions
        first, second = (
            self.axis.analyse(cells_of(self.axis).synthesise(each)) for each in (directions, taken)
        )
        variance = variance - (first * second.conj()).real.sum(axis=0)
        # Whittle's likelihood sees that same variance through less noise than the logs do.
        # A deficit says nothing: tapers leave less noise at long lags.
        return 1 + np.maximum(variance - 1, 0) * LOG_NOISE

    @property
    def trust(self) -> float:
        return -math.expm1(-((max(self.n_rows - 1, 0) / _FEW_ROWS) ** 2))

    def prior(self) -> Prior:
        means = self.means
        axis = self.axis
        mean, lone_variance, tones = mean_and_lone_variance(
            means.shape, means.ratio, self.n_rows, axis
        )
        mean, doubt = _smoothed(mean, 1 / self.weight / LOG_NOISE, axis)
        level_variance = max(means.level[1] - means.level[0] ** 2, 0) * self.n_rows / self.degrees
        hints = _hints(self.own_scatter[0], *self.modes, cells_of(axis).bumps, self.degrees)
        detail = _DETAIL_DOUBT * (mean - axis.blur(mean, *BROAD))
        return Prior(
            self.trust,
            means.level[0],
            level_variance + self.noise / axis.n_bins / self.n_rows,
            mean - mean.mean(),
            doubt,
            self._on_bins(self.modes[0]),
            np.vstack([self._on_bins(hints), detail]),
            _outside_pass_band(mean, tones, axis),
            lone_variance,
            tones,
        )
