"""The stationary model on uneven samples.

1. Samples that nearly coincide are `merged`, and a dominant trend is kept apart.
2. `analyse` gives the tones, and a periodogram that the sampling does not blur.
3. If asked, `find_outliers` sets samples aside, and the rest are analysed again.
4. The tones and the trend go back into the periodogram, which is smoothed as on even times.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._io.arrays import FEWEST_UNEVEN, Block
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import Periodograms, Sampling
from ..._stages.lines import Lines, draw_lines
from ..log_spectrum import LogSpectrumModel
from ..options import Options
from ..reading import Diagnostics
from .analysis import analyse
from .outliers import find_outliers
from .samples import merged, without_drift

# Large outliers hide smaller ones, so the search is repeated up to so often.
_PASSES = 3
# The curve spreads a fitted tone over so many bins to either side.
_SKIRT = 4


@dataclass(frozen=True)
class _Fitted(Periodograms):
    """A periodogram whose `lines` had to be fitted to get it."""

    lines: Lines = field(default_factory=Lines.none)

    def drawn(self, half_width: float) -> Array:
        """Return the density of the lines, at so many bins to either side."""
        lines = self.lines
        half_widths = np.full(len(lines.rows), half_width / self.bins.n_fft)
        _, columns, density = draw_lines(
            lines.rows, lines.freqs, lines.power, half_widths, self.bins.cycles, real=True
        )
        return np.bincount(columns, density, self.bins.size)[None]


class UnevenModel(LogSpectrumModel):
    """For samples at these `times`, in steps of the output's rate, with errors of size `sigma`.

    `places` tells where each sample was in the input.
    """

    # Rows are solved one by one, so small blocks share them out better.
    block_samples = 2**13

    def __init__(self, options: Options, times: Array, sigma: Array, places: Array) -> None:
        super().__init__(options, False)
        self.times = times
        self.sigma = sigma
        self.places = places

    def _analysed(
        self, values: Array, known: Array, sigma: Array, row: int
    ) -> tuple[Periodograms, Array, float]:
        """Analyse one row, of whose `values` those at the indices `known` are given.

        Returns its periodogram, the indices that were kept, and the power of its mean.
        """
        for passes_left in reversed(range(1 + _PASSES * self.options.robust)):
            y, times, errors = merged(values[known], self.times[known], sigma[known] ** 2)
            offset = y.mean() ** 2
            size = values[known].std()
            errors = errors / size**2
            y, drift = without_drift((y - y.mean()) / size, times, self.options)
            sampling = Sampling(times - times[0])
            found = analyse(y, sampling, errors, self.options)
            if not passes_left:
                break
            nearest = np.searchsorted((times[1:] + times[:-1]) / 2, self.times[known])
            kept = known[~find_outliers(found, sampling)[nearest]]
            if not FEWEST_UNEVEN <= len(kept) < len(known) or not np.ptp(values[kept]):
                break
            known = kept

        tones = found.tones
        phases = np.angle(tones.amplitudes) - 2 * np.pi * tones.freqs * times[0]
        power = squared_modulus(tones.amplitudes) / 2
        lines = Lines.steady(np.zeros(len(power), int), tones.freqs, power, found.p_values, phases)
        own = {"rows": np.array([row]), "unit": found.part.unit * size**2}
        part = _Fitted(**vars(found.part) | own, lines=lines)
        part.power[:] += part.drawn(1)
        # A trend's power lies in the first bin.
        part.power[0, 0] += drift * part.bins.n_fft / 2
        return part, known, offset

    def _transform(
        self, block: Block, diagnostics: Diagnostics, *, repeats: bool = False
    ) -> Iterator[Periodograms]:
        observed = np.ones(block.values.shape, bool) if block.observed is None else block.observed
        first = len(diagnostics.offsets)
        diagnostics.starts = np.zeros(len(observed), int)
        diagnostics.offsets = np.append(diagnostics.offsets, np.zeros(len(observed)))
        for row in np.flatnonzero(~block.constant()):
            sigma = self.sigma[block.numbers[row] % len(self.sigma)]
            given = np.flatnonzero(observed[row])
            part, kept, offset = self._analysed(block.values[row], given, sigma, row)
            diagnostics.offsets[first + row] = offset * (self.options.detrend is None)
            gone = np.sort(self.places[np.setdiff1d(given, kept)])
            starts = np.setdiff1d(gone, gone + 1)
            stretches = 0 * starts + first + row, starts, np.setdiff1d(gone + 1, gone)
            diagnostics.set_aside = np.vstack([diagnostics.set_aside, np.column_stack(stretches)])
            yield part

    def _lines(self, part: Periodograms) -> tuple[Lines, Array]:
        if isinstance(part, _Fitted):
            return part.lines, part.drawn(_SKIRT) > 0
        return super()._lines(part)
