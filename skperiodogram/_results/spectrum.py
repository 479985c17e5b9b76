"""The result of an estimate."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inference.candidates import no_window
from .._io.grid import Grid
from .._io.stored import current, stamped
from .._models.base import Model
from .._models.estimate import Estimate
from .._numerics.checks import import_optional
from .._numerics.typing import Array
from .drawing import Display, draw_spectrum
from .intervals import band_variance, log_normal_interval, measured_band, rice_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_FIELDS = [("signal", int), ("frequency", float), ("power", float), ("p_value", float)]
_STRETCH_FIELDS = [("signal", int), ("start", int), ("stop", int)]
_TABLES = "lines", "set_aside"


class Spectrum:
    """Power spectral densities, with their uncertainty and what was chosen to get them.

    It comes from :func:`periodogram` or from an estimator's ``spectrum`` method, and unpacks as
    ``freqs, psd``. With several signals, frequency takes the place of the input's time axis, and
    attributes that describe a signal are arrays over the other axes.

    Attributes
    ----------
    freqs : ndarray
        From 0 to ``fs / 2`` for real signals; from ``-fs / 2`` upwards for complex ones.
    psd : ndarray
        In squared signal units per unit of frequency. A one-sided density is doubled at every
        frequency, both ends included, so its integral is the power.
    lines : recarray
        One record for each line found, with the fields ``signal`` (its flat index among the
        signals), ``frequency``, ``power`` and ``p_value``: the probability that noise alone gives
        so strong a line at any frequency.
    set_aside : recarray
        With ``robust=True``, one record for each stretch that was left out: ``signal``, its flat
        index among the input's signals, and ``start`` and ``stop``, in samples as for a slice.
    window : WindowPrior or ndarray of them
        The most probable prior. None for a signal without any power.
    alpha : float or ndarray
        Its regularisation.
    ar_order : float or ndarray
        Mean order of the autoregression that the window smoothed about; 0 for none.
    noise_variance : float or ndarray
        Of the white noise in the transient and sparse models; NaN in the stationary one.
    model : str
        The model's name.
    fs : float
        The sampling rate.
    unit : str
        The unit of `fs` and `freqs`: ``"Hz"``, or ``"1/year"`` for a monthly or yearly index.
    names : list or None
        The signals' names, if the input had any.
    """

    def __init__(
        self,
        estimate: Estimate,
        model: Model,
        grid: Grid,
        shape: tuple[int, ...],
        *,
        axis: int = -1,
        unit: str = "Hz",
        names: list[Any] | None = None,
    ) -> None:
        self._grid, self._shape, self._axis = grid, shape, axis
        self._rows, self._details, self._rice = estimate.psd, estimate.details, model.rice_errors
        self.freqs, self.psd = grid.freqs.copy(), self._over_freqs(estimate.psd)
        self.model, self.fs, self.unit, self.names = model.options.model, grid.fs, unit, names
        self._has_window = bool(model.default_windows)
        if not self._has_window:
            self._details["window"][:] = no_window().window
        # The priors belong to an estimator or to a cache, so users get copies.
        self._details["window"] = deepcopy(self._details["window"])
        self.window, self.alpha, self.ar_order, self.noise_variance = (
            self._per_signal(estimate.details[name])
            for name in ("window", "alpha", "ar_order", "noise_variance")
        )
        self.set_aside = np.rec.fromarrays(estimate.set_aside.T, dtype=_STRETCH_FIELDS)
        self.set_aside.sort()
        lines = estimate.lines
        cycles = (lines.freqs + 0.5) % 1 - 0.5
        freqs = grid.fs * (cycles if grid.is_complex else np.abs(cycles))
        self.lines = np.rec.fromarrays(
            [lines.rows, freqs, lines.power, lines.p_values], dtype=_LINE_FIELDS
        )[np.lexsort((freqs, lines.rows))]

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_grid": asdict(self._grid)}
        state |= {name: np.asarray(state[name]) for name in _TABLES}
        # Unless the user has replaced it, `psd` is a view of the rows.
        view = self._over_freqs(self._rows).__array_interface__
        if np.asarray(self.psd).__array_interface__ == view:
            del state["psd"]
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = current(state, "spectrum")
        state.setdefault("set_aside", np.zeros(0, _STRETCH_FIELDS))
        state |= {name: state[name].view(np.recarray) for name in _TABLES}
        vars(self).update(state, _grid=Grid(**state["_grid"]))
        if "psd" not in state:
            self.psd = self._over_freqs(self._rows)

    def _over_freqs(self, rows: Array) -> Array:
        return np.moveaxis(rows.reshape(*self._shape, -1), -1, self._axis)

    def _per_signal(self, values: Array) -> Any:
        return values.reshape(self._shape) if self._shape else values.item()

    @property
    def background(self) -> Array:
        """The PSD without its `lines`."""
        return self._over_freqs(self._rows * self._details["background_share"])

    @property
    def resolution(self) -> Array:
        """The effective resolution at each frequency: the width that is averaged over there."""
        widths = np.broadcast_to(self._details["resolution"], self._rows.shape)
        return self._over_freqs(widths.astype(float) * self.fs)

    def _interval(self, level: float) -> tuple[Array, Array]:
        bounds = rice_interval if self._rice else log_normal_interval
        variance = self._details["variance"] + self._details.get("shared_variance", 0)
        return bounds(self._rows, variance, level)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper bounds of the PSD, frequency by frequency.

        Parameters
        ----------
        level : float, default=0.95
            The probability that they hold the true value, on average over the frequencies.

        Returns
        -------
        low, high : ndarray
            In the shape of `psd`.
        """
        low, high = self._interval(level)
        return self._over_freqs(low), self._over_freqs(high)

    def band_power(self, low: float, high: float) -> Any:
        """Return the integral of the PSD, lines included, between two frequencies.

        Parameters
        ----------
        low, high : float
            The band's edges. What lies beyond the spectrum's ends is ignored.

        Returns
        -------
        float or ndarray
            One value for each signal, in squared signal units.
        """
        return self._per_signal(self._rows @ self._grid.band_weights(low, high))

    def band_power_interval(self, low: float, high: float, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper bounds of :meth:`band_power`.

        Parameters
        ----------
        low, high : float
            The band's edges.
        level : float, default=0.95
            The probability that the bounds hold the true power.

        Returns
        -------
        lower, upper : float or ndarray
            One value each for each signal.
        """
        weights, psd = self._grid.band_weights(low, high), self._rows
        variance, estimate = self._details["variance"], psd @ weights
        if self._rice:
            # The true amplitudes also hold, on average, the power of their own uncertainty.
            psd, variance = psd + variance, 1 - (psd / (psd + variance)) ** 2
        details, power = self._details, psd @ weights
        shares = psd * weights / power[:, None]
        cells = np.maximum(details["resolution"] * self._grid.n_fft, 1)
        variance = band_variance(shares, variance, cells)
        if "ratio" in details:
            shift, measured = measured_band(shares, weights, self._grid, details)
            shared = (shares * np.sqrt(details["shared_variance"])).sum(axis=1) ** 2
            power, variance = power * np.exp(shift), np.maximum(variance, measured) + shared
        lower, upper = log_normal_interval(power, variance, level)
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
        return self._per_signal(lower), self._per_signal(upper)

    def _labels(self) -> list[Any]:
        if self.names is not None:
            return self.names
        return [at[0] if len(at) == 1 else at or "psd" for at in np.ndindex(self._shape)]

    def to_frame(self, level: float | None = None) -> Any:
        """Return a pandas DataFrame with the frequencies as index and a column for each signal.

        Parameters
        ----------
        level : float, optional
            Add the bounds of this interval, so that each signal has the columns ``psd``, ``low``
            and ``high``.

        Returns
        -------
        DataFrame
            A copy of the values.
        """
        pandas = import_optional("pandas", "Spectrum.to_frame")
        index, columns = pandas.Index(self.freqs, name="frequency"), pandas.Index(self._labels())
        if level is None:
            return pandas.DataFrame(self._rows.T, index, columns, copy=True)
        tables = dict(
            zip(("psd", "low", "high"), (self._rows, *self._interval(level)), strict=True)
        )
        frames = {name: pandas.DataFrame(rows.T, index, columns) for name, rows in tables.items()}
        frame = pandas.concat(frames, axis=1)
        return frame if self._shape else frame.set_axis(list(tables), axis=1)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        level: float | None = 0.95,
        db: bool = False,
        **kwargs: Any,
    ) -> Display:
        """Draw the PSD on a log scale, with its interval and its lines.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        level : float or None, default=0.95
            Of the shaded interval; None for no interval.
        db : bool, default=False
            Show decibels on a linear scale.
        **kwargs
            Passed to :meth:`matplotlib.axes.Axes.plot`.

        Returns
        -------
        Display
            The figure, the axes and the artists.
        """
        return draw_spectrum(self, ax, level, db, kwargs)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.freqs, self.psd))

    def __getitem__(self, index: int) -> Array:
        return (self.freqs, self.psd)[index]

    def __repr__(self) -> str:
        parts = [
            f"model={self.model!r}",
            f"{len(self.freqs)} frequencies from {self.freqs[0]:.6g} to {self.freqs[-1]:.6g} "
            + self.unit,
        ]
        if self._shape:
            parts.insert(0, f"{' x '.join(map(str, self._shape))} signals")
        elif self._has_window:
            parts.append(f"window={type(self.window).__name__}, alpha={self.alpha:.3g}")
        finest, coarsest = (
            f"{pick(self._details['resolution']) * self.fs:.3g}" for pick in (np.min, np.max)
        )
        widths = finest if finest == coarsest else f"{finest} to {coarsest}"
        parts += [f"resolution {widths} {self.unit}", f"{len(self.lines)} line(s)"]
        if len(self.set_aside):
            parts.append(f"{(self.set_aside.stop - self.set_aside.start).sum()} samples set aside")
        return f"Spectrum({', '.join(parts)})"
