"""How both estimators learn, and store what they have learnt."""

import warnings
from abc import ABCMeta, abstractmethod
from copy import deepcopy
from dataclasses import asdict, replace
from inspect import signature
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inference.candidates import Candidates, Choice
from .._inference.likelihood import Evidence
from .._io.arrays import Signals
from .._io.blocks import Runner
from .._io.labels import Labelled
from .._io.reading import read_rows
from .._io.stored import current, stamped
from .._models import make_model
from .._models.base import Model, Statistics
from .._models.options import Options
from .._models.population import LearnedModel
from .engine import gather_statistics, warn_mismatches, warn_unused
from .setup import Layout, Setup

_STORED_STATISTICS = "_experience"
_LEARNT = "mean_spectrum_", "modes_"


class Fitting(BaseEstimator, metaclass=ABCMeta):
    """Everything about `fit` but how the window is chosen."""

    n_jobs: int | None
    progress: bool
    errors: str

    @abstractmethod
    def _make_candidates(self, model: Model) -> Candidates: ...

    @abstractmethod
    def _select(self, evidence: Evidence) -> Choice: ...

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "alpha_")

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        # The rest follows from these.
        state.pop("_evidence", None)
        if "_setup" in state:
            state["_setup"] = state["_setup"].to_plain()
        if "_statistics" in state:
            state[_STORED_STATISTICS] = state.pop("_statistics").to_plain()
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = current(state, "estimator")
        if "_setup" in state:
            state["_setup"] = Setup.from_plain(state["_setup"])
        # Parameters that are newer than the stored object take their defaults.
        for name, parameter in signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
        statistics = state.pop(_STORED_STATISTICS, None)
        super().__setstate__(state)
        if statistics is not None:
            self._learn(self._setup.model.migrated(Statistics.from_plain(statistics)))
            self._fit_model()
            self.__dict__.update({name: state[name] for name in _LEARNT if name in state})

    @property
    def _runner(self) -> Runner:
        return Runner(self._setup.model.block_samples, self.n_jobs, self.progress)

    def _labelled(self, X: Any, *, reset: bool) -> Labelled:
        data = read_rows(X, self.errors, 1 + reset)
        if not reset:
            layout = self._setup.layout
            data = data.matched(layout.dims, layout.axis_names)
        signals = data.signals
        if not signals.leading:
            raise ValueError(
                "Expected signals in shape (n_signals, n_times); got a 1-D array of "
                f"{signals.n_times} samples. Reshape your data with x[None], or call "
                "skperiodogram.periodogram(x)."
            )
        # Only for the column names: scikit-learn refuses complex data, and drops masks.
        if hasattr(self, "feature_names_in_") or not isinstance(X, np.ndarray):
            validate_data(self, X, reset=reset, skip_check_array=True, ensure_2d=False)
        return data

    def _model_for(self, layout: Layout) -> Model:
        return make_model(Options.of(vars(self)), layout.shape[-1], layout.is_complex)

    def _set_up(self, layout: Layout, model: Model) -> None:
        self._setup = Setup.of(layout, model, self._make_candidates(model), vars(self))
        self.n_features_in_ = layout.shape[0]
        self.freqs_ = self._setup.grid.freqs.copy()

    def _start(self, X: Any) -> Signals:
        """Check the parameters against `X`, and forget any earlier fit."""
        for name in ("alpha_", "noise_variance_", "_statistics"):
            self.__dict__.pop(name, None)
        data = self._labelled(X, reset=True)
        layout = Layout.of(data)
        self._set_up(layout, self._model_for(layout))
        setup = self._setup
        warn_unused(setup.model.options.model, vars(self), needs_curves=setup.features.needs_curves)
        return setup.model.admit(data.signals)

    def _read(self, X: Any) -> Labelled:
        """Check that `X` is like the training signals."""
        check_is_fitted(self)
        setup = self._setup
        data = self._labelled(X, reset=False)
        setup.layout.check(data, setup.grid.fs, type(self).__name__)
        return replace(data, signals=setup.model.admit(data.signals))

    def _learn(self, statistics: Statistics) -> Evidence:
        """Keep `statistics`, and return what they leave for the window."""
        self._statistics = statistics
        self._evidence = self._setup.model.left_over(statistics, statistics)
        return self._evidence

    @property
    def _choice(self) -> Choice:
        return Choice(self.window_, self.alpha_, is_fitted=self._setup.candidates.alphas is None)

    def _fit_model(self) -> None:
        """Do once, for the chosen window, what no `transform` should repeat."""
        model = self._setup.model.fitted(self._statistics, self._choice)
        self._setup = replace(self._setup, model=model)
        for name in _LEARNT:
            self.__dict__.pop(name, None)
        if isinstance(model, LearnedModel):
            channels = self._setup.layout.shape[:-1]
            self.mean_spectrum_, self.modes_ = (
                each.reshape(*channels, *each.shape[1:]) for each in model.summary(self._setup.grid)
            )

    def _fallback(self, evidence: Evidence, choice: Choice) -> Choice | None:
        """Return what replaces a degenerate maximum, and tell the user."""
        setup = self._setup
        plain = setup.model.fallback(evidence, choice) if setup.candidates.select_alpha else None
        if plain and len(evidence.profiles) and not setup.per_signal:
            warn_mismatches(setup.model.mismatch.times(evidence.n_rows), evidence.n_rows)
        return plain

    def _finish(self, evidence: Evidence, choice: Choice) -> Self:
        model = self._setup.model
        n_lags = evidence.n_lags
        self.window_ = deepcopy(choice.window)
        self.alpha_ = choice.alpha
        self.weights_ = model.weights(self._choice, n_lags)
        self.on_bound_ = choice.on_bound
        (score,) = model.mean_scores([self._choice], self._statistics, self._statistics)
        self.log_marginal_likelihood_ = float(score)
        self._fit_model()
        if not evidence.law.known_noise:
            variance = choice.variance(n_lags, model.options.n_fft)
            self.noise_variance_ = evidence.noise_variance(variance) if choice.alpha else 0.0
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the window, its ``alpha``, and what the signals of each channel have in common.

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
        (statistics,) = gather_statistics(self._setup.model, signals, self._runner)
        evidence = self._learn(statistics)
        return self._finish(evidence, self._select(evidence))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch of signals: the result is that of ``fit`` on all those seen so far.

        Parameters set since the last batch take effect, except for ``model`` and its options, with
        which the earlier batches were read, and a change to ``tune="learned"``.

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
        signals = self._read(X).signals
        layout = self._setup.layout
        model = self._setup.model
        if signals.n_times > (n_times := layout.shape[-1]):
            raise ValueError(
                f"partial_fit got a signal of {signals.n_times} samples, but the first batch's "
                f"longest had {n_times}. Put the longest signal in the first batch."
            )
        if vars(self)["tune"] == "learned" and not isinstance(model, LearnedModel):
            raise ValueError(
                "partial_fit cannot change to tune='learned', since nothing was learnt from the "
                "earlier signals. Call fit to start afresh."
            )
        asked = asdict(self._model_for(layout).options)
        if changed := [name for name in asked if asked[name] != getattr(model.options, name)]:
            warnings.warn(
                f"partial_fit keeps the first batch's {', '.join(changed)}, since the earlier "
                "signals were read that way. Call fit to start afresh.",
                stacklevel=2,
            )
        self._set_up(layout, model)
        (batch,) = gather_statistics(self._setup.model, signals.padded(n_times), self._runner)
        evidence = self._learn(self._statistics + batch)
        return self._finish(evidence, self._select(evidence))
