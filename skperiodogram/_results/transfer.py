"""A linear system's response."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._io.stored import current, stamped
from .._numerics.checks import check_count, check_probability
from .._numerics.typing import Array
from .drawing import Display, draw_share, draw_stacked

_SPARE_DECIBELS = 10


@dataclass(eq=False, repr=False)
class TransferFunction:
    """The response of outputs to inputs; it comes from :func:`transfer_function`.

    Arrays start with an axis for the outputs if there were several, then one for the inputs if
    there were several.

    Attributes
    ----------
    freqs : ndarray
        As in :class:`Spectrum`.
    response : complex ndarray of shape (..., n_freqs)
        The output's transform over the input's. A delayed output has a negative phase.
    std : ndarray of shape (..., n_freqs)
        Its root mean squared complex error. A disc of 1.73 times that radius holds 95 %.
    lags : ndarray
        In the inverse of `unit`, one sample apart; negative where the output leads.
    impulse_response : ndarray of shape (..., n_lags)
        The taps with which the input is convolved.
    delay : float or ndarray
        The lag of the strongest tap, from the frequencies at which the response is not in doubt.
    unit : str
        The unit of `freqs`.
    coherence : ndarray of shape (n_freqs,) or (n_outputs, n_freqs)
        The share of each output's power that the inputs explain. It is None in a result that was
        stored before this attribute existed.
    """

    freqs: Array
    response: Array
    std: Array
    lags: Array
    impulse_response: Array
    delay: Any
    unit: str
    coherence: Array | None = None

    def plot(self, *index: int, level: float = 0.95, ax: Any = None) -> Display:
        """Draw a Bode plot: the gain above the phase, with intervals, and the coherence.

        Parameters
        ----------
        *index : int
            Which output and input, if there were several; the first by default.
        level : float, default=0.95
            Of the intervals. The phase is left out where the response may be zero.
        ax : pair of matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        Display
            With the two axes, and a curve and a band in each. The coherence is drawn over the gain,
            on a scale of its own.
        """
        shape = self.response.shape[:-1]
        index = index or (0,) * len(shape)
        if len(index) != len(shape) or any(
            check_count("An index", at, 0) >= size for at, size in zip(index, shape, strict=True)
        ):
            raise ValueError(f"The index must point into the shape {shape}; got {index}.")
        first = int(self.freqs[0] == 0)
        response, std = (each[index][first:] for each in (self.response, self.std))
        radius = std * np.sqrt(-np.log1p(-check_probability("level", level)))
        size = np.abs(response) + 1e-300
        gain = [
            20 * np.log10(each)
            for each in (size, np.maximum(size - radius, size / 30), size + radius)
        ]
        phase = np.where(radius < size, np.angle(response), np.nan)
        phase[radius < size] = np.unwrap(phase[radius < size])
        margin = np.arcsin((radius / size).clip(0, 1))
        panels = {
            "Gain (dB)": gain,
            "Phase (degrees)": [np.degrees(phase + side * margin) for side in (0, -1, 1)],
        }
        display = draw_stacked(self.freqs[first:], self.unit, panels, "estimate", ax)
        for each in display.ax_ if self.freqs[0] >= 0 else ():
            each.set_xscale("log")
        # Where the input has no power, the interval would dwarf the curve.
        known = gain[0][radius < size] if (radius < size).any() else gain[0]
        display.ax_[0].set_ylim(known.min() - _SPARE_DECIBELS, known.max() + _SPARE_DECIBELS)
        if self.coherence is not None:
            coherence = self.coherence[index[: self.coherence.ndim - 1]][first:]
            draw_share(display, self.freqs[first:], coherence, "Coherence")
        return display

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current(state, "transfer function"))

    def __repr__(self) -> str:
        shape = f"{' x '.join(map(str, self.response.shape[:-1]))} responses, " * (
            self.response.ndim > 1
        )
        return (
            f"TransferFunction({shape}{len(self.freqs)} frequencies from {self.freqs[0]:.6g} to "
            f"{self.freqs[-1]:.6g} {self.unit}, {len(self.lags)} lags)"
        )
