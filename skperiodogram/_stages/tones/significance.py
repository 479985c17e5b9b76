"""Which fitted tones are lines."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.fourier import FAINTEST, squared_modulus
from ..._numerics.runs import at_columns
from ..._numerics.typing import Array
from ..fourier import Whitened
from .lines import false_alarm_probability
from .sinusoids import Tones
from .surroundings import (
    NEAR,
    WIDE,
    around,
    cell_median,
    from_zero,
    line_repeats,
    trusted,
    wide_cells,
    wide_level,
)

# The top of a resonance one bin wide is 4 times what its tails give one bin away.
_SHOULDER_WEIGHT = 4.0
# Few resonances are that sharp from this many bins up.
_RARE_QUALITY = 100
# The cells on either side that tell the level at its foot.
_FOOT = slice(NEAR, 16)
# Tones that are judged at once.
_BATCH = 4096


class ToneTests(NamedTuple):
    """The outcome of each tone's test; all have the shape (n_tones,)."""

    power: Array
    """Of each tone, with the noise that was fitted along."""
    density: Array
    """Of the background right under it."""
    p_values: Array


def _resonance_height(
    white: Whitened, tones: Tones, cells: Array, near: Array, level: Array
) -> Array:
    """Return how far a resonance at each tone would rise, given its shoulders.

    `cells` are those on both sides, (n_tones, 2, n_offsets), and `near` is 1 at the shoulders.
    `level` is that of the background: a column, or one for each side.
    """
    precision = white.precision[tones.rows].clip(line_repeats(white)[tones.rows, None])
    excess = np.vecdot(cells - level[..., None], near) - level * np.sqrt(NEAR / precision) / 2
    # A resonance falls as the square of the distance.
    fall = np.vecdot(near, 1 / np.square(WIDE[: cells.shape[2]])) + FAINTEST
    # It has shoulders on both sides, which a neighbouring line has not.
    height = np.sqrt((np.maximum(excess, 0) / fall).prod(axis=1))
    weight = np.clip(_RARE_QUALITY / from_zero(white, tones.freqs), 1 / _SHOULDER_WEIGHT, 1)
    return weight * _SHOULDER_WEIGHT * height


def _test_batch(white: Whitened, tones: Tones, holes: Array) -> ToneTests:
    n_times = white.innovations.shape[-1]
    real = not white.axis.is_complex
    rows = tones.rows
    sides = tones.sides(real)
    repeats = line_repeats(white)[tones.rows]
    at = white.nearest(tones.freqs)
    share = white.weight[rows] / white.weight[rows].sum(axis=1, keepdims=True)
    power = (squared_modulus(tones.amplitudes) * share).sum(axis=1) / sides
    bandwidth = white.bandwidth[rows, 0] * np.where(white.tapered[rows, at], 1.5, 1)
    gain = squared_modulus(tones.sums(white.taps[:, None]))[:, 0]
    height = power / (sides * bandwidth) * gain

    index = wide_cells(white, at)
    cells = at_columns(white.power, rows, index)
    free = ~at_columns(holes, rows, index)
    wide, count = wide_level(white, rows, at, index, free, repeats)
    near = 1.0 * (free & (np.cumsum(free, axis=2, dtype=np.int8) <= NEAR))
    rise = _resonance_height(white, tones, cells, near, wide[:, None])
    # The filter flattens a resonance's shoulders, so they are measured without it too. Each side
    # has its own foot there, since one may lie in a stop band.
    cells = cells * (gain[:, None, None] / white.gain_at(rows, index))
    feet = cell_median(cells[..., _FOOT]) * (repeats / special.gammaincinv(repeats, 0.5))[:, None]
    top = wide + np.maximum(rise, _resonance_height(white, tones, cells, near, feet))

    own = 2 * repeats * sides / (1 + real)
    n_bins = n_times / (1 + real)
    degrees = 2 * repeats * trusted(white, tones.freqs, count)
    p_values = np.maximum(
        false_alarm_probability(height / top, (own, 2 * repeats * count), n_bins),
        false_alarm_probability(height / wide, (own, degrees), n_bins),
    )
    # An envelope leaves a wide hole. Filled lower than its rims, it would make peaks of them.
    rims = np.sqrt((np.vecdot(cells, near) / near.sum(axis=2).clip(1)).prod(axis=1))
    under = np.where(tones.swing > 0, np.maximum(wide, rims), np.minimum(wide + top, height) / 2)
    return ToneTests(power + tones.swing / sides, under / gain, p_values)


def significance_of(white: Whitened, tones: Tones) -> ToneTests:
    """Test each tone against the bins around it in `white`, the residual's transform."""
    # A fitted tone leaves a hole, which says nothing about the background.
    holes = np.zeros(white.power.shape, bool)
    radii = tones.degrees.clip(1)[:, None, None]
    offsets = np.minimum(np.arange(radii.max() + 1), radii)
    index = around(white.nearest(tones.freqs), offsets, white.size, white.power.shape[1])
    holes[tones.rows[:, None, None], index] = True
    parts = (
        _test_batch(white, tones[at : at + _BATCH], holes) for at in range(0, len(tones), _BATCH)
    )
    return ToneTests(*map(np.concatenate, zip(*parts, strict=True)))
