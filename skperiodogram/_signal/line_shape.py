"""Lines drawn on a frequency axis."""

import numpy as np

from .._typing import Array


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
