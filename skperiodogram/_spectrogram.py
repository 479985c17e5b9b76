"""The time-frequency estimate."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import check_count, check_option
from ._grid import Grid
from ._input import Signals
from ._labels import read_labelled
from ._models.base import SILENCE
from ._signal.fourier import energy
from ._signal.frames import MIN_FRAME, choose_frame, frame_costs, time_frequency
from ._signal.gaps import complete
from ._signal.trend import detrended
from ._typing import Array
from ._uncertainty import log_normal_interval
from .plotting import Display, _plot_spectrogram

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
        Centres of the frames, which overlap by half, counted from the first sample.
    psd : ndarray of shape (..., n_freqs, n_times)
        In the units of :class:`Spectrum`. The leading axes are the input's other axes.
    frame_length : int
        In samples.
    time_resolution, frequency_resolution : float or ndarray
        How much each signal was smoothed in each direction, at the finest scale that it uses
        throughout. Edges and ridges are sharper.
    unit : str
        The unit of `freqs`; that of `times` is its inverse.
    """

    freqs: Array
    times: Array
    psd: Array
    frame_length: int
    time_resolution: Any
    frequency_resolution: Any
    unit: str
    _variance: Array = field(repr=False)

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

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Display:
        """Draw the PSD of a single signal, in decibels.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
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
                "spectrogram on the one to draw."
            )
        return _plot_spectrogram(self, ax, kwargs)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.freqs, self.times, self.psd))

    def __repr__(self) -> str:
        return (
            f"Spectrogram({len(self.freqs)} frequencies from {self.freqs[0]:.4g} to "
            f"{self.freqs[-1]:.4g} {self.unit}, {len(self.times)} frames of "
            f"{self.frame_length} samples)"
        )


def _standardised(signals: Signals, row: int, detrend: str) -> tuple[Array, float, Array | None]:
    """Return a complete row of unit power, that power, and which of its samples were observed."""
    block = signals.block(slice(row, row + 1))
    x = detrended(block.values, block.observed, linear=detrend == "linear")[0]
    power = float(energy(x)) / len(x)
    x /= np.sqrt(power) or 1.0
    if block.observed is None:
        return x, power, None
    return complete(x, block.observed[0]) if power else x, power, block.observed[0]


def spectrogram(
    x: Any,
    fs: float | None = None,
    *,
    axis: int | None = None,
    frame_length: int | None = None,
    detrend: str = "constant",
) -> Spectrogram:
    """Estimate a spectrum that changes with time, with nothing to tune.

    The log spectrum is smoothed over time and frequency together. The frame length, and the
    smoothing in each direction and at each place, are chosen from the data.

    Parameters
    ----------
    x : array-like, Series or DataFrame
        As for :func:`periodogram`; at least 32 samples.
    fs : float, optional
        The sampling rate. By default it comes from a time index, or else is 1.
    axis : int, optional
        The time axis: by default the last, but the index of a DataFrame.
    frame_length : int, optional
        A multiple of 4, from 16 up. By default a power of two up to 8192, the same for all signals.
    detrend : {"constant", "linear"}, default="constant"
        What to remove from the whole record first.

    Returns
    -------
    Spectrogram
        Unpacks as ``freqs, times, psd``.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> x = np.random.default_rng(0).standard_normal(4096)
    >>> freqs, times, psd = skp.spectrogram(x, fs=100)
    >>> psd.shape == (len(freqs), len(times))
    True
    """
    data = read_labelled(x, fs, axis)
    signals, rows = data.signals, range(data.signals.n_rows)
    check_option("detrend", detrend, ("constant", "linear"))
    if signals.n_times < 2 * MIN_FRAME:
        raise ValueError(
            f"A spectrogram needs at least {2 * MIN_FRAME} samples; got {signals.n_times}. "
            "Use periodogram."
        )
    # One signal stays in memory; several are read twice, so that memory does not grow with them.
    read = lru_cache(maxsize=1)(partial(_standardised, signals, detrend=detrend))
    if frame_length is None:
        frame_length = choose_frame([frame_costs(read(row)[0]) for row in rows])
    elif check_count("frame_length", frame_length, MIN_FRAME) % 4 or frame_length > signals.n_times:
        raise ValueError(
            f"frame_length must be a multiple of 4, at most the length {signals.n_times}; got "
            f"{frame_length}."
        )

    grid, hop = Grid(frame_length, data.fs, signals.is_complex), frame_length // 2
    starts = np.arange(0, signals.n_times, hop)
    psd: Array = np.empty((len(rows), len(starts), grid.size))
    variance: Array = np.empty(psd.shape, np.float32)
    shares = np.empty((len(rows), 2))
    for row in rows:
        samples, power, observed = read(row)
        shares[row] = time_frequency(samples, frame_length, grid.cycles, psd[row], variance[row])
        if observed is not None:
            # Gaps were drawn from the mean spectrum, so anything the signal ever did is plausible.
            seen = np.add.reduceat(observed, starts, dtype=float) / np.diff(
                starts, append=len(samples)
            )
            variance[row] /= seen.mean() ** 2
            variance[row] += (1 - seen[:, None]) * np.log(psd[row]).var(axis=0) / seen.mean()
        psd[row] *= power * grid.density_scale
    np.maximum(psd, SILENCE, out=psd)

    widths = np.array([hop / data.fs, data.fs / frame_length]) / np.minimum(shares, 1)
    time_resolution, frequency_resolution = widths.T.reshape(2, *signals.leading)
    psd, variance = (each.mT.reshape(*signals.leading, grid.size, -1) for each in (psd, variance))
    times = (starts + (hop - 1) / 2) / data.fs
    return Spectrogram(
        grid.freqs,
        times,
        psd,
        frame_length,
        time_resolution,
        frequency_resolution,
        data.unit,
        variance,
    )
