"""Correction of an estimate, averaged over all partitions of the frequency axis into cells."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy import ndimage, special

from ..._numerics.matrices import diagonal, outer
from ..._numerics.tents import pyramid, spread, stop_probabilities, summed
from ..._numerics.typing import Array
from .cells import Posterior, posterior_of
from .periodogram import Counts

# Cells less probable than this are left as they are.
_NEGLIGIBLE = 1e-4
# In a cell of a partition. One value alone is coherent whatever the channels are.
_FEWEST_VALUES = 4
# A cell's log evidence is suggestive above this, and is below its likelihood's gain by that.
_SUGGESTIVE = 0.7
_PRIOR_COST = 6.0
# In nats.
_PARENT_FIRST = 4.0
# Among bursts, chance has longer tails. Nats at each level, for each neper of inflation.
_BURST_COST = 2.0


def _together(children: Array, level: int, inflations: list[Array]) -> Array:
    """Add up the children's log evidences for the cells of a `level`.

    `inflations` are the factors by which the cells' values are fewer when counted as independent.
    """
    return summed(children * inflations[level - 1]) / inflations[level]


def _if_split(children: Array, level: int, gains: list[Array], inflations: list[Array]) -> Array:
    inflation = inflations[level]
    together = _together(children, level, inflations)
    # A child has only half a vote in each of two parents, and less among bursts. So that a narrow
    # feature is not lost on the way up, one child alone can carry the split.
    alone = ndimage.maximum_filter1d(np.append(children, -np.inf), 3)[::2][: len(inflation)]
    alone -= _BURST_COST * np.log(inflation.clip(1))
    # Children start from the estimate, not from their parent. So a parent that is off goes first if
    # it can, and the next round gives it detail.
    return np.maximum(together, alone) - _PARENT_FIRST * special.expit(gains[level] - _PARENT_FIRST)


@dataclass(frozen=True)
class Partitions:
    """Lists run from the finest level to the coarsest."""

    skipped: list[int]
    """The numbers of cells at the levels that are too fine, and which the other lists leave out."""
    counts: Counts
    log_evidence: float
    posteriors: list[Posterior]
    stops: list[Array]
    """The probability that each cell is one of the partition."""

    @classmethod
    def of(cls, sums: Array, counts: Counts, fewest: float = 0) -> "Partitions":
        """Judge the whitened `sums` of outer products in the finest cells."""
        fewest = max(fewest, _FEWEST_VALUES)
        skipped = [len(each) for each in counts.values[:-1] if each.max() < fewest]
        first = len(skipped)
        counts = Counts(counts.values[first:], counts.independent[first:])
        levels = list(zip(pyramid(sums)[first:], counts.values, counts.independent, strict=True))
        posteriors = [posterior_of(each / n[:, None, None], free) for each, n, free in levels]
        inflations = [n / free for _, n, free in levels]
        gains = [each.log_evidence for each in posteriors]
        _, stops = stop_probabilities(gains, partial(_if_split, gains=gains, inflations=inflations))
        gain, _ = stop_probabilities(gains, partial(_together, inflations=inflations))
        log_evidence = gain @ inflations[-1] - diagonal(sums).sum()
        return cls(skipped, counts, log_evidence, posteriors, stops)

    @property
    def changes(self) -> list[Array]:
        """The probability that each cell is one of the partition, and that the estimate is off."""
        return [
            stop * (1 - each.odds[:, 0])
            for stop, each in zip(self.stops, self.posteriors, strict=True)
        ]

    def _at_finest(self, fields: list[Array]) -> Array:
        total = fields[-1]
        for field in reversed(fields[:-1]):
            total = spread(total, len(field)) + field
        return reduce(spread, reversed(self.skipped), total)

    @property
    def change(self) -> Array:
        """The probability that the estimate is off, in each of the finest cells."""
        return self._at_finest(self.changes)

    @property
    def noise(self) -> Array:
        """One over the number of independent values that each of the finest cells rests on."""
        return self._at_finest(
            [stop / n for stop, n in zip(self.stops, self.counts.independent, strict=True)]
        )

    @property
    def suspicion(self) -> Array:
        """The variance at which an interval reaches the cells whose evidence is only suggestive."""
        widest = np.zeros(1)
        for each in reversed(self.posteriors):
            gain = each.log_evidence
            coherence = -np.expm1(-(gain + _PRIOR_COST).clip(0) / each.count[:, 0])
            distance = np.arctanh(np.sqrt(coherence).clip(0, 0.99))
            own = special.expit(4 * (gain - _SUGGESTIVE)) * (distance / 2) ** 2
            widest = np.maximum(spread(widest, len(own)), ndimage.maximum_filter1d(own, 3))
        return reduce(spread, reversed(self.skipped), widest)

    def correction(self, sums: Array, pseudocount: float = 0) -> Array:
        """Return the posterior mean of the whitened matrix in the finest cells, given `sums`.

        Powers are mixed by their logs, so that a loud cell does not drown its neighbours. Each
        cell gets `pseudocount` more values, which say that the estimate is right.
        """
        coherency = np.eye(sums.shape[-1], dtype=complex)[None]
        logs = np.zeros((1, sums.shape[-1]))
        levels = zip(
            pyramid(sums)[len(self.skipped) :],
            self.counts.values,
            self.posteriors,
            self.stops,
            self.changes,
            strict=True,
        )
        for level, count, posterior, stop, change in reversed(list(levels)):
            coherency = spread(coherency, len(level))
            logs = spread(logs, len(level))
            cells = np.flatnonzero(change > _NEGLIGIBLE)
            scatter = level[cells] / count[cells, None, None]
            if pseudocount:
                share = pseudocount / (pseudocount + posterior.count[cells, :, None])
                scatter += share * (np.eye(sums.shape[-1]) - scatter)
            own, own_logs = posterior.correction(scatter, cells)
            coherency[cells] += stop[cells, None, None] * (own - np.eye(sums.shape[-1]))
            logs[cells] += stop[cells, None] * own_logs
        return reduce(spread, reversed(self.skipped), coherency * outer(np.exp(logs / 2)))
