"""From a periodogram to coefficients that are a signal plus white noise of known variance.

Around a pilot ``g`` of the log spectrum, Whittle's likelihood is that of the *working data*
``g + I exp(-g) - 1`` observed in white noise. Its Fourier coefficients are what the windows act on.
From here on single precision is ample: it rounds a log spectrum by a millionth.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._numerics.autoregression import autoregression
from ..._numerics.axis import Axis
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from ..fourier import Noise

# The first pilot of one periodogram is a blur over these spans; less noisy ones need less.
_PILOT_SPANS = (1, 1, 2, 2)
# Range, in nepers below the highest bin, that single precision holds with room to spare.
DEPTH = 60.0


def _taken(record: Any, rows: Array) -> Any:
    arrays = {name: each for name, each in vars(record).items() if isinstance(each, np.ndarray)}
    return replace(record, **{name: each[rows] for name, each in arrays.items()})


@dataclass(frozen=True)
class Baseline:
    """A prior mean of the log spectrum, and the data about it."""

    log_psd: Array
    ratio: Array
    """The periodogram over the baseline."""
    coefficients: Array
    """Those of the working data minus the baseline."""
    order: Array
    """Expected autoregressive order, in shape (n_signals, 1)."""
    leverage: Array | float
    """Parameters per bin that the baseline spends around each frequency."""


@dataclass(frozen=True)
class Cepstrum:
    """A periodogram ready to be smoothed, up to a constant factor."""

    axis: Axis
    log_scale: Array
    """The log of that factor."""
    noise: Noise
    broad_noise: Array
    """That of a wide average, in shape (n_signals, 1)."""
    n_repeats: int
    lag_noise: Array
    noise_variance: Array
    baselines: list[Baseline]
    """The flat one, then the autoregressive one if asked for."""

    @property
    def precision(self) -> Array:
        """Independent exponential variables in each bin of a wide average."""
        return 1 / self.broad_noise

    def take(self, rows: Array) -> "Cepstrum":
        if len(rows) == len(self.log_scale):
            return self
        return replace(
            _taken(self, rows),
            noise=self.noise.take(rows),
            baselines=[_taken(each, rows) for each in self.baselines],
        )

    def power(self, baseline: Baseline) -> Array:
        """Return the squared coefficients, in units of their noise."""
        return squared_modulus(baseline.coefficients) / self.noise_variance


def cepstrum(
    axis: Axis, periodogram: Array, noise: Noise, n_repeats: int, *, prewhiten: bool
) -> Cepstrum:
    """Prepare a `periodogram`, (n_signals, n_bins), the mean of `n_repeats`, for smoothing.

    `prewhiten` adds an autoregression to the flat baseline.
    """
    broad_noise = noise.broad(axis)
    top = periodogram.max(axis=1, keepdims=True) + np.finfo(float).tiny
    periodogram = np.maximum(periodogram / top, np.exp(-DEPTH))
    # The pilot follows steep slopes through the autoregression, even when that is no baseline.
    taps, order = autoregression(axis, periodogram, 1 / broad_noise)
    gain = axis.power_at_centres(taps)
    flat, gain, order = (values.astype(np.float32) for values in (periodogram, gain, order))
    # Centring the logarithms keeps their rounding small.
    level = (flat * gain).mean(axis=1, keepdims=True)
    flat /= level
    whitened = flat * gain
    log_psd = -np.log(gain)

    spans = _PILOT_SPANS[: 4 if n_repeats < 3 else 2 if n_repeats < 8 else 0]
    pilot = axis.blur(whitened, *spans) if spans else whitened
    # The pilot's own noise biases the working data low, and adds as much to their variance.
    excess = 0.5 * 0.75 ** (len(spans) // 2) / 2 ** (len(spans) // 2) * noise.finest
    residual = axis.analyse(np.log(pilot) + whitened / pilot + (excess - 1))

    lag_noise = noise.by_lag(axis.n_lags)
    shape = axis.analyse(log_psd)
    zero = np.zeros_like(order)
    baselines = [Baseline(zero, flat, residual + shape, zero, 0.0)]
    if prewhiten:
        # An all-pole fit spends its parameters in proportion to its group delay.
        leverage = axis.synthesise(shape * np.arange(axis.n_lags, dtype=np.float32))
        leverage += order
        leverage /= axis.n_lags
        baselines.append(Baseline(log_psd, whitened, residual, order, leverage))
    log_scale = np.log(top * level)
    return Cepstrum(
        axis,
        log_scale,
        noise,
        broad_noise,
        n_repeats,
        lag_noise,
        (1 + excess) * lag_noise,
        baselines,
    )
