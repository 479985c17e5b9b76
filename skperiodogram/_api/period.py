"""The function and the regressor that look for a period."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .._io.grid import check_band
from .._io.observations import Observations, read_observations
from .._io.stored import current, stamped
from .._io.time.slots import simplest_grid
from .._io.time.units import check_rate
from .._models.periodic import DEFAULT_WINDOWS, Found, search
from .._models.periodic.noise import Samples
from .._models.periodic.scan import OVERSAMPLING
from .._numerics.checks import check_positive, is_number, warn
from .._numerics.typing import Array
from .._results.period import Period
from ..windows import WindowPrior, _as_prior

MAX_TRIALS = 2**22
_FEWEST = 6
# By default so many frequencies are tried, or so many for each sample if that is more,
_USUAL_TRIALS = 2**18
_TRIALS_PER_SAMPLE = 10
# but none beyond this many times the mean rate.
_FASTEST = 1000
# Times that miss a grid by less than this share of a step cannot tell its aliases apart.
_EXACT = 0.01
# Times that fill this share of a grid were meant to be even, and may miss it as months do.
_FULL = 0.75
_CALENDAR = 0.1
_MOST_GROUPS = 64
_NEARLY_ALL = 0.99
# Groups whose spreads differ by this factor may be in different units.
_UNLIKE = 4.0


def _shortest_period(times: Array) -> float:
    """Return two steps if the times lie on a grid, whose aliases cannot be told apart; else 0."""
    times = np.unique(times)
    if (slots := simplest_grid(times, 0.0)) is None:
        return 0.0
    step = times[-1] / slots.positions[-1]
    is_full = len(times) > _FULL * slots.positions[-1]
    is_even = np.abs(times / step - slots.positions).max() < (_CALENDAR if is_full else _EXACT)
    return 2 * step if is_even else 0.0


def _default_range(times: Array) -> tuple[float, float]:
    trials = min(max(_USUAL_TRIALS, _TRIALS_PER_SAMPLE * len(times)), MAX_TRIALS)
    shortest = times[-1] / min((trials - 1) / OVERSAMPLING, _FASTEST * len(times))
    return float(max(shortest, _shortest_period(times))), float(times[-1])


def _checked_range(period_range: Any, data: Observations) -> tuple[float, float]:
    times = data.times
    if period_range is None:
        return _default_range(times)
    if not hasattr(period_range, "__len__") or len(period_range) != 2:
        raise ValueError(f"period_range must be (shortest, longest); got {period_range!r}.")
    low, high = (
        check_positive("Each end of period_range", data.chronology.duration(each))
        for each in period_range
    )
    if any(map(is_number, period_range)):
        data.chronology.warn_if_unclear("period_range")
    check_band(low, high, "period_range")
    if (trials := max(OVERSAMPLING * times[-1], 8 / (1 / low - 1 / high)) / low) > MAX_TRIALS:
        raise ValueError(
            f"Periods from {low:g} to {high:g} need {trials:.3g} trial frequencies over a span of "
            f"{times[-1]:g}; the limit is {MAX_TRIALS}. Raise the shortest period, or widen a very "
            "narrow range."
        )
    return low, high


def _scales(data: Observations) -> Array:
    """Return what each group is divided by: the same for all, unless their sizes differ."""
    groups = [data.y[data.groups == each] for each in range(data.groups.max() + 1)]
    common = np.full(len(groups), max(map(np.ptp, groups)))
    spreads = np.array([np.ptp(np.quantile(each, [0.1, 0.9])) for each in groups])
    is_known = (spreads > 0) & (np.bincount(data.groups) >= _FEWEST)
    if not is_known.any() or spreads[is_known].max() < _UNLIKE * spreads[is_known].min():
        return common
    return np.where(is_known, spreads, spreads.max())


def _warn_if_beyond(result: Period, found: Found) -> None:
    powers = found.basis.powers(found.coefficients)
    main = 1 + powers.argmax()
    is_harmonic = main > 1 and powers[main - 1 :: main].sum() > _NEARLY_ALL * powers.sum()
    if is_harmonic and result.period / main < result.period_range[0]:
        warn(
            f"Nearly all of the fit repeats every {result.period / main:g}, below period_range, so "
            f"{result.period:g} may be only a multiple of the period. Widen the range."
        )
    elif np.isclose(result.period, result.period_range, rtol=1e-12, atol=0).any():
        warn(f"The best period, {result.period:g}, is at an end of period_range. Widen the range.")


def find_period(
    t: Any,
    y: Any,
    sigma: Any = None,
    period_range: tuple[Any, Any] | None = None,
    *,
    groups: Any = None,
    window: str | WindowPrior = "auto",
    unit: str | None = None,
) -> Period:
    """Find the period of samples at any times, with no grid or number of terms to choose.

    The signal may have any shape: its harmonics have a window as their prior. Its amplitude and
    phase may wander. Periods are weighed by marginal likelihood against their aliases, halves and
    doubles, and against red noise.

    Parameters
    ----------
    t : array-like
        Numbers, such as Julian dates, or dates. They may be unsorted or repeated.
    y : array-like
        The values. Rows with a NaN are left out, and a few outliers do no harm.
    sigma : array-like, optional
        Each value's standard error. Only their ratios matter, and any extra scatter is fitted.
    period_range : (float, float), optional
        The shortest and longest period, as durations or in the unit of the result. By default it
        runs from far below the mean spacing, or from two steps of even times, to the whole span.
    groups : array-like, optional
        Each row's instrument or filter, which gets an offset and an amplitude of its own.
    window : str or WindowPrior, default="auto"
        The prior on the harmonics, from :mod:`skperiodogram.windows`; ``"auto"`` tries several.
    unit : str, optional
        A unit of frequency, as for :func:`periodogram`: with ``"1/hour"``, periods and bare numbers
        are in hours. By default dates and quantities give days, and numbers stay as they are.

    Returns
    -------
    Period
        With ``period``, ``period_std``, ``p_value``, ``candidates`` and ``scan``.

    See Also
    --------
    PeriodicRegressor : The same as a scikit-learn regressor.
    periodogram : With ``time=``, the whole spectrum of uneven samples.

    References
    ----------
    Bretthorst, *Bayesian Spectrum Analysis and Parameter Estimation*.

    Huggins and Miller, *Reproducible model selection using bagged posteriors*.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> rng = np.random.default_rng(0)
    >>> t = rng.uniform(0, 500, 60)
    >>> y = t / 0.73 % 1 + 0.05 * rng.standard_normal(60)
    >>> round(skp.find_period(t, y).period, 3)
    0.73
    """
    check_rate(None, unit)
    data = read_observations(t, y, sigma, groups, unit)
    n_groups = data.groups.max() + 1
    n_times = len(np.unique(data.times))
    if n_times < _FEWEST or len(data.y) < _FEWEST + n_groups - 1 or n_groups > _MOST_GROUPS:
        raise ValueError(
            f"A period needs {_FEWEST} different times, one more sample for each further group, "
            f"and at most {_MOST_GROUPS} groups; got {len(data.y)} sample(s) at {n_times} time(s) "
            f"in {n_groups} group(s)."
        )
    members = 1.0 * (data.groups == np.arange(n_groups)[:, None])
    if not (scales := _scales(data)).all():
        raise ValueError("y is constant, so it has no period. Check the column.")
    shortest, longest = _checked_range(period_range, data)
    priors = (
        DEFAULT_WINDOWS if isinstance(window, str) and window == "auto" else [_as_prior(window)]
    )
    scale = scales[data.groups]
    sigma = np.ones(len(scale)) if data.sigma is None else data.sigma / scale
    errors = (sigma / np.median(sigma)) ** 2
    # The default range is a matter of cost, so a harmonic beyond it may be the answer.
    nyquist = 1 / two_steps if (two_steps := _shortest_period(data.times)) else np.inf
    highest = nyquist if period_range is None else 1 / shortest
    samples = Samples(data.times, data.y / scale, errors, members)
    found = search(samples, priors, 1 / longest, 1 / shortest, highest, nyquist)
    if found.band[1] > 1 / shortest:
        shortest = float(1 / found.band[1])
    result = Period(found, data, scales, (shortest, longest))
    if period_range is not None and result.p_value < 0.05:
        _warn_if_beyond(result, found)
    return result


class PeriodicRegressor(RegressorMixin, BaseEstimator):
    """A periodic function of time, whose period and shape are found by marginal likelihood.

    Once fitted it holds the training times and values, and so does a file that stores it.

    Parameters
    ----------
    window : str or WindowPrior, default="auto"
        The prior on the harmonics; ``"auto"`` tries several.
    period_range : (float, float), optional
        The shortest and longest period, as for :func:`find_period`.
    unit : str, optional
        As for :func:`find_period`.

    Attributes
    ----------
    period_ : float
        The likeliest period.
    result_ : Period
        All that :func:`find_period` gives: its deviation, p-value, rivals and plot.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of str
        The name of the column of times, if it had one.

    Examples
    --------
    >>> import numpy as np
    >>> from skperiodogram import PeriodicRegressor
    >>> t = np.random.default_rng(0).uniform(0, 100, 50)
    >>> model = PeriodicRegressor(period_range=(1, 50)).fit(t[:, None], np.sin(t))
    >>> round(model.period_, 2)
    6.28
    """

    def __init__(
        self,
        window: str | WindowPrior = "auto",
        period_range: tuple[Any, Any] | None = None,
        *,
        unit: str | None = None,
    ) -> None:
        self.window = window
        self.period_range = period_range
        self.unit = unit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # As for isotonic regression, there is one feature.
        tags.input_tags.one_d_array = True
        tags.input_tags.two_d_array = False
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(current(state, "regressor"))

    def _times(self, X: Any, *, reset: bool) -> Any:
        if len(shape := np.shape(X)) not in (1, 2) or shape[1:] not in ((), (1,)):
            raise ValueError(f"X must be one column of times; got shape {shape}.")
        validate_data(self, X, reset=reset, skip_check_array=True, ensure_2d=False)
        if hasattr(X, "columns"):
            return X[X.columns[0]]
        if len(shape) == 1:
            return X
        return (X if hasattr(X, "jd2") else np.asanyarray(X))[:, 0]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Find the period and the shape.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The times, as numbers or dates.
        y : array-like of shape (n_samples,)
            The values.
        sample_weight : array-like, optional
            One over the squared standard errors. A weight of 0 leaves the row out.
        groups : array-like, optional
            Each row's instrument or filter, which gets an offset and an amplitude of its own.

        Returns
        -------
        self
            The fitted regressor.
        """
        if y is None:
            raise ValueError("PeriodicRegressor requires y to be passed, but the target y is None.")
        if np.asarray(y).ndim == 2:
            y = column_or_1d(y, warn=True)
        sigma = None
        if sample_weight is not None:
            if ((weights := np.asarray(sample_weight, float)) < 0).any() or not weights.any():
                raise ValueError(
                    "sample_weight must not be negative, nor all zero. Use 0 to leave a row out."
                )
            sigma = np.where(weights > 0, weights, np.nan) ** -0.5
        times = self._times(X, reset=True)
        self.result_ = find_period(
            times, y, sigma, self.period_range, groups=groups, window=self.window, unit=self.unit
        )
        self.period_ = self.result_.period
        self.n_features_in_ = 1
        return self

    def predict(self, X: Any, groups: Any = None) -> Array:
        """Return the fitted signal.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The times.
        groups : array-like, optional
            Each row's group, for its offset and amplitude. By default all get the mean ones.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        check_is_fitted(self)
        return self.result_.predict(self._times(X, reset=False), groups)

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The times.
        y : array-like of shape (n_samples,)
            The values.
        sample_weight : array-like, optional
            Each row's weight.
        groups : array-like, optional
            Each row's group, as for ``predict``.

        Returns
        -------
        float
            1 for a perfect fit.
        """
        return float(r2_score(y, self.predict(X, groups), sample_weight=sample_weight))
