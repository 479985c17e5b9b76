"""Spectral lines, as any model lists and draws them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._numerics.typing import Array


@dataclass(frozen=True)
class Lines:
    """The lines of several signals."""

    rows: Array
    freqs: Array
    """In cycles per sample, on [0, 1)."""
    power: Array
    p_values: Array
    phases: Array
    """Of a cosine at the row's first sample; NaN for what has no one phase."""
    widths: Array
    """Full widths at half height; 0 for a steady line."""

    @classmethod
    def steady(
        cls,
        rows: Array,
        freqs: Array,
        power: Array,
        p_values: Array,
        phases: Array | float = np.nan,
    ) -> "Lines":
        zeros = np.zeros(len(rows))
        return cls(rows, freqs, power, p_values, zeros + phases, zeros)

    @classmethod
    def none(cls) -> "Lines":
        return cls.steady(np.zeros(0, int), *np.zeros((3, 0)))

    @classmethod
    def offsets(cls, rows: Array, power: Array) -> "Lines":
        """Return lines at 0 Hz for the means that the user keeps; they are not tested."""
        rows = rows[power > 0]
        power = power[power > 0]
        return cls.steady(rows, 0 * power, power, np.full(len(rows), np.nan))

    @classmethod
    def concatenate(cls, parts: Sequence["Lines"]) -> "Lines":
        columns = zip(*(vars(part).values() for part in [cls.none(), *parts]), strict=True)
        return cls(*map(np.concatenate, columns))

    def __getitem__(self, which: Array | slice) -> "Lines":
        return Lines(*(column[which] for column in vars(self).values()))


def false_alarm_probability(
    ratio: Array, degrees: tuple[float, Array | float], n_bins: Array | float
) -> Array:
    """Return the probability that noise alone gives so high a peak at any frequency."""
    # Rice's formula: a continuous periodogram has this many tries at a given height.
    tries = n_bins * np.sqrt(1 + np.pi / 3 * np.clip(ratio - 1, 0, 1e3))
    return -np.expm1(-tries * special.fdtrc(*degrees, ratio))


def draw_lines(
    rows: Array, centres: Array, power: Array, half_widths: Array, freqs: Array, *, real: bool
) -> tuple[Array, Array, Array]:
    """Return the rows, columns and two-sided densities that the lines add at `freqs`.

    A line is a raised cosine. On any grid whose step divides its half-width it keeps its power
    exactly, wherever it falls. All frequencies are in cycles per sample.
    """
    images = np.array([centres, -centres] if real else [centres]) % 1
    images = np.concatenate([images - 1, images, images + 1])
    wrapped = freqs % 1
    order = np.argsort(wrapped, kind="stable")
    first, last = (
        np.searchsorted(wrapped[order], images + side * half_widths).ravel() for side in (-1, 1)
    )
    sizes = last - first
    image = np.repeat(np.arange(images.size), sizes)
    columns = order[np.arange(sizes.sum()) + (first - np.cumsum(sizes) + sizes)[image]]
    line = image % len(centres)
    shape = np.cos(np.pi / 2 * (wrapped[columns] - images.flat[image]) / half_widths[line]) ** 2
    return rows[line], columns, shape * (power / half_widths)[line] / (1 + real)
