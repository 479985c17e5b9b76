"""What may be chosen, and what was."""

import pickle
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from .._numerics.shrinkage import marginal_variance, window_weights
from .._numerics.typing import Array
from ..windows import Rectangular, WindowPrior


@dataclass(frozen=True)
class Choice:
    """A prior with all its shape parameters set, and its `alpha`."""

    window: WindowPrior
    alpha: float
    on_bound: tuple[str, ...] = ()
    """The fitted parameters whose optimum is at an end of their range."""
    is_fitted: bool = False
    """Whether `alpha` was left to the likelihood, so that a model may choose it again locally."""

    def penalty(self, n_lags: int, n_fft: int) -> Array:
        return self.window._checked_penalty(np.arange(n_lags, dtype=float), n_fft)

    def weights(self, n_lags: int, n_fft: int) -> Array:
        return window_weights(self.penalty(n_lags, n_fft), self.alpha)

    def variance(self, n_lags: int, n_fft: int) -> Array:
        return marginal_variance(self.penalty(n_lags, n_fft), self.alpha)


def no_window() -> Choice:
    """Return the choice that keeps every coefficient whole."""
    return Choice(Rectangular(), 0.0)


def _identity(window: WindowPrior) -> object:
    """Return what is equal only for equal priors, to the last digit."""
    # Only the built-in priors are known to depend on nothing but their parameters.
    return pickle.dumps(window) if type(window).__module__ == WindowPrior.__module__ else object()


class Candidates:
    """Priors to choose among, and the values of `alpha` allowed: None lets it be anything."""

    def __init__(self, windows: Sequence[WindowPrior], alphas: Array | None) -> None:
        # Banks are cached by candidates, so nobody else may hold these priors.
        self.windows = deepcopy(tuple(windows))
        self.alphas = alphas
        self._key = (None if alphas is None else tuple(alphas), *map(_identity, windows))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Candidates) and self._key == other._key

    @property
    def select_alpha(self) -> bool:
        return self.alphas is None or len(self.alphas) > 1


Tuning = Choice | Candidates
"""One window for all rows, or the candidates from which each row picks its own."""
