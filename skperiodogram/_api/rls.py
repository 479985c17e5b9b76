"""The estimator with one family of windows."""

from collections.abc import Mapping
from typing import Any, Self

from .._inference.candidates import Candidates, Choice
from .._inference.likelihood import Evidence
from .._models.base import Model
from .._numerics.typing import Alpha, Detrend, Errors, Origin, Tune
from ..windows import WindowPrior, _as_prior
from .base import BasePeriodogram
from .docstrings import shared_docs
from .engine import likeliest, make_candidates


@shared_docs
class RLSPeriodogram(BasePeriodogram):
    r"""Regularised least-squares periodogram, tuned by marginal likelihood.

    Parameters
    ----------
    window : str or WindowPrior, default="auto"
        The prior, from :mod:`skperiodogram.windows`; ``"auto"`` is the penalty on the second
        derivative in the stationary model, and tries several in the transient one.
    alpha : float or "ml", default="ml"
        The regularisation: 0 is the periodogram, and larger is smoother. A number is obeyed at
        every frequency. ``"ml"`` fits it by marginal likelihood: in the stationary model band by
        band, and in the transient one with the result scaled to keep the decay's size.
    %(model)s
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    %(options)s
    %(features)s
    %(errors)s

    Attributes
    ----------
    %(attributes)s

    See Also
    --------
    periodogram : The same as a function, for one signal or many.
    WindowSelectionCV : Compares several windows.

    Notes
    -----
    The coefficients :math:`z_n` are a signal of prior variance :math:`r / e_n` plus white noise of
    variance :math:`r \alpha`. Their posterior mean, which also minimises a regularised
    least-squares criterion, is :math:`z_n / (1 + \alpha e_n)`: a window. Their marginal variances
    are :math:`r (\alpha + 1 / e_n)`, so the likelihood of :math:`\alpha` and of the prior costs
    :math:`O(N)`. The :math:`z_n` are the samples in the transient model, and the Fourier
    coefficients of the log spectrum in the stationary one.

    References
    ----------
    Giovannelli and Idier, *Bayesian interpretation of periodograms*.

    Whittle, *Estimation and information in stationary time series*.

    Examples
    --------
    >>> import numpy as np
    >>> from skperiodogram import RLSPeriodogram
    >>> X = np.random.default_rng(0).standard_normal((5, 500))
    >>> bands = {"theta": (4, 8), "alpha": (8, 12)}
    >>> RLSPeriodogram(fs=100, bands=bands).fit_transform(X).shape
    (5, 2)
    """

    def __init__(
        self,
        window: str | WindowPrior = "auto",
        alpha: Alpha = "ml",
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
        self.window = window
        self.alpha = alpha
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

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``window__width`` also works on a window given by its name.

        Parameters
        ----------
        **params : dict
            Estimator parameters.

        Returns
        -------
        self
            The estimator.
        """
        if any(name.startswith("window__") for name in params):
            params["window"] = _as_prior(params.get("window", self.window))
        return super().set_params(**params)

    def _make_candidates(self, model: Model) -> Candidates:
        return make_candidates(model, self.window, self.alpha)

    def _select(self, evidence: Evidence) -> Choice:
        best = likeliest(self._setup.candidates, evidence, self._setup.model.options.n_fft)
        return self._fallback(evidence, best) or best
