"""The result of an estimate."""

from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inference.candidates import no_window
from .._io.grid import Grid, check_band
from .._io.labels import Labels
from .._io.reading import read_labelled
from .._io.stored import current, stamped
from .._io.time.units import PERIODS, in_unit
from .._models.base import Model
from .._models.estimate import Estimate
from .._numerics.checks import check_switch
from .._numerics.typing import Array
from .bands import banded
from .curves import Curves
from .drawing import Display, draw_spectrum
from .export import as_frame, as_xarray
from .intervals import bounds, deviations
from .local_alpha import local_alphas
from .notebook import PeakTable, spectrum_html
from .slopes import fit_slopes
from .summary import Summary, summarise
from .tables import LINE_FIELDS, STRETCH_FIELDS, all_peaks, bare_lines, line_table
from .whitening import whitened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        so strong a line at any frequency. It allows for a narrow resonance, so a strong line with
        broad shoulders may have a higher one than a weak, sharp line. For amplitudes, see `peaks`.
    set_aside : recarray
        With ``robust=True``, one record for each stretch that was left out: ``signal``, its flat
        index among the input's signals, and ``start`` and ``stop``, in samples as for a slice.
    window : WindowPrior or ndarray of them
        The most probable prior. None for a signal without any power.
    alpha : float or ndarray
        Its regularisation. Where that is chosen band by band, this is the likeliest single value,
        and `local_alpha` and `resolution` show what was used.
    ar_order : float or ndarray
        Mean order of the autoregression that shaped the curve, times its probability.
    noise_variance : float or ndarray
        Of the white noise in the transient and sparse models; NaN in the stationary one.
    model : str
        The model's name.
    fs : float
        The sampling rate.
    unit : str
        The unit of `fs` and `freqs`: the one asked for, or else ``"Hz"``, or ``"1/year"`` for
        monthly or yearly stamps.
    names : list or None
        The signals' names, if the input had any; with several other axes, along the last.
    """

    def __init__(
        self,
        estimate: Estimate,
        model: Model,
        grid: Grid,
        shape: tuple[int, ...],
        labels: Labels,
    ) -> None:
        self._shape = shape
        self._axis = labels.axis
        self._n_fft = model.options.n_fft
        # Means over a coarser grid have log-normal errors.
        self._rice = model.rice_errors and grid.n_fft >= self._n_fft
        self.model = model.options.model
        self.fs = grid.fs
        self.unit = labels.unit
        self.names = labels.names
        self._dims = labels.dims
        self._coords = labels.coords
        self._false_alarm_rate = model.options.false_alarm_rate
        self._has_window = bool(model.default_windows)
        if not self._has_window:
            estimate.details["window"][:] = no_window().window
        # The priors belong to an estimator or to a cache, so users get copies.
        estimate.details["window"] = deepcopy(estimate.details["window"])
        self._show(Curves(grid, estimate.psd, estimate.details))
        self.set_aside = np.rec.fromarrays(estimate.set_aside.T, dtype=STRETCH_FIELDS)
        self.set_aside.sort()
        self._kept_peaks: Array | None = None
        self._line_peaks = line_table(estimate.lines, grid)
        self.lines = np.rec.fromarrays(
            [self._line_peaks[name] for name, _ in LINE_FIELDS], dtype=LINE_FIELDS
        )

    def _show(self, curves: Curves) -> None:
        self._grid = curves.grid
        self._rows = curves.psd
        self._details = curves.details
        self.freqs = curves.grid.freqs.copy()
        self.psd = self._over_freqs(curves.psd)
        self.window, self.alpha, self.ar_order, self.noise_variance = (
            self._per_signal(curves.details[name])
            for name in ("window", "alpha", "ar_order", "noise_variance")
        )

    @property
    def _curves(self) -> Curves:
        return Curves(self._grid, self._rows, self._details)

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
        state.setdefault("set_aside", np.zeros(0, STRETCH_FIELDS))
        state.setdefault("_line_peaks", bare_lines(state["lines"]))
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
        """The width that is averaged over at each frequency, in `unit` and in the shape of `psd`.

        It is no finer than the grid, and halves at a real signal's ends, which mirror the axis.
        """
        widths = np.broadcast_to(self._details["resolution"], self._rows.shape)
        return self._over_freqs(widths.astype(float) * self.fs)

    @property
    def local_alpha(self) -> Array:
        """The regularisation at each frequency, in the shape of `psd`.

        It is `alpha` itself, unless that was chosen band by band. Then it is the value at which
        `window` alone would have the `resolution`.
        """
        return self._over_freqs(local_alphas(self._curves, self._n_fft))

    @property
    def edges(self) -> Array:
        """Where the bins meet, and both ends: one more than `freqs`."""
        return self._grid.edges.copy()

    def _peaks_of(self, n_rows: int) -> np.recarray:
        if self._kept_peaks is not None:
            return self._kept_peaks[self._kept_peaks["signal"] < n_rows].view(np.recarray)
        lines = self._line_peaks[self._line_peaks["signal"] < n_rows]
        return all_peaks(self._curves[:n_rows], lines, self._false_alarm_rate)

    @property
    def peaks(self) -> np.recarray:
        """Rhythms, resonances and lines: signal after signal, the most powerful first.

        The fields are ``signal``, ``frequency``, ``period``, ``power`` (above the background),
        ``width`` (full, at half height) and ``p_value``. A line also has an ``amplitude`` and, if
        it is steady, the ``phase`` of a cosine at the first sample, in radians; others have NaN. A
        signal without any peak is given one with about the probability ``false_alarm_rate``.
        In a notebook they show as a table, with the signals' names.
        """
        peaks = self._peaks_of(len(self._rows))
        self._kept_peaks = np.array(peaks).view(np.dtype(peaks.dtype.descr))
        return PeakTable.of(peaks, self._labels(), self.unit)

    def _interval(self, level: float) -> tuple[Array, Array]:
        return bounds(self._curves, level, rice=self._rice)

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

    def _in_unit(self, *frequencies: Any) -> list[Any]:
        return [in_unit(each, self.unit) for each in frequencies]

    def _banded(self, grid: Grid, smooth: bool) -> Curves:
        return banded(self._curves, grid, rice=self._rice, smooth=check_switch("smooth", smooth))

    def band_power(self, low: float, high: float, *, smooth: bool = False) -> Any:
        """Return the power between two frequencies, lines included.

        In the stationary model it comes from the record's periodogram. Nothing is
        shrunk, so it can be averaged over epochs and compared between conditions. In the other
        models it is the integral of `psd`.

        Parameters
        ----------
        low, high : float
            The band's edges. What lies beyond the spectrum's ends is ignored.
        smooth : bool, default=False
            Integrate `psd` instead. That is less noisy in a narrow band, but it is drawn towards
            the band's surroundings, and averaging does not remove that bias.

        Returns
        -------
        float or ndarray
            One value for each signal, in squared signal units.
        """
        curves = self._curves
        low, high = self._in_unit(low, high)
        if check_switch("smooth", smooth) or not curves.has_own:
            return self._per_signal(curves.psd @ self._grid.band_weights(low, high))
        check_band(low, high)
        return self._per_signal(curves.own_sums(np.array([low, high], float))[:, 0])

    def band_power_interval(
        self, low: float, high: float, level: float = 0.95, *, smooth: bool = False
    ) -> tuple[Any, Any]:
        """Return the lower and upper bounds of :meth:`band_power`.

        Parameters
        ----------
        low, high : float
            The band's edges.
        level : float, default=0.95
            The probability that the bounds hold the true power.
        smooth : bool, default=False
            As for :meth:`band_power`.

        Returns
        -------
        lower, upper : float or ndarray
            One value each for each signal.
        """
        low, high = self._in_unit(low, high)
        check_band(low, high)
        edges = np.nan_to_num(np.array([low, high], float), neginf=-self.fs, posinf=self.fs)
        band = self._banded(replace(self._grid, columns=None, bands=edges), smooth)
        lower, upper = (each[:, 0] * np.ptp(edges) for each in bounds(band, level, rice=False))
        return self._per_signal(lower), self._per_signal(upper)

    def slope(self, low: float, high: float) -> Any:
        """Return the slope of the log PSD against the log frequency: -1 for 1/f noise.

        Lines, peaks and notches are left out. The range should not hold a knee.

        Parameters
        ----------
        low, high : float
            The range of frequencies.

        Returns
        -------
        float or ndarray
            One value for each signal.
        """
        return self._per_signal(fit_slopes(self._curves, *self._in_unit(low, high))[0])

    def slope_interval(self, low: float, high: float, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper bounds of :meth:`slope`.

        Parameters
        ----------
        low, high : float
            The range of frequencies.
        level : float, default=0.95
            The probability that the bounds hold the exponent, if the background is a power law.

        Returns
        -------
        lower, upper : float or ndarray
            One value each for each signal.
        """
        slopes, errors = fit_slopes(self._curves, *self._in_unit(low, high))
        margin = deviations(level) * errors
        return self._per_signal(slopes - margin), self._per_signal(slopes + margin)

    def summary(self, low: float = -np.inf, high: float = np.inf) -> Summary:
        """Return five numbers that say where the power of `psd` lies.

        Parameters
        ----------
        low, high : float, optional
            The range of frequencies; by default all.

        Returns
        -------
        named tuple
            ``centroid``, the mean frequency weighted by power; ``spread``, the standard deviation
            about it; ``median`` and ``edge``, below which 50 and 95 % of the power lie; and
            ``entropy``, Shannon's over the log of the number of bins, which is 1 for a flat curve.
            Entropies compare only on one grid. Each has one value for each signal.
        """
        found = summarise(self._rows, self._grid, *self._in_unit(low, high))
        return Summary(*map(self._per_signal, found))

    def whiten(self, x: Any) -> Array:
        """Filter samples that have this spectrum, so that they are white with unit variance.

        The filter has zero phase, so events keep their times. It is only as sharp as the length of
        `x` allows, and the ends need no taper. It removes the mean, and all beyond `freqs`.

        Parameters
        ----------
        x : array-like or labelled container
            Samples at the rate `fs`, of any length, laid out like those that were analysed. Any
            further axes, such as epochs, come first. Named channels are matched by name.

        Returns
        -------
        ndarray
            In the shape of `x`, and NaN where that is. Absent time stamps get rows of NaN.
        """
        if self.model == "transient":
            raise ValueError("A decay has no steady spectrum to whiten by. Use model='stationary'.")
        is_alike = isinstance(x, np.ndarray) and x.ndim == self.psd.ndim > 1 + self._axis
        unit = self.unit if self.unit in PERIODS else None
        data = read_labelled(x, None, self._axis if is_alike else None, unit=unit, errors="nan")
        own_names = data.labels.names
        if data.rate_differs(self.fs):
            raise ValueError(f"x has the rate {data.rate:g}, not {self.fs:g}. Resample it.")
        leading = data.signals.leading
        if leading[len(leading) - len(self._shape) :] != self._shape:
            raise ValueError(
                f"x holds {data.signals.n_rows} signal(s), but must hold one for each of the "
                f"spectrum's, in the shape {self._shape}. For one channel, use pick first."
            )
        rows = np.arange(len(self._rows)).reshape(self._shape)
        if self._shape and self.names and own_names and own_names != self.names:
            rows = rows[..., [self._place(name) for name in own_names]]
        which = np.resize(rows, data.signals.n_rows)
        white = whitened(data.signals.block(slice(None)), self._rows, which, self._grid)
        return np.moveaxis(white.reshape(*leading, -1), -1, data.labels.axis)

    def _place(self, signal: Any) -> int:
        """Return where a name, or else a position, is along the last of the other axes."""
        size = self._shape[-1] if self._shape else 1
        names = self.names or []
        if signal in names:
            return names.index(signal)
        if not (isinstance(signal, int | np.integer) and -size <= signal < size):
            choices = f"one of {names}, or " * bool(names)
            raise ValueError(f"Expected {choices}a number from 0 to {size - 1}; got {signal!r}.")
        return int(signal % size)

    def pick(self, signal: Any) -> "Spectrum":
        """Return the spectrum of one channel.

        Parameters
        ----------
        signal : name or int
            One of `names`, or else a position, along the last of the axes other than frequency.

        Returns
        -------
        Spectrum
            Without that axis. Any others, such as epochs, are kept.
        """
        size = self._shape[-1] if self._shape else 1
        names = self.names or []
        at = self._place(signal)
        result = copy(self)
        result._shape = self._shape[:-1]
        result._axis = -1 if self._axis in (-1, len(self._shape)) else self._axis
        result.names = None if result._shape else names[at : at + 1] or None
        gone = self._dims[-1] if self._dims else None
        result._dims = self._dims and self._dims[:-1]
        result._coords = {name: each for name, each in self._coords.items() if gone not in each[0]}
        result._show(self._curves[at::size].copy())
        for name in ("lines", "_line_peaks", "_kept_peaks", "set_aside"):
            if (table := getattr(self, name)) is not None:
                table = table[table["signal"] % size == at]
                table["signal"] //= size
                setattr(result, name, table)
        return result

    def rebin(self, edges: Any, *, smooth: bool = False) -> "Spectrum":
        """Return a spectrum with one mean density for each band.

        Parameters
        ----------
        edges : array-like, int or {"octave", "third_octave"}
            The bands' ascending edges; or a number of log-spaced bands; or base-two bands, one of
            which is centred on 1000. The last two kinds span the positive frequencies.
        smooth : bool, default=False
            As for :meth:`band_power`.

        Returns
        -------
        Spectrum
            ``psd * np.diff(edges)`` is :meth:`band_power`, and its interval is that of
            :meth:`band_power_interval`. `freqs` are the bands' centres: geometric, unless the bands
            are of one width or reach 0. It keeps the `lines` and `peaks` between its ends.
        """
        result = copy(self)
        grid = self._grid.banded(edges, self.unit)
        result._show(self._banded(grid, smooth))
        result._rice = False
        result.lines, result._line_peaks, result._kept_peaks = (
            table[(grid.edges[0] <= table["frequency"]) & (table["frequency"] <= grid.edges[-1])]
            for table in (self.lines, self._line_peaks, np.asarray(self.peaks))
        )
        return result

    def _labels(self) -> list[Any]:
        places: list[Any] = list(np.ndindex(self._shape))
        if self.names is not None:
            places = [(*at[:-1], self.names[at[-1] if at else 0]) for at in places]
        return [at[0] if len(at) == 1 else at or "psd" for at in places]

    def to_xarray(self, level: float | None = None) -> Any:
        """Return an xarray DataArray with the input's dimensions, and frequency in place of time.

        Parameters
        ----------
        level : float, optional
            Add the bounds of this interval as the coordinates ``low`` and ``high``.

        Returns
        -------
        DataArray
            A copy of the values.
        """
        return as_xarray(self, level)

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
        return as_frame(self, level)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        level: float | None = 0.95,
        db: bool = False,
        log_frequency: bool = False,
        **kwargs: Any,
    ) -> Display:
        """Draw the PSD on a log scale, with its interval and its lines.

        Of many thousand bins, the highest and lowest of each stretch are drawn. Of more than 128
        signals, the median is drawn, in a band that holds 90 % of them.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        level : float or None, default=0.95
            Of the shaded interval; None for no interval.
        db : bool, default=False
            Show decibels on a linear scale.
        log_frequency : bool, default=False
            Put the positive frequencies on a log scale.
        **kwargs
            Passed to :meth:`matplotlib.axes.Axes.plot`.

        Returns
        -------
        Display
            The figure, the axes and the artists.
        """
        return draw_spectrum(self, ax, level, kwargs, db=db, log_frequency=log_frequency)

    def _repr_html_(self) -> str:
        return spectrum_html(self)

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
            f"{pick.reduce(self._details['resolution'], axis=None) * self.fs:.3g}"
            for pick in (np.fmin, np.fmax)
        )
        widths = finest if finest == coarsest else f"{finest} to {coarsest}"
        parts += [f"resolution {widths} {self.unit}", f"{len(self.lines)} line(s)"]
        if len(self.set_aside):
            parts.append(f"{(self.set_aside.stop - self.set_aside.start).sum()} samples set aside")
        return f"Spectrum({', '.join(parts)})"
