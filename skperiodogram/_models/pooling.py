"""Batches of repeats, joined into one analysis."""

from dataclasses import replace

import numpy as np

from .._numerics.axis import Axis, Sampler
from .._numerics.typing import Array
from .._stages.decomposition import Decomposition
from .._stages.fourier import Noise
from .._stages.tones import MIN_SEPARATION, Lines, joined


def _on_bands(noise: Noise, axis: Axis, target: Noise, target_axis: Axis) -> tuple[Array, Array]:
    """Return one signal's table and shared variance, on the bands and scales of `target`."""
    centres = (np.cumsum(target.sizes) - target.sizes / 2) * axis.n_bins / target_axis.n_bins
    bands = np.searchsorted(np.cumsum(noise.sizes), centres)
    scales = np.minimum(np.arange(target.table.shape[2]), noise.table.shape[2] - 1)
    table = noise.table[0, bands][:, scales] * target_axis.n_bins / axis.n_bins
    return table, noise.shared[0, bands]


def pooled(first: Decomposition, second: Decomposition) -> Decomposition:
    """Average two analyses of repeats, each counting for its number of samples."""
    parts = first, second
    longest = max(parts, key=lambda part: part.n_times)
    axis = longest.axis
    sizes = longest.noise.sizes
    counts = np.array([part.n_samples for part in parts])
    weights = counts / counts.sum()
    unit = weights @ [part.unit.item() for part in parts]
    gains = weights * [part.unit.item() for part in parts] / unit

    def resampled(part: Decomposition, gain: float, values: Array) -> Array:
        values = np.broadcast_to(values, part.periodogram.shape)
        return gain * Sampler(part.axis, axis.centres).linear(values)

    shares = [
        resampled(part, gain, part.periodogram) for part, gain in zip(parts, gains, strict=True)
    ]
    periodogram = shares[0] + shares[1]

    # Each batch's noise counts by its share of the power, band by band.
    share = np.add.reduceat((shares[0] / periodogram)[0], np.cumsum(sizes) - sizes) / sizes
    tables, shared = zip(
        *(_on_bands(p.noise, p.axis, longest.noise, axis) for p in parts), strict=True
    )
    table = share[:, None] ** 2 * tables[0] + (1 - share[:, None]) ** 2 * tables[1]
    n_repeats = first.n_repeats + second.n_repeats
    between = (share - weights[0]) ** 2 / weights.prod() / (n_repeats - 1)
    scatter = share**2 * shared[0] + (1 - share) ** 2 * shared[1] + between

    pairs = [part.n_repeats - 1 for part in parts]
    lines = Lines.concatenate(
        [part.lines.scaled(gain) for part, gain in zip(parts, gains, strict=True)]
    )
    return replace(
        longest,
        n_repeats=n_repeats,
        n_samples=int(counts.sum()),
        unit=np.full((1, 1), unit),
        lines=joined(lines, np.full(len(lines.rows), MIN_SEPARATION / 2 / longest.n_times)),
        drift=gains[0] * first.drift + gains[1] * second.drift,
        periodogram=periodogram,
        pedestal=resampled(first, gains[0], first.pedestal)
        + resampled(second, gains[1], second.pedestal),
        noise=Noise(sizes, table[None].astype(np.float32), scatter[None]),
        seen=(counts[0] * first.seen + counts[1] * second.seen) / counts.sum(),
        likeness=(pairs[0] * first.likeness + pairs[1] * second.likeness) / max(sum(pairs), 1),
    )
