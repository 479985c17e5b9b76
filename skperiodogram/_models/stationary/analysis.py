"""What the stationary model measures of some signals, before any smoothing."""

from dataclasses import dataclass

from ..._io.grid import Grid
from ..._numerics.axis import Axis
from ..._numerics.gaps import variance_inflation
from ..._numerics.typing import Array
from ..lines import Lines
from .noise import Noise

# Lines are drawn as wide as the main lobe of the Hann taper through which they are fitted.
LINE_HALF_WIDTH = 2.0


@dataclass(frozen=True)
class Analysis:
    """Signals of one length. Arrays have one row each, and powers are relative to `unit`."""

    rows: Array
    """Where the signals are in their block."""
    numbers: Array
    """And in the user's input."""
    n_times: int
    n_repeats: int
    n_samples: int
    """In all the repeats of a signal."""
    axis: Axis
    unit: Array
    lines: Lines
    drift: Array
    """The power of trends that were kept apart."""
    periodogram: Array
    """Of what is left, at the centres of the axis."""
    gain: Array
    """Of the whitening filter that it was taken through."""
    pedestal: Array
    """The part of it that gaps may have spread from other frequencies."""
    noise: Noise
    seen: Array
    """The share of the samples that were not drawn."""

    @property
    def inflation(self) -> Array:
        """Factor by which those that were raise the variance of the estimate."""
        return variance_inflation(self.seen)

    @property
    def grid(self) -> Grid:
        """The signals' own frequencies."""
        return Grid(self.n_times, 1.0, self.axis.is_complex)

    @property
    def broad_noise(self) -> Array:
        """That of a wide average, as a column; samples that were drawn bring no information."""
        return self.noise.broad(self.axis) * self.inflation
