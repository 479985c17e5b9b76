"""What both estimators do once they are fitted."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._inference.candidates import Tuning
from .._io.arrays import Block, Signals
from .._io.grid import Grid
from .._models import MODELS
from .._models.base import Model
from .._models.estimate import Rows
from .._models.log_spectrum import LogSpectrumModel
from .._models.memory import remembering
from .._numerics.typing import Array
from .._results.curves import Curves
from .._results.spectrum import Spectrum
from .engine import apply_all, estimate_all, estimate_on, warn_mismatches
from .features import Features
from .fitting import Fitting


def _model_has(method: str) -> Callable[[Any], bool]:
    def check(estimator: Any) -> bool:
        names = [name for name, kind in MODELS.items() if hasattr(kind, method)]
        if estimator.model not in names:
            raise AttributeError(f"This needs model={names[0]!r}; got model={estimator.model!r}.")
        return True

    return check


def _psd(model: Model, tuning: Tuning, grid: Grid, features: Features | None, block: Block) -> Rows:
    own = None
    if features and features.unsmoothed:
        assert isinstance(model, LogSpectrumModel)
        own = model.unsmoothed(block, grid)
        if not features.needs_curves:
            return Rows(features(model, block, own.values, grid, None), own.mismatches)
    detailed = bool(features and features.needs_details)
    estimate = estimate_on(grid, model, partial(model.estimate, block, tuning, detailed=detailed))
    values = estimate.psd
    if features:
        curves = Curves(grid, values, estimate.details)
        values = features(model, block, own.values if own else values, grid, curves)
    return Rows(values, estimate.mismatches)


def _scores(method: Callable[[Block, Tuning], Array], tuning: Tuning, block: Block) -> Rows:
    return Rows(method(block, tuning)[:, None])


class BasePeriodogram(TransformerMixin, Fitting):
    """Base class of the estimators."""

    @property
    def _tuning(self) -> Tuning:
        return self._setup.candidates if self._setup.per_signal else self._choice

    def _apply(
        self, method: Callable[[Block], Rows], signals: Signals, width: int, dtype: type = float
    ) -> Any:
        result = apply_all(method, signals, self._runner, width, dtype)
        warn_mismatches(result.mismatches, signals.n_rows, fitted=True)
        return result.values

    def predict(self, X: Any, freqs: ArrayLike | None = None) -> Any:
        """Return the power spectral densities.

        With ``tune="shared"`` each is a weighted average of the signal's own periodogram. The
        weights are the same for all, so the curves may be averaged and tested bin by bin; but a
        tone or a dip that one signal plainly shows, and training did not, stays sharper. With
        ``"per_signal"`` each is smoothed as suits it alone, and with ``"learned"`` drawn towards
        those of ``fit``.
        ``fmin``, ``fmax``, ``bands`` and ``db`` are for ``transform``, and do not apply here.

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
        signals = self._read(X).signals
        grid = self._setup.grid.at(freqs, signals)
        if not grid.is_complex and (top := np.abs(grid.freqs).max()) > grid.fs / 2 * (1 + 1e-9):
            warnings.warn(
                f"freqs reach {top:g}, beyond fs / 2 = {grid.fs / 2:g}, where a real signal's "
                "spectrum only mirrors itself. Check fs.",
                stacklevel=2,
            )
        method = partial(_psd, self._setup.model, self._tuning, grid, None)
        return self._apply(method, signals, grid.size)

    def transform(self, X: Any) -> Any:
        """Return the spectra as a feature matrix.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.

        Returns
        -------
        ndarray of shape (len(X), n_features_out)
            PSDs or band powers, then any peaks, the slope and the summary, channel after channel.
            Lazy if `X` is a Dask array.
        """
        signals = self._read(X).signals
        setup = self._setup
        grid = setup.features_grid.at(None, signals)
        method = partial(_psd, setup.model, self._tuning, grid, setup.features)
        return self._apply(method, signals, setup.features.size).reshape(signals.leading[0], -1)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Do as ``fit(X).transform(X)``, but more quickly.

        Parameters
        ----------
        X : array-like
            As for ``fit``.
        y : array-like, optional
            Passed to ``fit``.
        **fit_params : dict
            Likewise.

        Returns
        -------
        ndarray of shape (len(X), n_features_out)
            As from ``transform``.
        """
        with remembering():
            return super().fit_transform(X, y, **fit_params)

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
        data = self._read(X)
        model = self._setup.model
        grid = self._setup.grid.at(None, data.signals)
        estimate = estimate_all(model, data.signals, self._tuning, grid, self._runner)
        labels = replace(data.labels, axis=-1, unit=self._setup.unit)
        return Spectrum(estimate, model, grid, data.signals.leading, labels)

    def score_samples(self, X: Any) -> Any:
        """Return the log marginal likelihood of each signal's samples; higher is better.

        A signal without any power scores 0. With ``tune="learned"`` this is for finding anomalies,
        and scores the log spectrum instead: it is low for a signal whose level, shape or lines are
        unlike those of training, a silent one included.

        Parameters
        ----------
        X : array-like
            Signals shaped like those of ``fit``.

        Returns
        -------
        ndarray
            In the shape of the leading axes of `X`.
        """
        signals = self._read(X).signals
        method = partial(_scores, self._setup.model.typicality, self._tuning)
        return self._apply(method, signals, 1)[..., 0]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log marginal likelihood of the samples; higher is better.

        That is how probable `X` is under what ``fit`` chose, with the spectrum itself integrated
        out, so a grid search needs no labels. It ranks ``window``, ``alpha``, ``tune`` and
        ``model`` alike in any units. What only shapes the output, as ``bands`` does, plays no part.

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
        signals = self._read(X).signals
        method = partial(_scores, self._setup.model.scores, self._tuning)
        return float(np.nanmean(self._apply(method, signals, 1)))

    @available_if(_model_has("denoise"))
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
        signals = self._read(X).signals
        model = self._setup.model
        method = partial(model.denoise, tuning=self._tuning)  # type: ignore[attr-defined]
        return self._apply(
            method, signals, signals.n_times, complex if signals.is_complex else float
        )

    @available_if(_model_has("amplitude"))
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
            A fitted window starts at 1, so a phased line's integral is proportional to its size.
            With an ``n_fft`` below the length, the values are means over its bins.
        """
        signals = self._read(X).signals
        model = self._setup.model
        grid = self._setup.grid.at(freqs, signals)
        method = partial(model.amplitude, tuning=self._tuning, grid=grid)  # type: ignore[attr-defined]
        return self._apply(method, signals, grid.size, complex)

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
        layout = self._setup.layout
        seen = getattr(self, "feature_names_in_", None)
        channels = layout.shape[:-1]
        given = seen if input_features is None else np.asarray(input_features, dtype=object)
        if given is not None:
            if seen is not None and not np.array_equal(seen, given):
                raise ValueError("input_features is not equal to feature_names_in_.")
            # A table's column of signals has one name, however long they are.
            if len(given) != self.n_features_in_ and not (layout.separate and len(given) == 1):
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(given)}."
                )
        names = self._setup.features.names()
        if channels:
            labels = layout.channel_names or [f"ch{index}" for index in range(math.prod(channels))]
            labels = list(given) if given is not None and channels == given.shape else labels
            names = [f"{label}_{name}" for label in labels for name in names]
        return np.array(names, dtype=object)
