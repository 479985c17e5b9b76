"""Relations between channels: the spectral matrix.

The diagonal is given, as each channel's own spectrum. `spectral_matrix` finds what lies between.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._io.arrays import Block
from ..._numerics.circle import adjoint
from ..._numerics.fourier import energy
from ..._numerics.typing import Array
from ..._stages.fourier import detrended
from ..._stages.tones import without_tones
from .coherency import coherency_of
from .shared_lines import with_lines

# Several arrays of this many complex values are held at once: up to about 3 GB.
_MOST_VALUES = 2**24
MAX_CHANNELS = 256
# A bin belongs to a line once the background is less than this share of it.
_LINE_FREE = 0.9
# Channels depend on each other if a mixture of them is this faint; float32 rounds at 1e-14.
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Diagonal:
    """Each channel's own spectrum, as users see it, in shape (n_channels, n_freqs)."""

    psd: Array
    background: Array
    lines: list[Array]
    """The frequencies of each channel's lines, in cycles per sample."""


def check_size(n_channels: int, n_freqs: int, n_records: int) -> None:
    size = n_freqs * n_channels**2
    if n_channels > MAX_CHANNELS or size > _MOST_VALUES or size * n_records > 8 * _MOST_VALUES:
        raise ValueError(
            f"{n_records} record(s) of {n_channels} channels and {n_freqs} frequencies are too "
            f"large: the limits are {MAX_CHANNELS} channels, {_MOST_VALUES} for channels² x "
            "frequencies, and 8 times that in all. Check which axis is time, pick channels, or cut "
            "the record into epochs and use average=True."
        )


def spectral_matrix(block: Block, diagonal: Diagonal) -> tuple[Array, Array, bool]:
    """Take the rows as the channels of one repeat after another.

    Returns the coherency in SciPy's order, (n_channels, n_channels, n_freqs), the variance of its
    Fisher transform, and whether the channels are linearly independent.
    """
    size = len(diagonal.psd)
    n_times = block.values.shape[1]
    is_complex = np.iscomplexobj(block.values)
    observed = np.ones(block.values.shape, bool) if block.observed is None else block.observed
    x, observed = (
        each.reshape(-1, size, n_times).swapaxes(0, 1)  # (n_channels, n_repeats, n_times)
        for each in (detrended(block.values, block.observed, linear=False), observed)
    )
    order = fft.ifftshift(np.arange(n_times)) if is_complex else np.arange(n_times // 2 + 1)
    coherency = np.tile(np.eye(size, dtype=complex), (len(order), 1, 1))
    variance = np.zeros(coherency.shape)

    # 1. A dead channel is coherent with nothing, and the others' units do not matter.
    power = energy(x).sum(axis=1) / observed.sum(axis=(1, 2)).clip(1)
    live = np.flatnonzero(power)
    independent = True
    if len(live) > 1:
        x = x[live] / np.sqrt(power[live, None, None])
        observed = observed[live]
        psd, background = (each[live][:, order].T for each in (diagonal.psd, diagonal.background))
        shares = np.minimum(background / psd, 1)  # (n_freqs, n_channels)
        background /= psd.mean(axis=0)
        flat = (x * observed.min(axis=0)).reshape(len(x), -1)
        independent = np.linalg.eigvalsh(flat @ adjoint(flat))[0] > _DEPENDENT * flat.shape[1]

        # 2. What is left without the lines is smoothed.
        rest = np.array(
            [
                without_tones(x[at], observed[at], diagonal.lines[each])
                for at, each in enumerate(live)
            ]
        )
        usable = shares.min(axis=1) > _LINE_FREE
        found, doubt = coherency_of(rest, observed, background, usable)

        # 3. The lines go on top.
        with_lines(found, doubt, x, observed, shares)
        cells = np.ix_(np.arange(len(order)), live, live)
        coherency[cells] = found
        variance[cells] = doubt

    coherency = (coherency + adjoint(coherency)) / 2
    coherency[:, range(size), range(size)] = 1
    variance[:, range(size), range(size)] = 0
    return (
        coherency[np.argsort(order)].T,
        variance[np.argsort(order)].T.astype(np.float32),
        bool(independent),
    )
