"""Which peaks of a periodogram are worth fitting, and which fitted tones are lines."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.fourier import FAINTEST, SILENCE, energy, squared_modulus
from ..._numerics.typing import Array
from ..lines import false_alarm_probability
from .tones import Tones
from .whitening import OVERSAMPLING, Whitened

# A real tone within this many bins of 0 Hz cannot be told from a drift.
_LOWEST_BIN = 2
# Offsets from a peak, in bins, of the cells that it is compared with.
_FLANK = np.arange(3, 13)
_WIDE = np.arange(1, 34)
_NEAR = 3
# A tapered peak is proposed when it is this far above the lower third of its higher flank: times
# the root of the record's length, and at most so much.
_PROMINENCE = 4.0
_MOST_PROMINENCE = 300.0
# Tones that are judged at once.
_BATCH = 4096
# The flanks may be mostly the peak's own sidelobes, with this little noise under them.
_FLANK_NOISE_SHARE = 0.01
# A whitened peak is proposed when it reaches this share of the final threshold.
_LENIENCY = 0.85
# Natural peaks are narrow in proportion to their frequency. So only the nearest cells and those
# within this share of a tone's frequency can vouch for its background.
_TRUSTED_SPAN = 0.25
# Cells above this quantile of the noise are clipped, since they may be other lines.
_CLIP_QUANTILE = 0.98
# Stretches of this many cells that differ by this factor mark the edge of a band.
_STRETCH = 11
_EDGE_CONTRAST = 6.0
# The deviation of ``log(mean) - mean(log)`` for one exponential cell.
_LOG_SCATTER = (np.pi**2 / 6 - 1) ** 0.5
# Ripples count from this many standard deviations of what noise gives.
_SIGMAS = 1.5
# The top of a resonance one bin wide is 4 times what its tails give one bin away.
_SHOULDER_WEIGHT = 4.0
# Few resonances are that sharp from this many bins up.
_RARE_QUALITY = 100
# With more repeats any ripple is significant. This many keep a line well above its background.
_MAX_REPEATS = 8


def _repeats(white: Whitened) -> Array:
    """Return the repeats that each signal's tests may count on; unequal ones are worth fewer."""
    if white.innovations.shape[1] == 1:
        return np.ones(len(white.power))
    sizes = energy(white.innovations) + FAINTEST
    return np.minimum(sizes.sum(axis=1) ** 2 / energy(sizes), _MAX_REPEATS)


def _around(at: Array, offsets: Array, size: int, width: int) -> Array:
    """Return the indices on both sides of each peak, in shape (n_peaks, 2, n_offsets)."""
    index = (at[:, None, None] + np.outer([-1, 1], offsets)) % size
    return index if width == size else np.minimum(index, size - index)


def _median(cells: Array) -> Array:
    """Return the median over the last axis; sorting a few cells beats `np.median`'s overhead."""
    ordered, count = np.sort(cells), cells.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _wide_cells(white: Whitened, at: Array) -> Array:
    offsets = _WIDE[white.axis.n_lags // 2 >= _WIDE]
    return _around(at, OVERSAMPLING * offsets, white.size, white.power.shape[1])


def _clipped_means(cells: Array, free: Array, repeats: Array) -> Array:
    """Return each side's mean of the `free` cells, clipped so that other lines cannot raise it."""
    median, limit = special.gammaincinv(repeats, [[0.5], [_CLIP_QUANTILE]])
    kept = special.gammainc(repeats + 1, limit) + limit / repeats * (1 - _CLIP_QUANTILE)
    clip = (_median(cells).max(axis=1) * limit / median)[:, None, None]
    total = (np.minimum(cells, clip) * free).sum(axis=2)
    return total / free.sum(axis=2).clip(1) / kept[:, None] + FAINTEST**2


def _wide_level(
    white: Whitened, rows: Array, at: Array, free: Array, repeats: Array
) -> tuple[Array, Array]:
    """Return the whitened background at each peak, and the number of cells that it is worth."""
    index, last = _wide_cells(white, at), white.axis.n_bins - 1
    cells = white.power[rows[:, None, None], index].astype(float)
    # The mean has left a hole at 0 Hz.
    free = free & (np.minimum(index, white.size - index) >= OVERSAMPLING)
    sides, counts = _clipped_means(cells, free, repeats), free.sum(axis=2).clip(1)
    level, count = (sides * counts).sum(axis=1) / counts.sum(axis=1), counts.sum(axis=1) * 1.0
    # At the edge of a band only the higher side counts, and the filter, which cannot follow the
    # edge, is no guide.
    stretches = np.array(
        [_median(each) for each in np.array_split(cells, -(-cells.shape[2] // _STRETCH), axis=2)]
    )
    edge = np.flatnonzero(stretches.max(axis=(0, 2)) > _EDGE_CONTRAST * stretches.min(axis=(0, 2)))
    gain = white.gain[rows[edge, None, None], np.minimum(index[edge] // OVERSAMPLING, last)]
    own = white.gain[rows[edge], np.minimum(at[edge] // OVERSAMPLING, last)]
    near = np.s_[..., :_STRETCH]
    plain = (
        _clipped_means((cells[edge] / gain)[near], free[edge][near], repeats[edge]) * own[:, None]
    )
    level[edge] = np.maximum(sides[edge], plain).max(axis=1)
    count[edge] /= 2
    # The filter's own gain is uncertain, the more so the more taps it has.
    taps = np.count_nonzero(white.taps, axis=1)[rows] - 1
    doubt = 1 / count + taps / white.axis.n_bins
    # Cells that scatter more than noise does show a background with ripples of its own.
    logs = np.log(cells + SILENCE, where=free, out=np.zeros(cells.shape)).sum(axis=2) / counts
    scatter = (np.log((cells * free).sum(axis=2) / counts + SILENCE) - logs).mean(axis=1)
    scatter -= (
        np.log(repeats)
        - special.digamma(repeats)
        + _SIGMAS * _LOG_SCATTER / repeats / np.sqrt(counts.sum(axis=1))
    )
    return level, np.maximum(1 / (doubt + np.maximum(scatter, 0) * repeats), 2 * _NEAR)


def _bins(white: Whitened, freqs: Array) -> Array:
    return np.abs(freqs - np.rint(freqs)) * white.innovations.shape[-1] + FAINTEST


def _trusted(white: Whitened, freqs: Array, count: Array) -> Array:
    return np.minimum(count, _NEAR + _TRUSTED_SPAN * _bins(white, freqs))


def _maxima(spectra: Array, candidates: Array, size: int, edge: int) -> tuple[Array, Array]:
    """Keep the candidates that are local maxima, at least `edge` points from 0 Hz."""
    rows, at = np.divmod(np.flatnonzero(candidates), spectra.shape[1])
    below, above = spectra[
        rows[:, None], _around(at, np.ones(1, int), size, spectra.shape[1])[..., 0]
    ].T
    keep = (spectra[rows, at] > below) & (spectra[rows, at] >= above)
    keep &= (at >= edge) & (at <= size - edge)
    return rows[keep], at[keep]


def prominent_peaks(white: Whitened) -> tuple[Array, Array, Array]:
    """Find strong tones in the tapered periodogram, as the whitening filter cancels them.

    Returns their rows, their frequencies, and a rough density of the noise around them.
    """
    spectra, size = white.hann_power, white.size // OVERSAMPLING
    # More bins give noise more tries, and repeats steady the flanks.
    prominence = (
        min(_PROMINENCE * size**0.5, _MOST_PROMINENCE) * (1 + 3 / _repeats(white)[:, None]) / 4
    )
    # A quick first pass: on both sides, one of three flank cells must lie far enough below.
    first, middle, last = _FLANK[[1, 4, 7]]
    padding, width = ((0, 0), (last, last)), spectra.shape[1]
    padded = np.pad(spectra, padding, "wrap" if width == size else "reflect")
    gap = middle - first
    lowest = np.minimum(
        np.minimum(padded[:, : -2 * gap], padded[:, gap:-gap]), padded[:, 2 * gap :]
    )
    higher_side = np.maximum(lowest[:, :width], lowest[:, last + first :])
    gappy = white.n_runs > 1
    rows, at = _maxima(spectra, gappy | (spectra > prominence * higher_side), size, _LOWEST_BIN)

    # Gaps break a peak into several, as far out as the transform of a run reaches.
    stretch = np.ceil(white.n_runs[rows, :, None]).astype(int)
    index = (at[:, None, None] + np.outer([-1, 1], _FLANK) * stretch) % size
    cells = spectra[
        rows[:, None, None], index if width == size else np.minimum(index, size - index)
    ]
    flanks = np.sort(cells)[..., len(_FLANK) // 3].max(axis=1)
    keep = spectra[rows, at] > prominence[rows, 0] * flanks
    rows, at, flanks = rows[keep], at[keep], flanks[keep]
    if gappy[rows].any():
        # Only the highest of those lobes is the tone.
        leads = (np.diff(at, prepend=0) > 4 * white.n_runs[rows, 0]) | ~gappy[rows, 0]
        leads |= np.diff(rows, prepend=-1) > 0
        tops = np.maximum.reduceat(spectra[rows, at], np.flatnonzero(leads))
        keep = spectra[rows, at] == tops[np.cumsum(leads) - 1]
        rows, at, flanks = rows[keep], at[keep], flanks[keep]
    # The top is nearer the higher neighbour, by Grandke's rule for Hann's taper.
    below, above = np.sqrt(
        spectra[rows[:, None], _around(at, np.ones(1, int), size, width)[..., 0]].T
    )
    top = np.sqrt(spectra[rows, at])
    shift = 2 * (above - below) / (below + 2 * top + above) * ~gappy[rows, 0]
    return rows, (at + shift.clip(-0.5, 0.5)) / size, flanks * _FLANK_NOISE_SHARE


def whitened_peaks(white: Whitened, rate: float) -> tuple[Array, Array, Array]:
    """Find weak tones in the untapered periodogram, which is 1.8 dB more sensitive."""
    power, repeats = white.power, _repeats(white)
    quantile = 1 - rate / power.shape[1]
    # Innovations are nearly white, so half the threshold over their mean loses no peak.
    screen = (1 + special.fdtri(2 * repeats, 4 * repeats * len(_WIDE), quantile)[:, None]) / 2
    screen = (screen * power.mean(axis=1, keepdims=True)).astype(np.float32)
    rows, at = _maxima(power, power > screen, white.size, OVERSAMPLING * _LOWEST_BIN)
    cells, repeats = power[rows[:, None, None], _wide_cells(white, at)], repeats[rows]
    free = np.broadcast_to(_WIDE[: cells.shape[2]] > 1, cells.shape)
    level, count = _wide_level(white, rows, at, free, repeats)
    # The median of the closest cells clear of the peak's own lobe shows a bump under it.
    bump = _median(cells[..., 1 : _NEAR + 1].reshape(-1, 2 * _NEAR))
    degrees = 2 * repeats * _trusted(white, at / white.size, count)
    threshold = 1 + _LENIENCY * (special.fdtri(2 * repeats, degrees, quantile) - 1)
    keep = power[rows, at] > threshold * np.maximum(level, bump)
    gain = white.gain[rows, np.minimum(at // OVERSAMPLING, white.axis.n_bins - 1)]
    return rows[keep], at[keep] / white.size, (level / gain)[keep]


def noise_beside(white: Whitened, rows: Array, freqs: Array) -> Array:
    """Return a rough density of the background at these frequencies."""
    size = white.size // OVERSAMPLING
    index = _around(np.rint(freqs * size).astype(int), _FLANK, size, white.hann_power.shape[1])
    return _median(white.hann_power[rows[:, None, None], index]).min(axis=1)


class Verdict(NamedTuple):
    power: Array
    """Of each tone, with the noise that was fitted along."""
    density: Array
    """Of the background right under it."""
    p_values: Array


def _verdict(white: Whitened, tones: Tones, holes: Array) -> Verdict:
    n_times, real = white.innovations.shape[-1], not white.axis.is_complex
    rows, sides, repeats = tones.rows, tones.sides(real), _repeats(white)[tones.rows]
    at = white.nearest(tones.freqs)
    share = white.weight[rows] / white.weight[rows].sum(axis=1, keepdims=True)
    power = (squared_modulus(tones.amplitudes) * share).sum(axis=1) / sides
    bandwidth = white.bandwidth[rows, 0] * np.where(white.tapered[rows, at], 1.5, 1)
    gain = squared_modulus(tones.sums(white.taps[:, None]))[:, 0]
    height = power / (sides * bandwidth) * gain

    index = _wide_cells(white, at)
    cells, free = white.power[rows[:, None, None], index], ~holes[rows[:, None, None], index]
    wide, count = _wide_level(white, rows, at, free, repeats)
    # A resonance falls as the square of the distance, so its shoulders tell how high it is.
    near = free & (np.cumsum(free, axis=2) <= _NEAR)
    excess = ((cells - wide[:, None, None]) * near).sum(axis=2)
    excess -= wide[:, None] * np.sqrt(_NEAR / white.precision[rows].clip(repeats[:, None])) / 2
    fall = (near / np.square(_WIDE[: index.shape[2]])).sum(axis=2) + FAINTEST
    # It has them on both sides, which a neighbouring line has not.
    weight = np.clip(_RARE_QUALITY / _bins(white, tones.freqs), 1 / _SHOULDER_WEIGHT, 1)
    top = wide + weight * _SHOULDER_WEIGHT * np.sqrt((np.maximum(excess, 0) / fall).prod(axis=1))

    own, n_bins = 2 * repeats * sides / (1 + real), n_times / (1 + real)
    degrees = 2 * repeats * _trusted(white, tones.freqs, count)
    p_values = np.maximum(
        false_alarm_probability(height / top, (own, 2 * repeats * count), n_bins),
        false_alarm_probability(height / wide, (own, degrees), n_bins),
    )
    return Verdict(power, np.minimum(wide + top, height) / (2 * gain), p_values)


def judge(white: Whitened, tones: Tones) -> Verdict:
    """Weigh each tone against the cells around it in the whitened residual."""
    # A fitted tone leaves a hole, which says nothing about the background.
    holes = np.zeros(white.power.shape, bool)
    index = _around(white.nearest(tones.freqs), np.arange(2), white.size, white.power.shape[1])
    holes[tones.rows[:, None, None], index] = True
    parts = (_verdict(white, tones[at : at + _BATCH], holes) for at in range(0, len(tones), _BATCH))
    return Verdict(*map(np.concatenate, zip(*parts, strict=True)))
