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
from .._models.periodic.basis import waves
from .._models.periodic.wandering import faded
from .._numerics.typing import Array
from .drawing import Display, pair_of_axes

_FIELDS = [(name, float) for name in ("period", "period_std", "probability", "log_odds")]
_FAINT = 0.1
_BELOW_BEST = 0.9


class Period:
    """The likeliest period of some samples, and its rivals; it comes from :func:`find_period`.

    Attributes
    ----------
    period : float
        In the inverse of the `unit` that was asked for. Otherwise it is in the unit of the times,
        or in days if those were dates or quantities. A signal that wanders has its mean period.
    period_std : float
        Its standard deviation, given that this peak is the right one.
    p_value : float
        A bound on the probability that noise alone, white or red, gives such odds for any period in
        the range.
    candidates : recarray
        The best peaks, the likeliest first: ``period``, ``period_std``, ``probability`` among them,
        and ``log_odds`` against noise alone. The probabilities are averaged over resamplings of the
        samples, which allows for a model that is not quite right.
    period_range : (float, float)
        The periods that were searched.
    window : WindowPrior
        The likeliest prior on the harmonics; the first one, if the signal wanders.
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
        scales: Array,
        period_range: tuple[float, float],
    ) -> None:
        periods = 1 / found.freqs
        odds = found.log_odds
        columns = periods, found.deviations * periods**2, found.probabilities, odds
        self.candidates = np.rec.fromarrays(columns, dtype=_FIELDS)
        self.period = float(columns[0][0])
        self.period_std = float(columns[1][0])
        # Under noise the odds average 1, so by Markov's inequality they seldom exceed 1 / p.
        self.p_value = float(np.exp(-max(special.logsumexp(odds), 0)))
        self.period_range = period_range
        self.window = deepcopy(found.window)
        levels = found.offsets * scales
        self.offsets: float | dict[Any, float] = float(levels[0])
        if data.labels is not None:
            self.offsets = dict(zip(data.labels.tolist(), levels.tolist(), strict=True))
        self.residuals = np.full(data.n_given, np.nan)
        self.residuals[data.order] = found.residuals * scales[data.groups]
        self.outliers = np.sort(data.order[found.is_outlier])
        self._chronology = asdict(data.chronology)
        self._curve = np.array(found.curve)
        self._coefficients = found.coefficients * scales.mean()
        self._mean = float(levels[data.groups].mean())
        self._gains: Array | None = found.gains * scales / scales.mean()
        basis = found.basis
        self._wander: list[Any] | None = [basis.sidebands, basis.width] if basis.width else None
        # A group that hardly shows the signal must not blow its noise up.
        gains = np.where(np.abs(found.gains) > _FAINT, found.gains, 1) * scales / scales.mean()
        gains = gains[data.groups]
        self._samples = np.array([data.times, (data.y - levels[data.groups]) / gains + self._mean])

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
        """Beyond the record, a signal that wanders keeps its last phase, and fades."""
        sidebands, width = self._wander or (np.zeros(1), 0.0)
        count = len(self._coefficients) // (2 * len(sidebands))
        freq = np.array([1 / self.period])
        if not width:
            return self._coefficients @ waves(times, freq, count, sidebands)[0]
        inside, share = faded(times, self._samples[0, -1], width)
        amplitudes = (self._coefficients[::2] - 1j * self._coefficients[1::2]).reshape(count, -1)
        envelopes = amplitudes @ np.exp(2j * np.pi * np.outer(sidebands, inside))
        carriers = np.exp(2j * np.pi * np.outer(freq * np.arange(1, count + 1), times))
        return share * (envelopes * carriers).real.sum(axis=0)

    @property
    def scan(self) -> tuple[Array, Array]:
        """The periodogram: ascending periods over the whole range, and their log odds.

        The odds are against noise alone, and allow for the search. They are rough, and those of a
        steady sinusoid, or of a candidate if higher. Each point is the highest of its stretch.
        """
        freqs, power = self._curve
        span = self._samples[0, -1]
        # A peak pays for its two amplitudes, and for being this narrow a part of the range.
        widths = 0.4 / (span * freqs * np.sqrt(1 + power))
        shares = np.minimum(np.sqrt(2 * np.pi) * widths / np.ptp(np.log(self.period_range)), 1)
        odds = power - np.log1p(power) + np.log(shares)
        best = self.candidates.log_odds[0]
        # No sinusoid is likelier than the best of the fits, which include it.
        if odds.max() > best > 0:
            odds[odds > 0] *= _BELOW_BEST * best / odds.max()
        odds = np.minimum(odds, np.nextafter(best, -np.inf))
        own = np.maximum(
            self.candidates.log_odds, np.interp(1 / self.candidates.period, freqs, odds)
        )
        periods, kept = np.unique(np.r_[self.candidates.period, 1 / freqs], return_index=True)
        return periods, np.r_[own, odds][kept]

    def predict(self, t: Any, groups: Any = None) -> Array:
        """Return the fitted signal.

        Parameters
        ----------
        t : array-like
            Times, of the kind that was fitted.
        groups : array-like, optional
            Each time's group, for its offset and amplitude. By default all get the mean ones.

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
        gains = dict(
            zip(known, np.ones(len(known)) if self._gains is None else self._gains, strict=True)
        )
        return np.array([gains[each] for each in asked]) * shape + [known[each] for each in asked]

    def plot(self, ax: Any = None) -> Display:
        """Draw the `scan` beside the folded samples and the fit.

        Parameters
        ----------
        ax : pair of matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        Display
            The markers on the scan are the candidates. Groups are brought to one level and
            amplitude, and the fit of a signal that wanders is its mean over the cycles.
        """
        left, right = axes = pair_of_axes(ax, ncols=2, figsize=(10, 3.5))
        times, y = self._samples
        phases = np.linspace(0, 1, 400)
        periods, odds = self.scan
        curves = left.semilogx(periods, odds, lw=0.6, label="scan")
        heights = np.interp(self.candidates.period, periods, odds)
        markers = left.plot(self.candidates.period, heights, "v", label="candidates")
        markers += right.plot(times / self.period % 1, y, ".", ms=4, rasterized=len(y) > 5000)
        starts = np.linspace(0, times[-1] // self.period, 16).round() if self._wander else [0]
        cycles = [self._shape((start + phases) * self.period) for start in starts]
        curves += right.plot(phases, np.mean(cycles, axis=0) + self._mean)
        unit = Chronology(**self._chronology).time_unit
        left.set(xlabel=f"Period ({unit})" if unit else "Period", ylabel="Log odds against noise")
        lowest = np.median(odds)
        left.set_ylim(bottom=max(left.get_ylim()[0], lowest - 0.1 * (left.get_ylim()[1] - lowest)))
        right.set(xlabel=f"Phase, at a period of {self.period:.7g}", ylabel="Value")
        left.legend()
        return Display(left.figure, axes, {"curves": curves, "markers": markers})

    def __repr__(self) -> str:
        low, high = self.period_range
        unit = Chronology(**self._chronology).time_unit
        remarks = f" {unit}" * bool(unit) + ", wandering" * bool(self._wander)
        return (
            f"Period({self.period:.8g} ± {self.period_std:.2g}{remarks}, probability "
            f"{self.candidates.probability[0]:.2f}, p_value={self.p_value:.2g}; "
            f"searched from {low:.4g} to {high:.4g})"
        )
