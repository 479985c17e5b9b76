"""The rows' log spectra under their channels' priors.

Each is the mean, a free level, the modes, what the window keeps, and the bins that vary alone.
Whittle's information is the same at every frequency, so one linear smoother serves all the rows.
It is applied to the logs, and then to the data of a step of Fisher's scoring.
Arrays have the shape (n_channels, n_rows, ...). They are in single precision, but matrix products
are in double, where a row's place hardly moves its rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.fourier import SILENCE, single, squared_modulus
from ..._numerics.typing import Array
from .fidelity import rhythms
from .own_detail import FEW_BINS, OwnWindow, OwnWindows, spikes
from .prior import Prior, unblurring
from .span import Span
from .sums import BINS_IN_OUTLINE, LOG_NOISE, OUTLINE

# The variance of a bin that is its row's own affair. Not even a tone 100 dB high is shrunk by it.
_FREE = 1e4
# Under a tone of this height, in nepers, a row keeps half of its own value. A weak tone in the mean
# may be a stronger one in a few rows.
_HALF_FREE = 0.2
# A step starts from the mean of a few bins if that is over so many times the estimate.
_FAR = 2.5
# The log of a fit is low by this times its leverage, while that is small.
_LIFT = 0.65
# One bin in fifty falls further below those around it than so many nepers.
_DEEPEST_BY_CHANCE = 4.0


def _lone(ratio: Array, variance: Array) -> Array:
    """Return the most probable log gain of single bins, by Newton's method."""
    gain = np.maximum(np.log(ratio), -variance)
    for _ in range(4):
        seen = ratio * np.exp(-gain)
        gain += (variance * (seen - 1) - gain) / (variance * seen + 1)
    return gain


class Smoother:
    """The posterior mean of the level, the modes and the windowed rest, in white noise."""

    def __init__(self, priors: Sequence[Prior], span: Span, weights: Array) -> None:
        """The `priors` and the `weights` are those of the whole axis."""
        self.span = span
        self.axis = axis = span.axis
        self.weights = weights = span.window(weights)
        self.window_share = axis.share(weights).item()
        mean, self.doubt, lone_variance, tones = (
            np.array([getattr(prior, name) for prior in priors])[:, None]
            for name in ("mean", "doubt", "lone_variance", "tones")
        )
        self.whole_mean = single(mean)
        self.mean = span.crop(self.whole_mean)
        self.lone_variance, self.tones = map(span.crop, (lone_variance, tones))
        self.typical = span.crop(single(np.exp(mean) * unblurring(mean, span.whole)))
        self.rhythms = span.crop(rhythms(mean, span.whole))
        self.own_windows = OwnWindows(axis, weights, np.array([prior.trust for prior in priors]))
        stacks = [span.crop(np.vstack([each.modes, each.hints, each.outside])) for each in priors]
        modes = np.zeros((len(priors), max(map(len, stacks)), axis.n_bins))
        for padded, stack in zip(modes, stacks, strict=True):
            padded[: len(stack)] = stack
        # The modes answer for what the window lets go. Once rotated, they do so independently.
        coefficients = axis.analyse(modes)
        gram = axis.sides * ((coefficients * (1 - weights)) @ coefficients.conj().mT).real
        strengths, rotation = np.linalg.eigh(gram)
        self.strengths = np.maximum(strengths, 0)[:, None]
        self.modes = rotation.mT @ coefficients * (1 - weights)  # (n_channels, n_modes, n_lags)
        self._adjoint = axis.sides * self.modes.conj().mT
        self._squared_modes = axis.synthesise(self.modes.copy()) ** 2
        by_lag = axis.sides * squared_modulus(self.modes) / np.maximum(1 - weights, 1e-9)
        self._strengths_by_window = self.own_windows.windows @ by_lag.mT
        self.leverage_by_window = self.own_windows.windows @ (1 - weights) / axis.n_lags

    def __call__(self, coefficients: Array, noise: Array, own: OwnWindow | None = None) -> Array:
        """Smooth; `own` is the share of the rest that the rows' own windows will keep.

        The modes do not answer for that either. It is taken to leave them independent.
        """
        strengths = self.strengths
        left = coefficients
        if own is not None:
            strengths = strengths - own.shares @ self._strengths_by_window
            left = (1 - own.weights) * coefficients
        scores = (left.astype(self._adjoint.dtype) @ self._adjoint).real
        scores /= strengths + noise
        believed = (scores @ self.modes).astype(coefficients.dtype, copy=False)
        believed += self.weights.astype(coefficients.real.dtype) * coefficients
        return believed

    def leverage(self, noise: Array) -> Array:
        leverage = 1 / (self.strengths + noise) @ self._squared_modes
        leverage += self.window_share
        return leverage

    def log_det(self, noise: Array) -> Array:
        """Of the data's covariance over the noise's, the level aside."""
        window = -self.axis.sides * np.log1p(-self.weights[1:].clip(max=1 - 1e-16)).sum()
        return window + np.log1p(self.strengths / noise).sum(axis=-1)


@dataclass(frozen=True)
class Posterior:
    smoother: Smoother
    noise: Array
    data: Array
    """The log periodograms, less the mean."""
    departure: Array
    """What is believed of that, but for the bins that vary alone."""
    working: Array
    """The data of the last step."""
    own: OwnWindow | None
    """The share of what the smoother left that was kept, by lag."""
    lone: Array
    """The flat indices of the bins that vary alone."""
    lone_variance: Array
    tones: Array
    """The heights of the population's tones in those bins."""

    @classmethod
    def of(cls, smoother: Smoother, logs: Array, noise: Array, *, adaptive: bool) -> "Posterior":
        """Fit the span of these log periodograms. If `adaptive`, each keeps detail of its own."""
        axis = smoother.axis
        span = smoother.span
        data = single(logs) - smoother.whole_mean
        # A tone may fill a narrow span, so it is told from the bins around that too.
        outline = span.whole.blur(data, *OUTLINE)
        is_spike = spikes(data - outline, span.whole) if adaptive else np.zeros(data.shape, bool)
        data, outline, is_spike = map(span.crop, (data, outline, is_spike))
        variances = smoother.lone_variance + adaptive * (smoother.tones / _HALF_FREE) ** 2
        lone = np.flatnonzero(is_spike | (variances > 0))
        rows = lone // axis.n_bins
        in_prior = lone - (rows - rows // data.shape[1]) * axis.n_bins
        lone_variance = variances.take(in_prior) + _FREE * is_spike.take(lone)
        lone_variance = single(lone_variance / noise.take(rows))

        def smoothed(
            values: Array, variance: Array, own: OwnWindow | None
        ) -> tuple[Array, OwnWindow | None]:
            coefficients = axis.analyse(values)
            believed = smoother(coefficients, variance, own)
            if adaptive:
                coefficients -= believed
                own = smoother.own_windows(coefficients, variance)
                coefficients *= own.weights
                believed += coefficients
            return axis.synthesise(believed), own

        # 1. The logs give a start that is never far off. Their mean is low, if it is over many.
        working = data + np.float32(np.euler_gamma * (1 - smoother.window_share))
        freed = (data.take(lone) - outline.take(lone)) * lone_variance / (1 + lone_variance)
        working.put(lone, working.take(lone) - freed)
        departure, own = smoothed(working, LOG_NOISE * noise, None)

        # 2. A step of scoring. Where a few bins are far above the start, it would overshoot, so it
        # is taken from near their own mean.
        ratio = data - departure
        np.exp(ratio, out=ratio)
        alone = ratio.take(lone)
        ratio.put(lone, alone * np.exp(-_lone(alone, lone_variance)))
        local = axis.blur(ratio, *FEW_BINS)
        working = np.add(departure, ratio, out=working)
        working -= 1
        far = np.flatnonzero(local > _FAR)
        start = local.take(far) / _FAR
        working.put(far, departure.take(far) + np.log(start) + ratio.take(far) / start - 1)
        departure, own = smoothed(working, noise, own)
        tones = smoother.tones.take(in_prior)
        return cls(smoother, noise, data, departure, working, own, lone, lone_variance, tones)

    @cached_property
    def _gains(self) -> Array:
        return _lone(
            np.exp(self.data.take(self.lone) - self.departure.take(self.lone)), self.lone_variance
        )

    @property
    def _lone_information(self) -> Array:
        """Over that of their prior, which at the most probable gain is just this."""
        return np.maximum(self.lone_variance + self._gains, 0)

    @property
    def log_psd(self) -> Array:
        logs = self.departure + self.smoother.mean
        logs.put(self.lone, logs.take(self.lone) + self._gains)
        return logs

    @property
    def log_fit(self) -> Array:
        """The log of the PSD's estimate over the smoother's `typical` one."""
        # A fit that follows its bins in part is too low; one that follows them wholly is not.
        logs = self.leverage()
        logs *= _LIFT * (1 - logs)
        logs += self.departure
        # A tone may vanish, but leaves no hole.
        gains = np.where(self.tones > 0, np.maximum(self._gains, -self.tones), self._gains)
        logs.put(self.lone, logs.take(self.lone) + gains)
        return logs

    def leverage(self) -> Array:
        """Return the effective parameters per bin."""
        smoother = self.smoother
        leverage = single(smoother.leverage(self.noise))
        if self.own is not None:
            leverage += single(self.own.shares @ smoother.leverage_by_window)[..., None]
        alone = leverage.take(self.lone)
        information = self._lone_information
        leverage.put(self.lone, alone + (1 - alone) * information / (1 + information))
        return leverage

    @property
    def log_evidence(self) -> Array:
        """Laplace's approximation to the log density of each log periodogram, its level aside."""
        logs = self.data + self.smoother.mean - self.log_psd
        # Alike bins make the deviance scatter more, but about the same mean.
        costs = np.exp(logs, dtype=float) - logs - 1 - np.euler_gamma
        costs += self.departure * (self.working - self.departure) / 2
        costs.put(self.lone, costs.take(self.lone) + self._gains**2 / self.lone_variance / 2)
        costs /= self.noise
        costs.put(self.lone, costs.take(self.lone) + np.log1p(self._lone_information) / 2)
        constant = (1 + np.euler_gamma) * logs.shape[-1]
        return -costs.sum(axis=-1) - self.smoother.log_det(self.noise) / 2 - constant

    @property
    def fine_scatter(self) -> Array:
        """The nats that each row's evidence loses, beyond the usual, to scatter from bin to bin.

        That is mostly the luck of its lowest bins, and would bury a change of shape. No window has
        a say in it. Tones are left out, and so is a dip that is deeper than chance.
        """
        smoother = self.smoother
        counted = (smoother.lone_variance == 0) & (smoother.tones == 0)
        total, count = (
            smoother.axis.blur(each, *OUTLINE)
            for each in (np.exp(self.data, dtype=float) * counted, counted * 1.0)
        )
        depths = np.log((total + SILENCE) / (count + SILENCE)) - self.data
        usual = np.euler_gamma - self.noise / (2 * BINS_IN_OUTLINE)
        return ((np.minimum(depths, _DEEPEST_BY_CHANCE) - usual) * counted / self.noise).sum(
            axis=-1
        )
