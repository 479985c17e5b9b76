"""The stationary model on uneven samples.

1. Samples that nearly coincide are `merged`, and a dominant trend is kept apart.
2. `analyse` gives the tones, and a periodogram that the sampling does not blur.
3. If asked, `find_outliers` sets samples aside, and the rest are analysed again.
4. The periodogram is smoothed as on even times, but for any `slow_cycles`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._inference.candidates import Tuning
from ..._io.arrays import FEWEST_UNEVEN, Block
from ..._io.grid import Grid
from ..._numerics.axis import Sampler
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array
from ..._stages.decomposition import Decomposition
from ..._stages.fourier import Sampling
from ..._stages.smoothing import Smooth
from ..._stages.tones import Lines
from ..estimate import Estimate
from ..log_spectrum import LogSpectrumModel
from ..options import Options
from ..pooling import pooled
from .analysis import analyse
from .outliers import find_outliers
from .samples import merged, without_drift
from .slow_cycles import with_slow_cycles

# The variance of a log spectrum of which nothing is known: intervals of 25 dB either way.
_UNKNOWN = 9.0
# Large outliers hide smaller ones, so the search is repeated up to so often.
_PASSES = 3


class _Record(NamedTuple):
    part: Decomposition
    doubt: Array
    offset: float
    """The power of the mean."""
    set_aside: Array
    """As in `Estimate`."""


def _widen(estimate: Estimate, rows: Array, doubt: Array) -> None:
    for name in ("variance", "bin_variance"):
        estimate.details[name][rows] *= doubt
    variance = estimate.details["variance"]
    np.minimum(variance, _UNKNOWN, out=variance)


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

    def _record(self, values: Array, known: Array, sigma: Array, row: int) -> _Record:
        """Analyse one row, of whose `values` those at the indices `known` are given."""
        given = known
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
        part = found.part
        part = replace(
            part,
            rows=np.array([row]),
            unit=part.unit * size**2,
            lines=lines,
            drift=part.drift + drift,
        )
        gone = np.sort(self.places[np.setdiff1d(given, known)])
        starts = np.setdiff1d(gone, gone + 1)
        stretches = np.column_stack([0 * starts + row, starts, np.setdiff1d(gone + 1, gone)])
        return _Record(part, found.doubt, offset, stretches)

    def _records(self, block: Block, first: int = 0) -> Iterator[_Record]:
        """Analyse the rows that have any power, and number them from `first`."""
        observed = np.ones(block.values.shape, bool) if block.observed is None else block.observed
        for row in np.flatnonzero(~block.constant()):
            sigma = self.sigma[block.numbers[row] % len(self.sigma)]
            known = np.flatnonzero(observed[row])
            yield self._record(block.values[row], known, sigma, first + row)

    def _background(self, part: Decomposition, tuning: Tuning) -> tuple[Array, Smooth]:
        smoothed = super()._background(part, tuning)
        return with_slow_cycles(part, *smoothed) if self.options.adaptive else smoothed

    def estimate(self, block: Block, tuning: Tuning, grid: Grid, *, detailed: bool) -> Estimate:
        records = list(self._records(block))
        offsets = np.zeros(len(block.values))
        for each in records:
            offsets[each.part.rows] = each.offset
        estimate = self._assemble([each.part for each in records], offsets, tuning, grid, detailed)
        for part, doubt, *_ in records if detailed else ():
            _widen(estimate, part.rows, Sampler(part.axis, grid.cycles).linear(doubt))
        stretches = [estimate.set_aside, *(each.set_aside for each in records)]
        return replace(estimate, set_aside=np.vstack(stretches))

    def average(self, blocks: Iterable[Block], tuning: Tuning, grid: Grid) -> Estimate:
        """Analyse each repeat on its own, and smooth the mean of their periodograms."""
        records: list[_Record] = []
        first = 0
        for block in blocks:
            records += self._records(block, first)
            first += len(block.values)
        if not records:
            return self._assemble([], np.zeros(1), tuning, grid, True)
        part = replace(reduce(pooled, (each.part for each in records)), rows=np.zeros(1, int))
        offset = np.mean([each.offset for each in records], keepdims=True)
        estimate = self._assemble([part], offset, tuning, grid, True)
        doubts = [Sampler(each.part.axis, grid.cycles).linear(each.doubt) for each in records]
        _widen(estimate, part.rows, np.mean(doubts, axis=0))
        estimate.lines.phases[:] = np.nan
        return replace(estimate, set_aside=np.vstack([each.set_aside for each in records]))
