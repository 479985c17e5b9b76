"""The result of a search for a period."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import special

from .._io.observations import Observations
from .._io.stored import current, stamped
from .._io.time.chronology import Chronology, read_times
from .._models.periodic import Found
from .._models.periodic.harmonics import signal_of
from .._numerics.typing import Array
from .drawing import Display, pair_of_axes

_FIELDS = [(name, float) for name in ("period", "period_std", "probability", "log_odds")]


class Period:
    """The likeliest period of some samples, and its rivals; it comes from :func:`find_period`.

    Attributes
    ----------
    period : float
        In the unit of the times; in days if those were dates.
    period_std : float
        Its standard deviation, given that this peak is the right one.
    p_value : float
        A bound on the probability that noise alone, white or red, gives such odds for any period in
        the range.
    candidates : recarray
        The best peaks, the likeliest first: ``period``, ``period_std``, ``probability`` among them,
        and ``log_odds`` against noise alone.
    period_range : (float, float)
        The periods that were searched.
    window : WindowPrior
        The likeliest prior on the harmonics.
    offsets : float or dict
        The mean level, or that of each group.
    residuals : ndarray
        The samples minus the fit, in the order given; NaN where a row was left out.
    outliers : ndarray of int
        The rows that were given almost no weight.
    """

    def __init__(
        self,
        found: Found,
        data: Observations,
        scale: float,
        period_range: tuple[float, float],
    ) -> None:
        periods = 1 / found.freqs
        odds = found.log_odds
        columns = periods, found.deviations * periods**2, special.softmax(odds), odds
        self.candidates = np.rec.fromarrays(columns, dtype=_FIELDS)
        self.period = float(columns[0][0])
        self.period_std = float(columns[1][0])
        # Under noise the odds average 1, so by Markov's inequality they seldom exceed 1 / p.
        self.p_value = float(np.exp(-max(special.logsumexp(odds), 0)))
        self.period_range = period_range
        self.window = deepcopy(found.window)
        levels = found.offsets * scale
        self.offsets: float | dict[Any, float] = float(levels[0])
        if data.labels is not None:
            self.offsets = dict(zip(data.labels.tolist(), levels.tolist(), strict=True))
        self.residuals = np.full(data.n_given, np.nan)
        self.residuals[data.order] = found.residuals * scale
        self.outliers = np.sort(data.order[found.is_outlier])
        self._chronology = asdict(data.chronology)
        self._curve = np.array(found.curve)
        self._coefficients = found.coefficients * scale
        self._mean = float(levels[data.groups].mean())
        self._samples = np.array([data.times, data.y - levels[data.groups] + self._mean])

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "candidates": np.asarray(self.candidates).view(np.dtype(_FIELDS))}
        # Not every way of storing keeps the types of a dictionary's keys.
        if isinstance(self.offsets, dict):
            state["offsets"] = list(self.offsets.items())
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = current(state, "period")
        vars(self).update(state, candidates=state["candidates"].view(np.recarray))
        if isinstance(state["offsets"], list):
            self.offsets = dict(state["offsets"])

    def _shape(self, times: Array) -> Array:
        return signal_of(times, 1 / self.period, self._coefficients)

    def predict(self, t: Any, groups: Any = None) -> Array:
        """Return the fitted signal.

        Parameters
        ----------
        t : array-like
            Times, of the kind that was fitted.
        groups : array-like, optional
            Each time's group, for its offset. By default all get the mean offset.

        Returns
        -------
        ndarray
            One value for each time.
        """
        chronology = Chronology(**self._chronology)
        shape = self._shape(chronology.since(read_times(t, chronology.unit)))
        if groups is None:
            return shape + self._mean
        known = self.offsets if isinstance(self.offsets, dict) else {}
        asked = np.broadcast_to(groups, shape.shape).tolist()
        if unknown := set(asked) - set(known):
            raise ValueError(
                f"The groups {list(unknown)} were not fitted; those that were are {list(known)}."
            )
        return shape + np.array([known[each] for each in asked])

    def plot(self, ax: Any = None) -> Display:
        """Draw the evidence over period, beside the folded samples and the fit.

        Parameters
        ----------
        ax : pair of matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        Display
            The left curve is the scan's, for one harmonic. The markers on it are the candidates'
            log odds, with all harmonics, less the cost of choosing the period.
        """
        left, right = axes = pair_of_axes(ax, ncols=2, figsize=(10, 3.5))
        freqs, power = self._curve
        times, y = self._samples
        phases = np.linspace(0, 1, 400)
        curves = left.semilogx(1 / freqs, power, lw=0.6, label="one harmonic")
        markers = left.plot(
            self.candidates.period, self.candidates.log_odds.clip(0), "v", label="candidates"
        )
        markers += right.plot(times / self.period % 1, y, ".", ms=4, rasterized=len(y) > 5000)
        curves += right.plot(phases, self._shape(phases * self.period) + self._mean)
        left.set(xlabel="Period", ylabel="Evidence over noise (nats)")
        right.set(xlabel=f"Phase, at a period of {self.period:.7g}", ylabel="Value")
        left.legend()
        return Display(left.figure, axes, {"curves": curves, "markers": markers})

    def __repr__(self) -> str:
        low, high = self.period_range
        return (
            f"Period({self.period:.8g} ± {self.period_std:.2g}, probability "
            f"{self.candidates.probability[0]:.2f}, p_value={self.p_value:.2g}; "
            f"searched from {low:.4g} to {high:.4g})"
        )
