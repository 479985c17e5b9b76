"""The window on the log spectrum's coefficients: one for all rows, or each row's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ... import windows
from ..._inference.bank import Bank, Fineness, bank_of
from ..._inference.candidates import Candidates, Choice, Tuning
from ..._inference.likelihood import COARSE_GROUPS, Coefficients, Law
from ..._numerics.autoregression import order_cost
from ..._numerics.axis import Axis
from ..._numerics.shrinkage import marginal_variance
from ..._numerics.typing import Array
from .cepstrum import Cepstrum

DEFAULT_WINDOWS = (
    windows.Cauchy(),
    windows.Sobolev((0, 0, 1)),
    windows.Sobolev((0, 0, 0, 0, 1)),
    windows.Exponential(),
)
AUTOMATIC = Candidates(DEFAULT_WINDOWS, None)
# Windows are averaged, so a coarse grid serves, and none need keep every lag whole.
_BANK = Fineness(COARSE_GROUPS, shapes=1, alphas=3, headroom=5)
# For the first window, which only sets the ladder's prior odds or serves as a pilot.
_ROUGH_BANK = Fineness(COARSE_GROUPS, shapes=0.5, alphas=1.5, headroom=5)


def whole_level(weights: Array) -> Array:
    """Keep lag 0 whole: to shrink the overall level would depend on the signal's units."""
    return np.append(1, weights[1:])


@dataclass(frozen=True)
class Windowing:
    """A tuning, laid out over the lags of an axis."""

    tuning: Tuning
    axis: Axis
    n_fft: int

    @property
    def law(self) -> Law:
        return Law(self.axis.is_complex, known_noise=True)

    def take(self, rows: Array) -> "Windowing":
        return self

    def bank(self, *, rough: bool = False) -> Bank:
        return bank_of(self.tuning, self.axis.n_lags, self.n_fft, _ROUGH_BANK if rough else _BANK)

    def log_posterior(self, power: Array, *, rough: bool = False) -> Array:
        """Score squared coefficients (n_signals, n_lags); return (n_signals, n_candidates)."""
        bank = self.bank(rough=rough)
        law = self.law
        at_zero = law.log_likelihood(np.zeros(1), bank.log_det, bank.groups.sizes.sum())
        scores = (bank.groups.sum(power).astype(float) * -law.exponent) @ bank.precision.T
        scores += at_zero + bank.log_prior
        return scores

    def choose(self, power: Array, *, rough: bool = False) -> tuple[Array, Array]:
        """Return each row's window, and a label for `describe`."""
        if isinstance(self.tuning, Choice):
            weights = whole_level(self.tuning.weights(self.axis.n_lags, self.n_fft))
            return weights.astype(np.float32), np.zeros(len(power), int)
        scores = self.log_posterior(power, rough=rough)
        return self.bank(rough=rough).mean_window(scores), scores.argmax(axis=1)

    def describe(self, labels: Array) -> tuple[Any, Any]:
        """Return the prior and the `alpha` that each of `labels` stands for."""
        if isinstance(self.tuning, Choice):
            return self.tuning.window, self.tuning.alpha
        bank = self.bank()
        return bank.windows[bank.shape_index[labels]], bank.alphas[labels]

    def scores(self, coefficients: Coefficients) -> Array:
        """Return each row's log marginal likelihood under its best window."""
        if isinstance(self.tuning, Choice):
            return coefficients.log_likelihood(self.tuning.variance(self.axis.n_lags, self.n_fft))
        bank = self.bank()
        sums, counts = coefficients.grouped(bank.groups)
        shapes, alphas = bank.best(self.law, sums, counts, refine=self.tuning.alphas is None)
        variance = marginal_variance(bank.full_penalties(shapes, self.n_fft), alphas[:, None])
        return coefficients.log_likelihood(variance)


def automatic(axis: Axis) -> Windowing:
    """Return the default windows, for steps that must not depend on the user's."""
    return Windowing(AUTOMATIC, axis, 2 * axis.n_lags)


def scored_power(data: Cepstrum) -> Array:
    """Return the squared coefficients about the baseline that the default windows favour.

    No candidate has a say in this, so all are scored on the same numbers.
    """
    powers = [data.power(baseline) for baseline in data.baselines]
    evidence = [
        special.logsumexp(automatic(data.axis).log_posterior(power), axis=1, keepdims=True)
        - order_cost(baseline.order, data.axis)
        for power, baseline in zip(powers, data.baselines, strict=True)
    ]
    return np.where(evidence[-1] > evidence[0], powers[-1], powers[0])
