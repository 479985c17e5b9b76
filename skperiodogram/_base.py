"""What both estimators share: everything but how the window is chosen."""

import math
import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from ._blocks import Runner
from ._checks import check_option, check_positive
from ._engine import estimate_all, gather_evidence, predict_all, warn_mismatch
from ._features import make_features
from ._grid import Grid
from ._input import Block, Signals, as_signals
from ._likelihood import Evidence
from ._models import make_model
from ._search import Candidates, Choice, Tuning
from ._spectrum import Spectrum
from ._typing import Array, Detrend, ModelName, Origin, Tune

_MODEL_OPTIONS = (
    "model",
    "n_fft",
    "detrend",
    "origin",
    "prewhiten",
    "lines",
    "adaptive",
    "false_alarm_rate",
)


def _needs_model(*names: str) -> Callable[[Any], bool]:
    def check(estimator: Any) -> bool:
        if estimator.model not in names:
            raise AttributeError(f"This needs model={names[0]!r}; got model={estimator.model!r}.")
        return True

    return check


def _apply(
    method: Callable[..., Array], arguments: tuple[Any, ...], block: Block, _: slice
) -> Array:
    return method(block, *arguments).reshape(len(block.values), -1)


class BasePeriodogram(TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """Base class of the estimators."""

    model: ModelName
    fs: float
    n_fft: int | None
    detrend: Detrend
    origin: Origin
    prewhiten: bool
    lines: bool
    adaptive: bool
    false_alarm_rate: float
    n_jobs: int | None
    progress: bool
    tune: Tune
    fmin: float | None
    fmax: float | None
    bands: Mapping[str, tuple[float, float]] | None
    relative: bool
    db: bool

    @abstractmethod
    def _make_candidates(self) -> Candidates: ...

    @abstractmethod
    def _select(self, evidence: Evidence) -> Choice: ...

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "alpha_")

    @property
    def _runner(self) -> Runner:
        return Runner(self._model.block_samples, self.n_jobs, self.progress)

    @property
    def _tuning(self) -> Tuning:
        return self._candidates if self._per_signal else Choice(self.window_, self.alpha_)

    def _as_signals(self, X: Any, *, reset: bool) -> Signals:
        signals = as_signals(X, min_times=2 if reset else 1)
        if not signals.leading:
            raise ValueError(
                "Expected signals in shape (n_signals, n_times); got a 1-D array of "
                f"{signals.n_times} samples. Reshape your data with x[None], or call "
                "skperiodogram.periodogram(x)."
            )
        # Only for the column names: scikit-learn refuses complex data, and drops masks.
        validate_data(self, X, reset=reset, skip_check_array=True, ensure_2d=False)
        return signals

    def _start(self, X: Any) -> Signals:
        """Check the parameters against `X`, and forget any earlier fit."""
        for name in ("alpha_", "noise_variance_"):
            self.__dict__.pop(name, None)
        signals = self._as_signals(X, reset=True)
        check_option("tune", self.tune, ("shared", "per_signal"))
        self._model = make_model(signals, **{name: getattr(self, name) for name in _MODEL_OPTIONS})
        self._candidates, self._per_signal = self._make_candidates(), self.tune == "per_signal"
        self._grid = Grid(
            self._model.settings.n_fft, check_positive("fs", self.fs), signals.is_complex
        )
        self._features = make_features(
            self._grid, self.fmin, self.fmax, self.bands, self.relative, self.db
        )
        self._shape, self._ragged = (*signals.leading[1:], signals.n_times), signals.ragged
        self.n_features_in_, self.freqs_ = self._shape[0], self._grid.freqs.copy()
        return signals

    def _start_like(self, other: "BasePeriodogram") -> None:
        """Do what `_start` would on the signals of `other`, whose options are the same."""
        private = "_model", "_per_signal", "_grid", "_features", "_shape", "_ragged"
        for name in (*private, "n_features_in_", "feature_names_in_", "freqs_"):
            if hasattr(other, name):
                setattr(self, name, getattr(other, name))
        self._candidates = self._make_candidates()

    def _read(self, X: Any) -> Signals:
        """Check that `X` is like the training signals."""
        check_is_fitted(self)
        signals = self._as_signals(X, reset=False)
        shape, n_times = (*signals.leading[1:], signals.n_times), self._shape[-1]
        any_length = self._ragged or (signals.ragged and signals.n_times <= n_times)
        if shape[:-1] != self._shape[:-1] or (signals.n_times != n_times and not any_length):
            counts = (
                f"X has {shape[0]} features, but {type(self).__name__} is expecting "
                f"{self._shape[0]} features as input. "
            )
            raise ValueError(
                counts
                * (shape[0] != self._shape[0])
                + f"Each entry must have the shape seen in fit, {self._shape}, with the length in "
                f"time last; got {shape}. Cut the signals to match, or fit again."
            )
        if signals.is_complex != self._grid.is_complex:
            kinds = ("real", "complex")
            raise ValueError(
                f"X is {kinds[signals.is_complex]}, but the estimator was fitted on "
                f"{kinds[self._grid.is_complex]} signals, whose frequencies differ. Fit again."
            )
        self._model.check_length(signals.n_times)
        return signals

    def _finish(self, evidence: Evidence, choice: Choice) -> Self:
        if self._candidates.select_alpha and (plain := self._model.fallback(evidence, choice)):
            choice = plain
            if len(evidence.profiles) and not self._per_signal:
                warn_mismatch(self._model, evidence.n_rows, evidence.n_rows)
        n_lags, n_fft = evidence.n_lags, self._grid.n_fft
        variance = choice.variance(n_lags, n_fft)
        self._evidence, self.weights_ = evidence, self._model.weights(choice, n_lags)
        self.window_, self.alpha_ = choice.window, choice.alpha
        self.log_marginal_likelihood_ = self._mean_score(evidence, choice)
        if not evidence.law.known_noise:
            self.noise_variance_ = evidence.noise_variance(variance) if choice.alpha else 0.0
        return self

    def _mean_score(self, evidence: Evidence, choice: Choice) -> float:
        if not self._model.shares_window:
            return np.nan
        variance = choice.variance(evidence.n_lags, self._grid.n_fft)
        return evidence.log_likelihood(variance) / evidence.n_rows

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn one window and one ``alpha`` for all the signals.

        Parameters
        ----------
        X : array-like of shape (n_signals, n_times) or (n_epochs, n_channels, n_times)
            Real or complex signals, a list of them of unequal length, or a Dask array. NaN marks
            missing samples.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        signals = self._start(X)
        (evidence,) = gather_evidence(self._model, signals, self._runner)
        return self._finish(evidence, self._select(evidence))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch of signals: the result is that of ``fit`` on all those seen so far.

        Parameters
        ----------
        X : array-like
            As for ``fit``. No signal may be longer than the longest of the first batch.
        y : None
            Ignored.

        Returns
        -------
        self
            The updated estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        signals, n_times = self._read(X), self._shape[-1]
        if signals.n_times > n_times:
            raise ValueError(
                f"partial_fit got a signal of {signals.n_times} samples, but the first batch's "
                f"longest had {n_times}. Put the longest signal in the first batch."
            )
        (batch,) = gather_evidence(self._model, signals.padded(n_times), self._runner)
        evidence = self._evidence + batch
        return self._finish(evidence, self._select(evidence))

    def predict(self, X: Any, freqs: ArrayLike | None = None) -> Any:
        """Return the power spectral densities.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.
        freqs : array-like, optional
            Evaluate exactly at these frequencies instead of `freqs_`.

        Returns
        -------
        ndarray of shape (..., n_freqs)
            The leading axes are those of `X`. Lazy if `X` is a Dask array.
        """
        signals = self._read(X)
        grid = self._grid.at(freqs, signals, signals.n_rows)
        if not grid.is_complex and (top := np.abs(grid.freqs).max()) > grid.fs / 2 * (1 + 1e-9):
            warnings.warn(
                f"freqs reach {top:g}, beyond fs / 2 = {grid.fs / 2:g}, where a real signal's "
                "spectrum only mirrors itself. Check fs.",
                stacklevel=2,
            )
        return predict_all(self._model, signals, self._tuning, grid, self._runner)

    def transform(self, X: Any) -> Any:
        """Return the spectra as a feature matrix.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.

        Returns
        -------
        ndarray of shape (len(X), n_features_out)
            PSDs or band powers, channel after channel. Lazy if `X` is a Dask array.
        """
        signals = self._read(X)
        grid = self._grid.at(None, signals, signals.n_rows)
        values = predict_all(self._model, signals, self._tuning, grid, self._runner, self._features)
        return values.reshape(signals.leading[0], -1)

    def spectrum(self, X: Any) -> Spectrum:
        """Return the spectra with their intervals and lines.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.

        Returns
        -------
        Spectrum
            Its ``psd`` is ``predict(X)``.
        """
        signals = self._read(X)
        grid = self._grid.at(None, signals, signals.n_rows)
        estimate = estimate_all(self._model, signals, self._tuning, grid, self._runner)
        return Spectrum(estimate, self._model, grid, signals.leading)

    def score_samples(self, X: Any) -> Any:
        """Return the log marginal likelihood of each signal; higher is better.

        Scores compare across windows and ``alpha``, but not across the other parameters, which
        change what is scored. A signal without any power scores 0.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.

        Returns
        -------
        ndarray
            In the shape of the leading axes of `X`.
        """
        signals = self._read(X)
        work = partial(_apply, self._model.scores, (self._tuning,))
        return self._runner.stack(work, signals, 1)[..., 0]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of ``score_samples(X)``.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.
        y : None
            Ignored.

        Returns
        -------
        float
            The mean log marginal likelihood.
        """
        return float(self.score_samples(X).mean())

    @available_if(_needs_model("transient", "sparse"))
    def denoise(self, X: Any) -> Any:
        """Return the posterior mean of the signals, gaps filled; transient and sparse models only.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.

        Returns
        -------
        ndarray
            In the shape of `X`: the windowed samples, or the sum of the lines and the trend.
        """
        signals, model = self._read(X), self._model
        work = partial(_apply, model.denoise, (self._tuning,))  # type: ignore[attr-defined]
        return self._runner.stack(
            work, signals, signals.n_times, complex if signals.is_complex else float
        )

    @available_if(_needs_model("transient"))
    def amplitude(self, X: Any, freqs: ArrayLike | None = None) -> Any:
        """Return the Fourier transform of the windowed samples; transient model only.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.
        freqs : array-like, optional
            Evaluate exactly at these frequencies instead of `freqs_`.

        Returns
        -------
        complex ndarray of shape (..., n_freqs)
            ``sum(w[n] * x[n] * exp(-2j * pi * f * n / fs))``, with ``n`` counted from the origin.
        """
        signals, model = self._read(X), self._model
        grid = self._grid.at(freqs, signals, signals.n_rows)
        work = partial(_apply, model.amplitude, (self._tuning, grid))  # type: ignore[attr-defined]
        return self._runner.stack(work, signals, grid.size, complex)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the columns of ``transform``, such as ``psd_10.5`` or ``ch0_alpha``.

        Parameters
        ----------
        input_features : array-like of str, optional
            For 3-D input, the names of the channels. Otherwise they are only checked.

        Returns
        -------
        ndarray of str
            One name for each column.
        """
        check_is_fitted(self)
        channels = self._shape[:-1]
        labels = [f"ch{index}" for index in range(math.prod(channels))]
        if input_features is not None:
            given = np.asarray(input_features, dtype=object)
            if not np.array_equal(getattr(self, "feature_names_in_", given), given):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(given) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(given)}."
                )
            labels = list(given) if len(channels) == 1 else labels
        names = self._features.names()
        if channels:
            names = [f"{label}_{name}" for label in labels for name in names]
        return np.array(names, dtype=object)
