"""The result of a time-frequency estimate."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._io.grid import Grid, check_band
from .._io.stored import current, stamped
from .._numerics.checks import check_switch, warn
from .._numerics.typing import Array
from .drawing import Display, draw_spectrogram
from .intervals import log_normal_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class Spectrogram:
    """A spectrum that changes with time. It unpacks as ``freqs, times, psd``.

    Attributes
    ----------
    freqs : ndarray
        As in :class:`Spectrum`, for a signal one frame long.
    times : ndarray
        Centres of the frames, which overlap by half, counted from the first sample. The frames at
        the ends are moved in to fit the record. See also `input_times`.
    psd : ndarray of shape (..., n_freqs, n_times)
        In the units of :class:`Spectrum`. The leading axes are the input's other axes.
    frame_length : int
        In samples.
    time_resolution, frequency_resolution : float or ndarray
        How much each signal was smoothed in each direction, at the finest scale that it uses
        throughout. Edges and ridges are sharper.
    unit : str
        The unit of `freqs`; that of `times` is its inverse.
    names : list or None
        The signals' names, if the input had any.
    """

    freqs: Array
    times: Array
    psd: Array
    frame_length: int
    time_resolution: Any
    frequency_resolution: Any
    unit: str
    _variance: Array = field(repr=False)
    names: list[Any] | None = None
    _periodograms: Array | None = field(default=None, repr=False)
    """Unsmoothed, in each bin or in each half of one."""
    _slow: Array | float = field(default=0.0, repr=False)
    _input_times: Array | None = field(default=None, repr=False)
    _grid: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def input_times(self) -> Array:
        """`times` on the input's own clock: from an epoch's ``tmin``, or an index's start.

        They are dates if the input had any, in UTC if those had a time zone, and otherwise numbers
        in the unit of `times`.
        """
        return self.times if self._input_times is None else self._input_times

    def band_power(self, low: float, high: float, *, smooth: bool = False) -> Array:
        """Return the power between two frequencies in each frame.

        It is the frames' own, with nothing shrunk, so it can be averaged over trials and subjects.
        A frame that lies mostly in a gap has NaN.

        Parameters
        ----------
        low, high : float
            The band's edges. What lies beyond the spectrum's ends is ignored.
        smooth : bool, default=False
            Integrate `psd` instead, which is less noisy but may understate a weak change.

        Returns
        -------
        ndarray of shape (..., n_times)
            In squared signal units.
        """
        if self._grid is None:
            fs = float(self.freqs[1] - self.freqs[0]) * self.frame_length
            grid = Grid(self.frame_length, fs, bool(self.freqs[0] < 0))
        else:
            grid = Grid(**self._grid)
        step = grid.fs / self.frame_length
        if check_switch("smooth", smooth) or self._periodograms is None:
            return grid.band_weights(low, high) @ self.psd
        check_band(low, high)
        halves = self._periodograms.shape[-2] > grid.size
        weights = grid.overlaps(np.array([low, high], float), halves=halves).toarray()[0]
        power = weights @ self._periodograms
        if high - low < step * (1 - 1e-9):
            warn(
                f"The band ({low:g}, {high:g}) is narrower than the {step:g} {self.unit} between "
                "frequencies, so it holds much of its neighbours' power. Raise frame_length."
            )
        return power + self._slow * (max(low, grid.edges[0]) <= 0)

    def _baseline(self, baseline: Any) -> Array:
        """Return the mean PSD, as a column, of the frames that are centred in this stretch."""
        times = self.input_times
        if np.shape(baseline) != (2,):
            raise ValueError(f"baseline must be two times, (start, stop); got {baseline!r}.")
        start, stop = (
            end if given is None else np.array(given, times.dtype)
            for given, end in zip(baseline, times[[0, -1]], strict=True)
        )
        if not (inside := (start <= times) & (times <= stop)).any():
            raise ValueError(
                f"No frame is centred in baseline={baseline!r}: input_times run from {times[0]} to "
                f"{times[-1]}, {times[1] - times[0]} apart. Widen it, or lower frame_length."
            )
        return self.psd[..., inside].mean(axis=-1, keepdims=True)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper bounds of the PSD, cell by cell.

        Parameters
        ----------
        level : float, default=0.95
            The probability that they hold the true value, on average over the cells.

        Returns
        -------
        low, high : ndarray
            In the shape of `psd`.
        """
        return log_normal_interval(self.psd, self._variance, level)

    def plot(self, ax: "Axes | None" = None, *, baseline: Any = None, **kwargs: Any) -> Display:
        """Draw the PSD of a single signal, in decibels. Gaps are left blank.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        baseline : (start, stop), optional
            Show the change from each frequency's mean over this stretch of `input_times`, which
            are then the time axis. None stands for either end of the record.
        **kwargs
            Passed to :meth:`matplotlib.axes.Axes.pcolormesh`.

        Returns
        -------
        Display
            The figure, the axes and the image.
        """
        if self.psd.size != self.freqs.size * self.times.size:
            raise ValueError(
                f"plot draws one signal; this result has {self.psd.shape[:-2]}. Call "
                "spectrogram on the one to draw, or with average=True on trials."
            )
        return draw_spectrogram(
            self, None if baseline is None else self._baseline(baseline), ax, kwargs
        )

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current(state, "spectrogram"))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.freqs, self.times, self.psd))

    def __repr__(self) -> str:
        return (
            f"Spectrogram({len(self.freqs)} frequencies from {self.freqs[0]:.4g} to "
            f"{self.freqs[-1]:.4g} {self.unit}, {len(self.times)} frames of "
            f"{self.frame_length} samples)"
        )
