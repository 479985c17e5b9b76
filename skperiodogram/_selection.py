"""The estimator that compares windows, and the scorer that lets scikit-learn do so."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from ._base import BasePeriodogram
from ._checks import check_positive
from ._docs import shared_docs
from ._engine import gather_evidence
from ._input import Signals
from ._likelihood import Evidence
from ._models.transient import Transient
from ._rls import RLSPeriodogram
from ._search import Candidates, Choice
from ._typing import Array, Detrend, ModelName, Origin, Tune
from .windows import WindowPrior, _as_prior


def _needs_no_splits(estimator: Any) -> bool:
    if estimator.cv is not None:
        raise AttributeError(f"partial_fit needs cv=None; got cv={estimator.cv!r}.")
    return True


@shared_docs
class WindowSelectionCV(BasePeriodogram):
    """Regularised least-squares periodogram that selects its window and ``alpha``.

    The signals are read once, however many candidates and folds there are.

    Parameters
    ----------
    windows : sequence of str or WindowPrior, optional
        The candidates. By default: Cauchy, inverse cosine, Hann, Hamming, triangular, exponential,
        Gaussian and Sobolev priors.
    alphas : array-like, optional
        A grid for ``alpha``. By default it is optimised for each window.
    cv : int, splitter or iterable, optional
        Cross-validate over the first axis. By default the marginal likelihood of all the signals
        decides, which needs no split and so works on a single signal.
    %(model)s
    fs : float, default=1.0
        The sampling rate.
    %(options)s
    %(features)s

    Attributes
    ----------
    best_estimator_ : RLSPeriodogram
        Fitted, with `best_params_`.
    best_params_ : dict
        The selected ``window`` and ``alpha``.
    best_score_ : float
        The highest ``mean_test_score``.
    best_index_ : int
        Its row in `cv_results_`.
    cv_results_ : dict of ndarray
        One row for each window, or for each window and ``alpha`` of a grid; it loads into a
        DataFrame. Without ``cv``, the test score is the marginal likelihood itself.
    window_probabilities_ : ndarray
        Posterior probability of each window in `windows_`, all being equally likely beforehand.
        ``alpha`` is averaged over its grid, and anything optimised is taken at its optimum.
    windows_ : list of WindowPrior
        The candidates.
    %(attributes)s

    See Also
    --------
    RLSPeriodogram : One family of windows.

    Examples
    --------
    >>> from skperiodogram import WindowSelectionCV, windows
    >>> X = windows.Gaussian(width=40).sample_prior(256, 50, alpha=0.01, random_state=0)
    >>> type(WindowSelectionCV(model="transient").fit(X).window_).__name__
    'Gaussian'
    """

    def __init__(
        self,
        windows: Sequence[str | WindowPrior] | None = None,
        alphas: ArrayLike | None = None,
        cv: Any = None,
        *,
        model: ModelName = "stationary",
        fs: float = 1.0,
        n_fft: int | None = None,
        detrend: Detrend = "auto",
        origin: Origin = 0,
        prewhiten: bool = True,
        lines: bool = True,
        adaptive: bool = True,
        false_alarm_rate: float = 0.02,
        n_jobs: int | None = None,
        progress: bool = False,
        tune: Tune = "shared",
        fmin: float | None = None,
        fmax: float | None = None,
        bands: Mapping[str, tuple[float, float]] | None = None,
        relative: bool = False,
        db: bool = False,
    ) -> None:
        self.windows = windows
        self.alphas = alphas
        self.cv = cv
        self.model = model
        self.fs = fs
        self.n_fft = n_fft
        self.detrend = detrend
        self.origin = origin
        self.prewhiten = prewhiten
        self.lines = lines
        self.adaptive = adaptive
        self.false_alarm_rate = false_alarm_rate
        self.n_jobs = n_jobs
        self.progress = progress
        self.tune = tune
        self.fmin = fmin
        self.fmax = fmax
        self.bands = bands
        self.relative = relative
        self.db = db

    def _make_candidates(self) -> Candidates:
        windows = self.windows
        if windows is None:
            # The paper's windows are always compared; equal ones are listed once.
            paper = Transient.default_windows if self._model.shares_window else ()
            windows = list(
                {repr(each): each for each in paper + self._model.default_windows}.values()
            )
        if isinstance(windows, str) or not np.iterable(windows) or not len(windows):
            raise ValueError(f"windows must be a list such as ['hann', 'cauchy']; got {windows!r}.")
        self.windows_ = [_as_prior(window) for window in windows]
        if self.alphas is None:
            return Candidates(self.windows_, None)
        if np.ndim(self.alphas) != 1 or not np.size(self.alphas):
            raise ValueError(f"alphas must be a 1-D list of numbers, or None; got {self.alphas!r}.")
        alphas = np.asarray(self.alphas).tolist()
        grid = [check_positive("Each of alphas", alpha, or_zero=True) for alpha in alphas]
        return Candidates(self.windows_, np.array(grid))

    def _subsets(self, signals: Signals, y: Any, groups: Any) -> list[Array]:
        """Return masks of the rows: each split's training set, then its test set."""
        if self.cv is None:
            return []
        first = np.arange(signals.leading[0])
        splits = list(check_cv(self.cv).split(first[:, None], y, groups))
        if not splits or not all(len(part) for split in splits for part in split):
            raise ValueError(
                f"cv={self.cv!r} gave no split, or an empty one. Use cv=None or fewer folds."
            )
        channels = signals.n_rows // len(first)
        return [np.isin(first, first[part]).repeat(channels) for split in splits for part in split]

    def fit(self, X: Any, y: Any = None, groups: ArrayLike | None = None) -> Self:
        """Select the window and ``alpha``.

        Parameters
        ----------
        X : array-like of shape (n_signals, n_times) or (n_epochs, n_channels, n_times)
            As for :meth:`RLSPeriodogram.fit`.
        y, groups : array-like, optional
            Passed to the splitter.

        Returns
        -------
        self
            The fitted estimator.
        """
        signals = self._start(X)
        subsets = self._subsets(signals, y, groups)
        evidence, *folds = gather_evidence(self._model, signals, self._runner, subsets)
        return self._finish(evidence, self._select(evidence, folds))

    @available_if(_needs_no_splits)
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch of signals, as :meth:`RLSPeriodogram.partial_fit` does; needs ``cv=None``.

        Parameters
        ----------
        X : array-like
            As for ``fit``.
        y : None
            Ignored.

        Returns
        -------
        self
            The updated estimator.
        """
        return super().partial_fit(X)

    def _select(self, evidence: Evidence, folds: Sequence[Evidence] = ()) -> Choice:
        def scores(choices: list[Choice], test: Evidence) -> Array:
            return np.array([self._mean_score(test, choice) for choice in choices])

        n_fft = self._grid.n_fft
        choices = self._candidates.fit_each(evidence, n_fft)
        likelihoods = scores(choices, evidence)
        splits = [
            scores(self._candidates.fit_each(train, n_fft), test)
            for train, test in zip(folds[::2], folds[1::2], strict=True)
        ]
        mean = np.mean(splits or [likelihoods], axis=0)
        probabilities = special.softmax(np.nan_to_num(likelihoods) * evidence.n_rows)
        ranks = stats.rankdata(-np.nan_to_num(mean), "min").astype(int)
        self.cv_results_ = {
            "params": [{"window": choice.window, "alpha": choice.alpha} for choice in choices],
            "param_window": np.array([choice.window for choice in choices], dtype=object),
            "param_alpha": np.array([choice.alpha for choice in choices]),
            **{f"split{index}_test_score": split for index, split in enumerate(splits)},
            "mean_test_score": mean,
            "std_test_score": np.std(splits or [likelihoods], axis=0),
            "rank_test_score": ranks,
            "log_marginal_likelihood": likelihoods,
            "posterior_probability": probabilities,
        }
        self.window_probabilities_ = probabilities.reshape(len(self.windows_), -1).sum(axis=1)
        self.best_index_ = int(ranks.argmin())
        self.best_score_ = float(mean[self.best_index_])
        return choices[self.best_index_]

    def _finish(self, evidence: Evidence, choice: Choice) -> Self:
        super()._finish(evidence, choice)
        self.best_params_: dict[str, Any] = {"window": self.window_, "alpha": self.alpha_}
        shared = self.get_params(deep=False).keys() & RLSPeriodogram().get_params().keys()
        best = RLSPeriodogram(**self.best_params_, **{name: getattr(self, name) for name in shared})
        # It takes over this fit, so that the signals are not read again.
        best._start_like(self)
        best._finish(evidence, Choice(self.window_, self.alpha_))
        self.best_estimator_ = best
        return self


def marginal_likelihood_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by log marginal likelihood; pass this function as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        A fitted :class:`RLSPeriodogram` or :class:`WindowSelectionCV`, or a pipeline that holds
        one. The steps after it play no part.
    X : array-like
        The estimator's input.
    y : None
        Ignored.

    Returns
    -------
    float
        The mean over the signals; higher is better.
    """
    if isinstance(estimator, BasePeriodogram):
        return estimator.score(X)
    if isinstance(estimator, Pipeline):
        for index, (_, step) in enumerate(estimator.steps):
            if _holds_periodogram(step):
                return marginal_likelihood_scorer(
                    step, estimator[:index].transform(X) if index else X
                )
    raise TypeError(
        "marginal_likelihood_scorer needs an RLSPeriodogram, a WindowSelectionCV, or a Pipeline "
        f"that holds one; got {estimator!r}."
    )


def _holds_periodogram(step: Any) -> bool:
    if isinstance(step, Pipeline):
        return any(_holds_periodogram(inner) for _, inner in step.steps)
    return isinstance(step, BasePeriodogram)
