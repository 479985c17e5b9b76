r"""Window priors.

A prior gives coefficient :math:`n` the variance :math:`r / e_n`. In white noise of variance
:math:`r \alpha`, the posterior mean is the data times the window
:math:`w_n = 1 / (1 + \alpha e_n)`. A shape parameter left at ``None`` is fitted together with
``alpha``.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_random_state

from ._numerics.checks import check_count, check_positive, is_number
from ._numerics.fourier import fourier_sums
from ._numerics.shrinkage import window_weights
from ._numerics.typing import Array

__all__ = [
    "Cauchy",
    "Exponential",
    "Gaussian",
    "Hamming",
    "Hann",
    "InverseCosine",
    "Rectangular",
    "Sobolev",
    "Spline",
    "Taper",
    "Triangular",
    "WindowPrior",
]

# A window this many times wider than the record is flat over it, so the search stops there.
_WIDEST = 8
# Longest half-window asked of SciPy; wider tapers are interpolated from it.
_TAPER_POINTS = 4096


class WindowPrior(BaseEstimator, metaclass=ABCMeta):
    """Base class of the window priors: a subclass only has to define :meth:`penalty`.

    Examples
    --------
    >>> from skperiodogram.windows import WindowPrior
    >>> class Quartic(WindowPrior):
    ...     def __init__(self, width=None):
    ...         self.width = width
    ...
    ...     def penalty(self, n, n_fft):
    ...         return 1 + (n / self.width) ** 4
    >>> Quartic(width=2).posterior_weights(1.0, n_times=3).round(2).tolist()
    [0.5, 0.48, 0.33]
    """

    @abstractmethod
    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return :math:`e_n`, the inverse of the prior variance.

        Parameters
        ----------
        n : ndarray of float
            Whole numbers >= 0, ascending but not always consecutive.
        n_fft : int
            Number of frequencies of the discrete model.

        Returns
        -------
        ndarray
            One value >= 0 for each ``n``: 0 keeps the coefficient and ``inf`` removes it.
        """

    def shape_bounds(self, n_times: int) -> dict[str, tuple[float, float]]:
        """Return the range searched, on a log scale, for each parameter left at ``None``.

        The default suits a width in samples; override it for any other parameter.
        """
        params = self.get_params(deep=False)
        return {name: (1.0, _WIDEST * n_times) for name in params if params[name] is None}

    def posterior_weights(self, alpha: float, n_times: int, n_fft: int | None = None) -> Array:
        """Return the window ``1 / (1 + alpha * e_n)`` for ``n = 0 ... n_times - 1``."""
        alpha = check_positive("alpha", alpha, or_zero=True)
        return window_weights(self._first_penalties(n_times, n_fft), alpha)

    def prior_correlation(
        self, freqs: ArrayLike, n_fft: int = 4096, *, normalize: bool = True
    ) -> Array:
        """Return the prior correlation between amplitudes that are ``freqs`` apart.

        Parameters
        ----------
        freqs : array-like
            Frequency differences, in cycles per sample.
        n_fft : int, default=4096
            Number of terms of the Fourier series, whose coefficients are ``1 / e_|n|``. Terms of
            infinite variance are left out: for ``e_0 = 0`` the result describes the amplitudes
            about their mean.
        normalize : bool, default=True
            Scale to 1 at a difference of 0. ``False`` gives the covariance for ``r = 1``.

        Returns
        -------
        ndarray
            The correlation, in the shape of ``freqs``.
        """
        gaps = np.asarray(freqs, dtype=float)
        values = self._covariance(np.append(gaps, 0.0), check_count("n_fft", n_fft, 2))
        return values[:-1].reshape(gaps.shape) / (values[-1] if normalize else 1.0)

    def sample_prior(
        self,
        n_times: int,
        n_signals: int = 1,
        *,
        alpha: float = 0.0,
        n_fft: int | None = None,
        real: bool = False,
        random_state: Any = None,
    ) -> Array:
        """Draw signals from the prior with ``r = 1``; their FFT is a draw of the amplitudes.

        Parameters
        ----------
        n_times, n_signals : int
            Length and number of the signals.
        alpha : float, default=0.0
            Variance of the white noise added to them.
        n_fft : int, optional
            Number of frequencies of the discrete model; ``n_times`` by default.
        real : bool, default=False
            Draw real signals instead of circular complex ones.
        random_state : int, RandomState or Generator, optional
            Source of the draws.

        Returns
        -------
        ndarray of shape (n_signals, n_times)
            A sample of infinite prior variance is drawn with the largest finite one.
        """
        penalty = self._first_penalties(n_times, n_fft)
        variance = 1 / np.maximum(penalty, penalty.min(where=penalty > 0, initial=np.inf))
        variance += check_positive("alpha", alpha, or_zero=True)
        is_generator = isinstance(random_state, np.random.Generator)
        rng = random_state if is_generator else check_random_state(random_state)
        shape = check_count("n_signals", n_signals), n_times
        draws = rng.standard_normal(shape)
        if not real:
            draws = (draws + 1j * rng.standard_normal(shape)) / np.sqrt(2)
        return draws * np.sqrt(variance)

    def _covariance(self, gaps: Array, n_fft: int) -> Array:
        penalty = self._first_penalties(n_fft // 2 + 1, n_fft)
        series = np.divide(2, penalty, out=np.zeros_like(penalty), where=penalty > 0)
        series[[0] if n_fft % 2 else [0, -1]] /= 2
        return fourier_sums(series[None], gaps[None])[0].real

    def _with_shape(self, values: dict[str, float]) -> Self:
        """Return a copy with the free parameters set; searches need it quicker than `clone`."""
        shaped = copy(self)
        for name, value in values.items():
            setattr(shaped, name, float(value))
        return shaped

    def _searched_names(self, bounds: dict[str, tuple[float, float]]) -> list[str]:
        """Return the parameter that each of the `shape_bounds` belongs to."""
        return list(bounds)

    def _first_penalties(self, n_times: int, n_fft: int | None) -> Array:
        lags = np.arange(check_count("n_times", n_times), dtype=float)
        if self.shape_bounds(n_times):
            raise ValueError(
                f"{self!r} has a shape parameter left at None. Give it a value, or use the "
                "`window_` of a fitted estimator."
            )
        return self._checked_penalty(lags, n_times if n_fft is None else n_fft)

    def _checked_penalty(self, lags: Array, n_fft: int) -> Array:
        with np.errstate(over="ignore", divide="ignore"):
            penalty = np.asarray(self.penalty(lags, n_fft), dtype=float)
        if penalty.shape != lags.shape or not (penalty >= 0).all():
            raise ValueError(
                f"{self!r}.penalty must return one value >= 0, not NaN, for each of the "
                f"{lags.size} lags; got {np.array2string(penalty, threshold=6)}."
            )
        return penalty


class Rectangular(WindowPrior):
    """White prior, :math:`e_n = 1`: the plain periodogram."""

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ones."""
        return np.ones(np.shape(n))


class Cauchy(WindowPrior):
    r"""Penalty on the first derivative, :math:`e_n = 4 \pi^2 n^2`."""

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ``(2 pi n) ** 2``."""
        return (2 * np.pi * n) ** 2


class Spline(WindowPrior):
    r"""Penalty on the second derivative, :math:`e_n = n^4`, which gives a smoothing spline."""

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ``n ** 4``."""
        return n**4.0


class InverseCosine(WindowPrior):
    r"""Penalty on first differences, :math:`e_n = 1 - \cos(2 \pi n / P)`, P being ``n_fft``."""

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ``1 - cos(2 pi n / n_fft)``, in a form that stays exact for small ``n``."""
        return 2 * np.sin(np.pi * n / n_fft) ** 2


class Sobolev(WindowPrior):
    r"""Penalty on derivatives of any order, :math:`e_n = \sum_q \alpha_q (2 \pi n)^{2q}`.

    Parameters
    ----------
    weights : sequence of float or None, optional
        :math:`\alpha_0, \alpha_1, \ldots`; entries left at ``None`` are fitted. The default is
        ``(None, 1)``. Scaling all weights is the same as scaling ``alpha``, so if none is
        positive, the last free one is set to 1.
    """

    def __init__(self, weights: Sequence[float | None] | None = None) -> None:
        self.weights = weights

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return the polynomial in ``(2 pi n) ** 2`` whose coefficients are ``weights``."""
        return np.polyval(self._terms()[::-1], (2 * np.pi * n) ** 2)

    def shape_bounds(self, n_times: int) -> dict[str, tuple[float, float]]:
        """Let each free term overtake the highest given one anywhere along the record."""
        terms = self._terms()
        anchor = max(order for order, term in enumerate(terms) if term)
        corners = 2 * np.pi * np.array([1 / _WIDEST, _WIDEST * n_times])
        return {
            str(order): tuple(np.sort(terms[anchor] * corners ** (2 * (anchor - order))))
            for order, term in enumerate(terms)
            if term is None
        }

    def _terms(self) -> list[Any]:
        given = (None, 1.0) if self.weights is None else self.weights
        terms = list(given) if np.iterable(given) else []
        valid = all(term is None or (is_number(term) and term >= 0) for term in terms)
        if not valid or all(term == 0 for term in terms):
            raise ValueError(
                "Sobolev weights must be a sequence of numbers >= 0 or None, not all zero, such "
                f"as (1.0, 0.1); got {self.weights!r}."
            )
        if not any(terms):
            terms[max(order for order, term in enumerate(terms) if term is None)] = 1.0
        return terms

    def _with_shape(self, values: dict[str, float]) -> Self:
        shaped = copy(self)
        shaped.weights = tuple(
            float(values.get(str(order), term)) for order, term in enumerate(self._terms())
        )
        return shaped

    def _searched_names(self, bounds: dict[str, tuple[float, float]]) -> list[str]:
        return ["weights"] * len(bounds)

    def _covariance(self, gaps: Array, n_fft: int) -> Array:
        terms = self._terms()
        if len(terms) != 2 or not all(terms):
            return super()._covariance(gaps, n_fft)
        # The paper's cosh / sinh, written so that it cannot overflow.
        rate = np.sqrt(terms[0] / terms[1])
        gaps = gaps % 1
        scale = -2 * np.sqrt(terms[0] * terms[1]) * np.expm1(-rate)
        return (np.exp(-rate * gaps) + np.exp(-rate * (1 - gaps))) / scale


class _WidthPrior(WindowPrior):
    """A prior that depends on ``n / width`` alone."""

    def __init__(self, width: float | None = None) -> None:
        self.width = width

    def _position(self, n: Array) -> Array:
        return n / check_positive("width", self.width, hint=" (in samples), or None to fit it")


class Exponential(_WidthPrior):
    """Prior variance ``exp(-n / width)``: the Wiener window of a Lorentzian line.

    Parameters
    ----------
    width : float, optional
        In samples: half the decay time of the line's amplitude. Fitted by default.
    """

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ``exp(n / width)``."""
        return np.exp(self._position(n))


class Gaussian(_WidthPrior):
    """Prior variance ``exp(-(n / width) ** 2 / 2)``: the Wiener window of a Gaussian line.

    Parameters
    ----------
    width : float, optional
        In samples. Fitted by default.
    """

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ``exp((n / width) ** 2 / 2)``."""
        return np.exp(self._position(n) ** 2 / 2)


class _TaperPrior(_WidthPrior):
    """The prior whose window at ``alpha=1`` is the falling half of a taper."""

    @abstractmethod
    def _falling_half(self, position: Array) -> Array:
        """Return the taper from its centre, at 0, to its end, at 1."""

    def penalty(self, n: Array, n_fft: int) -> Array:
        """Return ``1 / t_n - 1``, which is infinite from ``width`` on."""
        position = self._position(n)
        taper = np.where(position < 1, self._falling_half(np.minimum(position, 1)), 0.0)
        return np.divide(1, taper, out=np.full(taper.shape, np.inf), where=taper > 0) - 1


class Hann(_TaperPrior):
    """The prior that gives the falling half of a Hann window at ``alpha=1``.

    Parameters
    ----------
    width : float, optional
        The sample from which the window is zero. Fitted by default.
    """

    def _falling_half(self, position: Array) -> Array:
        return np.cos(np.pi / 2 * position) ** 2


class Hamming(_TaperPrior):
    """The prior that gives the falling half of a Hamming window at ``alpha=1``.

    Parameters
    ----------
    width : float, optional
        The sample from which the window is zero. Fitted by default.
    """

    def _falling_half(self, position: Array) -> Array:
        return 0.54 + 0.46 * np.cos(np.pi * position)


class Triangular(_TaperPrior):
    """The prior that gives the falling half of a triangular window at ``alpha=1``.

    Parameters
    ----------
    width : float, optional
        The sample from which the window is zero. Fitted by default.
    """

    def _falling_half(self, position: Array) -> Array:
        return 1 - position


class Taper(_TaperPrior):
    """The prior that gives the falling half of any monotone SciPy window at ``alpha=1``.

    Parameters
    ----------
    name : str or tuple
        As for :func:`scipy.signal.get_window`, such as ``"blackman"`` or ``("kaiser", 8)``.
    width : float, optional
        The sample from which the window is zero. Fitted by default.
    """

    def __init__(
        self, name: str | tuple[Any, ...] = "blackman", width: float | None = None
    ) -> None:
        self.name = name
        self.width = width

    def _falling_half(self, position: Array) -> Array:
        points = min(int(np.ceil(self.width or 1)), _TAPER_POINTS)
        try:
            half = signal.get_window(self.name, 2 * points + 1, fftbins=False)[points:]
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"name={self.name!r} is not a SciPy window ({error}). Use one such as "
                "'blackman' or ('kaiser', 8)."
            ) from error
        rounding = 1e-12
        if (np.diff(half) > rounding).any() or half.min() < -rounding:
            raise ValueError(
                f"The window {self.name!r} does not fall steadily from its centre, so no prior "
                "gives it. Use a monotone one, such as 'blackman'."
            )
        return np.interp(position, np.linspace(0, 1, points + 1), np.clip(half / half[0], 0, 1))


_BY_NAME: dict[str, type[WindowPrior]] = {
    "rectangular": Rectangular,
    "cauchy": Cauchy,
    "inverse_cosine": InverseCosine,
    "sobolev": Sobolev,
    "spline": Spline,
    "hann": Hann,
    "hamming": Hamming,
    "triangular": Triangular,
    "exponential": Exponential,
    "gaussian": Gaussian,
}


def _as_prior(window: Any) -> WindowPrior:
    """Return the prior that `window` names, or a private copy of it."""
    if isinstance(window, WindowPrior):
        return clone(window)
    if isinstance(window, str) and window in _BY_NAME:
        return _BY_NAME[window]()
    raise ValueError(
        f"window must be one of {', '.join(map(repr, _BY_NAME))}, or an instance of "
        f"windows.WindowPrior such as windows.Taper('blackman'); got {window!r}."
    )
