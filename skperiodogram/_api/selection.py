"""The estimator that compares windows."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.metaestimators import available_if

from .._inference.candidates import Candidates, Choice, no_window
from .._inference.likelihood import Evidence
from .._inference.search import fit_each
from .._io.arrays import Signals
from .._models.base import Model, Statistics
from .._models.transient import TransientModel
from .._numerics.checks import check_positive
from .._numerics.typing import Array, Detrend, Errors, Origin, Tune
from ..windows import WindowPrior, _as_prior
from .base import BasePeriodogram
from .docstrings import shared_docs
from .engine import gather_statistics
from .rls import RLSPeriodogram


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
        Gaussian and Sobolev priors, and in the stationary model the spline's.
    alphas : array-like, optional
        A grid for ``alpha``. By default it is optimised for each window.
    cv : int, splitter or iterable, optional
        Cross-validate over the first axis. By default the marginal likelihood of all the signals
        decides, which needs no split and so works on a single signal.
    %(model)s
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    %(options)s
    %(features)s
    %(errors)s

    Attributes
    ----------
    best_estimator_ : RLSPeriodogram
        Fitted, with `best_params_`. It predicts as this does, except with ``tune="per_signal"``,
        under which each signal here picks its own window among the candidates.
    best_params_ : dict
        The selected ``window`` and ``alpha``. Without a grid of `alphas` that is ``"ml"``, except
        with ``adaptive=False`` in the stationary model; `alpha_` has the number.
    best_score_ : float
        The highest ``mean_test_score``.
    best_index_ : int
        Its row in `cv_results_`.
    cv_results_ : dict of ndarray
        One row for each window, or for each window and ``alpha`` of a grid; it loads into a
        DataFrame. Without ``cv``, the test score is the marginal likelihood itself. ``on_bound``
        is each row's `on_bound_`. If no window suits the signals, every row holds the plain
        periodogram that is used instead.
    window_probabilities_ : ndarray
        Posterior probability of each window in `windows_`, all being equally likely beforehand.
        ``alpha`` is averaged over its grid, and anything optimised is taken at its optimum.
    windows_ : list of WindowPrior
        The candidates.
    %(attributes)s

    See Also
    --------
    RLSPeriodogram : One family of windows.

    References
    ----------
    Giovannelli and Idier, *Bayesian interpretation of periodograms*.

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
        model: str = "stationary",
        fs: float | None = None,
        n_fft: int | None = None,
        detrend: Detrend = "auto",
        origin: Origin = 0,
        prewhiten: bool = True,
        lines: bool = True,
        adaptive: bool = True,
        false_alarm_rate: float = 0.02,
        robust: bool = False,
        n_jobs: int | None = None,
        progress: bool = False,
        tune: Tune = "shared",
        fmin: float | None = None,
        fmax: float | None = None,
        bands: Mapping[str, tuple[float, float]] | None = None,
        relative: bool = False,
        db: bool = False,
        rebin: Any = None,
        band_peaks: bool = False,
        slope: bool | tuple[float, float] = False,
        summary: bool = False,
        errors: Errors = "raise",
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
        self.robust = robust
        self.n_jobs = n_jobs
        self.progress = progress
        self.tune = tune
        self.fmin = fmin
        self.fmax = fmax
        self.bands = bands
        self.relative = relative
        self.db = db
        self.rebin = rebin
        self.band_peaks = band_peaks
        self.slope = slope
        self.summary = summary
        self.errors = errors

    def _make_candidates(self, model: Model) -> Candidates:
        windows = self.windows
        if windows is None:
            # The paper's windows are always compared; equal ones are listed once.
            paper = TransientModel.default_windows
            own = [each for each in model.default_windows if repr(each) not in map(repr, paper)]
            windows = [*paper, *own] if model.default_windows else [no_window().window]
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
        model = self._setup.model
        statistics, *parts = gather_statistics(model, signals, self._runner, subsets)
        evidence = self._learn(statistics)
        folds = list(zip(parts[::2], parts[1::2], strict=True))
        return self._finish(evidence, self._select(evidence, folds))

    def get_metadata_routing(self) -> Any:
        """Return the metadata that ``fit`` asks for: by default, ``groups`` if ``cv`` does.

        Returns
        -------
        MetadataRequest
            The requests.
        """
        request = deepcopy(super().get_metadata_routing())
        if request.fit.requests["groups"] is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups")
            request.fit.add_request(param="groups", alias=wanted or False)
        return request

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

    def _select(
        self, evidence: Evidence, folds: Sequence[tuple[Statistics, Statistics]] = ()
    ) -> Choice:
        setup = self._setup
        model = setup.model
        n_fft = model.options.n_fft

        def report(choices: list[Choice], trained: list[list[Choice]]) -> Choice:
            splits = [
                model.mean_scores(each, *fold) for each, fold in zip(trained, folds, strict=True)
            ]
            whole = model.mean_scores(choices, self._statistics, self._statistics)
            self._report(choices, whole, splits, evidence.n_rows)
            return choices[self.best_index_]

        seen = evidence, *(model.left_over(train, train) for train, _ in folds)
        choices, *trained = (fit_each(setup.candidates, each, n_fft) for each in seen)
        best = report(choices, trained)
        if plain := self._fallback(evidence, best):
            best = report([plain] * len(choices), [[plain] * len(choices)] * len(trained))
        return best

    def _report(
        self, choices: list[Choice], likelihoods: Array, splits: list[Array], n_rows: int
    ) -> None:
        mean = np.mean(splits or [likelihoods], axis=0)
        probabilities = special.softmax(np.nan_to_num(likelihoods) * n_rows)
        ranks = stats.rankdata(-np.nan_to_num(mean), "min").astype(int)
        reports = self._setup.model.reports_alpha
        params = [
            {"window": deepcopy(each.window), "alpha": each.alpha if reports(each) else "ml"}
            for each in choices
        ]
        self.cv_results_: dict[str, Any] = {
            "params": params,
            "param_window": np.array([each["window"] for each in params], dtype=object),
            "param_alpha": np.array([each.alpha for each in choices]),
            **{f"split{index}_test_score": split for index, split in enumerate(splits)},
            "mean_test_score": mean,
            "std_test_score": np.std(splits or [likelihoods], axis=0),
            "rank_test_score": ranks,
            "log_marginal_likelihood": likelihoods,
            "posterior_probability": probabilities,
            "on_bound": [each.on_bound for each in choices],
        }
        self.window_probabilities_ = probabilities.reshape(len(self.windows_), -1).sum(axis=1)
        self.best_index_ = int(ranks.argmin())
        self.best_score_ = float(mean[self.best_index_])
        self.best_params_: dict[str, Any] = params[self.best_index_]

    def _finish(self, evidence: Evidence, choice: Choice) -> Self:
        shared = self.get_params(deep=False).keys() & RLSPeriodogram().get_params().keys()
        params: dict[str, Any] = {name: getattr(self, name) for name in shared} | self.best_params_
        best = self.best_estimator_ = RLSPeriodogram(**deepcopy(params))
        # It takes over this fit, so that the signals are not read again.
        best._set_up(self._setup.layout, self._setup.model)
        best._learn(self._statistics)
        if hasattr(self, "feature_names_in_"):
            best.feature_names_in_ = self.feature_names_in_.copy()
        best._finish(evidence, Choice(choice.window, choice.alpha))
        return super()._finish(evidence, choice)
