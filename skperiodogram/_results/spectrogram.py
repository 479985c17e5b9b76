"""The result of a time-frequency estimate."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._io.stored import current, stamped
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
        return draw_spectrogram(self, ax, kwargs)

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
