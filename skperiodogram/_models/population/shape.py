"""A row's departure from its channel's mean: a level, the modes, and the window's fit to the rest.

Whittle's information is the same at every frequency, so one linear smoother serves all the rows.
It is applied to the logs, and then to the data of a step of Fisher's scoring.
"""

import numpy as np

from ..._inference.candidates import Candidates, Choice
from ..._numerics.bins import Bins
from ..._numerics.fourier import single
from ..._numerics.matrices import softmax_by_column
from ..._numerics.typing import Array
from ..._stages.smoothing import LOG_VARIANCE, rung_windows, whole_level

# Prior log odds against a row needing more detail than the others.
_LOG_ODDS = 1.0
# No window keeps quite all, so that the odds of what it leaves stay finite.
_MOST_KEPT = 0.999
# A step starts from the mean of a few bins if that is over so many times the estimate.
_FAR = 2.5
# The log of a fit is low by this times its leverage, while that is small.
_LIFT = 0.65


def by_channel(rows: Array, matrices: Array, channels: Array) -> Array:
    """Multiply each row by its channel's matrix."""
    if len(matrices) == 1:
        return rows @ matrices[0]
    # Each channel's rows are stacked, so that one product serves them all.
    order = np.argsort(channels, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - np.searchsorted(channels[order], channels[order])
    stacked = np.zeros((len(matrices), places.max() + 1, rows.shape[1]), rows.dtype)
    stacked[channels, places] = rows
    return (stacked @ matrices)[channels, places]


class Departures:
    """Fits them on a run of the `whole` bins, given its `modes`, (n_channels, n_modes, n_bins)."""

    def __init__(self, modes: Array, choice: Choice, whole: Bins, n_fft: int) -> None:
        self.bins = bins = Bins(2 * modes.shape[2], False)
        # These lags smooth over as many bins as the whole axis's do.
        lags = np.arange(bins.n_lags) * (whole.n_fft / bins.n_fft)

        def resampled(window: Array) -> Array:
            return np.interp(lags, np.arange(len(window)), window, right=0)

        weights = resampled(whole_level(choice.weights(whole.n_lags, n_fft)))
        # On what that leaves, a row may have none of the ladder's windows, or one.
        own = np.zeros((1, bins.n_lags))
        if choice.is_fitted:
            ladder = rung_windows(Candidates([choice.window], None), whole, n_fft)[2:]
            own = np.vstack([own, *map(resampled, ladder)]).clip(0, _MOST_KEPT)
            own[:, 0] = 0
        self.log_odds = np.log1p(-own).sum(axis=1, keepdims=True) / 2
        self.log_odds[1:] -= _LOG_ODDS + np.log(len(own))

        # The modes answer for what the windows let go. Once rotated, they do so independently.
        coefficients = bins.analyse(modes)
        _, rotation = np.linalg.eigh(coefficients * (1 - weights) @ coefficients.mT)
        coefficients = rotation.mT @ coefficients
        self.modes = single(coefficients * (1 - weights))
        self.squared_modes = bins.synthesise(self.modes.copy()) ** 2
        self.strengths = single((1 - own) @ (self.modes * coefficients).mT)
        self.weights, self.own_windows = single(weights), single(own)
        self.gains = single(own / (1 - weights).clip(1 - _MOST_KEPT) / 2)
        self.leverages = single(1 - ((1 - own) * (1 - weights)).mean(axis=1, keepdims=True))

    def _own_shares(self, left: Array, noise: Array) -> Array:
        """Return the probability, for each row, of each further window on what is `left`."""
        scores = self.gains @ (left * left).T / noise.T
        scores += self.log_odds
        return softmax_by_column(scores).T

    def _smoothed(
        self, data: Array, noise: Array, shares: Array, channels: Array
    ) -> tuple[Array, Array]:
        """Return the posterior mean of `data` in white `noise`, and the windows' new `shares`."""
        left = self.bins.analyse(data)
        # The modes do not answer for what a row's own window keeps either.
        scores = by_channel(left * (1 - shares @ self.own_windows), self.modes.mT, channels)
        scores /= by_channel(shares, self.strengths, channels) + noise
        believed = by_channel(scores, self.modes, channels)
        believed += left * self.weights
        left -= believed
        shares = self._own_shares(left, noise)
        left *= shares @ self.own_windows
        return self.bins.synthesise(believed + left), shares

    def __call__(self, ratio: Array, dof: Array, channels: Array) -> tuple[Array, Array]:
        """Return the fit and its leverage; the periodograms' `ratio` to the mean is overwritten."""
        noise = 1 / dof
        # 1. The logs give a start that is never far off. Their mean is low, if it is over many.
        none = np.eye(1, len(self.own_windows), dtype=np.float32).repeat(len(ratio), axis=0)
        start, shares = self._smoothed(np.log(ratio), noise + (LOG_VARIANCE - 1), none, channels)
        start += np.euler_gamma * (1 - shares @ self.leverages)

        # 2. Where a few bins are far above the start, a step from there would overshoot.
        ratio *= np.exp(-start)
        raised = (self.bins.blur(ratio, 1, 1, 2, 2) * (1 / _FAR)).clip(1)
        ratio /= raised
        ratio += start + np.log(raised)
        fit, shares = self._smoothed(ratio - 1, noise, shares, channels)

        precisions = 1 / (by_channel(shares, self.strengths, channels) + noise)
        leverage = shares @ self.leverages + by_channel(precisions, self.squared_modes, channels)
        leverage = leverage.clip(0, 1, out=leverage)
        # A fit that follows its bins in part is too low; one that follows them wholly is not.
        fit += _LIFT * leverage * (1 - leverage)
        return np.exp(fit, out=fit), leverage
