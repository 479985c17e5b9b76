"""Least-squares fit of sinusoids whose frequencies are roughly known."""

from dataclasses import replace

import numpy as np
from scipy import fft, signal

from ..._numerics.fourier import (
    SILENCE,
    energy,
    fourier_sums,
    single,
    squared_modulus,
    total_power,
    transform,
)
from ..._numerics.runs import hann, ranks, run_bounds, since_gap, typical_run
from ..._numerics.typing import Array
from ..fourier import Whitened
from .sinusoids import Tones, padded_groups

# In Fourier bins. Two tones closer than this mimic one that swells, with huge opposite amplitudes.
MIN_SEPARATION = 0.5
_MAX_STEP = 0.3
# In one round of the search; a tone that is still moving goes on in the next.
_MAX_ITERATIONS = 8
# Through Hann's taper, tones this many bins apart overlap by 0.2 %, and are solved for separately.
_REACH = 6
_LARGEST_CLUSTER = 32
# The taper is smooth, so its transform needs only the sums over this many blocks for each run.
_BLOCKS = 32
_RIDGE = 1e-6
# The share of a step's power that the approximate inner products may get wrong.
_GRAM_ERROR = 1e-3
# A tone, and its surroundings, in bins.
_PROBES = 0, -7, -4, 4, 7
# Sinusoids are fitted ever faster. What gains less than this in a step is something else.
_PROGRESS = 2.0
_PATIENCE = 3
# Fringes are looked for at so many points per bin, and the highest so many are measured exactly.
_FINE = 4
_FRINGES = 5


class _Weights:
    """The weights of the fit, which shield each tone from whatever lies a few bins away."""

    def __init__(self, shape: tuple[int, ...], observed: Array | None) -> None:
        n_times = shape[-1]
        weights = np.array(hann(n_times, observed), ndmin=3, copy=None)
        self.weights = weights / np.maximum(weights.sum(axis=-1, keepdims=True), SILENCE)
        self.time = 2 * np.pi * (np.arange(n_times) - (n_times - 1) / 2) / n_times
        self.has_gaps = observed is not None
        self.n_runs = np.ones(shape[0])
        if observed is not None:
            self.n_runs = n_times / typical_run(observed).max(axis=(1, 2))
        # A count that does not depend on the other signals keeps their results apart.
        count = _BLOCKS if observed is None else 8 * _BLOCKS
        starts = np.unique(np.arange(count) * n_times // count)
        self._blocks = np.add.reduceat(self.weights.mean(axis=1), starts, axis=1)
        self._centres = np.add.reduceat(self.time, starts) / np.diff(starts, append=n_times)
        self.reach = _REACH * np.minimum(self.n_runs, 8)

    def of(self, rows: Array) -> Array:
        return self.weights if len(self.weights) == 1 else self.weights[rows]

    def weigh(self, residual: Array, rows: Array) -> Array:
        """Return the weighted residual without its mean and slope, which the tones also have."""
        weights = self.of(rows)
        time = self.time - (weights @ self.time)[..., None] if self.has_gaps else self.time
        slope = weights * time
        weighted = residual * weights
        drift = np.vecdot(time, weighted) / np.maximum(np.vecdot(slope, time), SILENCE)
        weighted -= weights * weighted.sum(axis=-1, keepdims=True)
        weighted -= slope * drift[..., None]
        return weighted

    def grams(self, rows: Array, bins: Array, used: Array) -> list[Array]:
        """Return the inner products of tones and tones, tones and slopes, and slopes and slopes."""
        blocks = self._blocks[rows % len(self._blocks), None]
        # These are approximate anyway, and sines are quicker in single precision.
        angles = single((bins - bins[:, :1])[..., None] * self._centres)
        waves = np.empty(angles.shape, complex)
        waves.real = np.cos(angles)
        waves.imag = np.sin(angles)
        waves[~used] = 0
        near = np.abs(bins[:, None] - bins[:, :, None]) < 2 * self.reach[rows, None, None]
        weighted = waves.conj() * blocks
        return [near * ((weighted * self._centres**k) @ waves.mT) for k in range(3)]


def _newton_step(
    grams: list[Array], amplitudes: Array, level: Array, slope: Array, free: Array
) -> tuple[Array, Array]:
    """Return new amplitudes and steps in bins, for clusters of shape (n, n_tones, n_repeats)."""
    gram, cross, curvature = grams
    identity = np.eye(gram.shape[1])
    inverse = np.linalg.inv(gram + _RIDGE * identity)
    correction = inverse @ level
    drift = inverse @ cross
    amplitudes = amplitudes + correction
    hessian = ((curvature - cross @ drift) * (amplitudes.conj() @ amplitudes.mT)).real
    hessian *= free[:, None] & free[:, :, None]
    diagonal = np.einsum("rll->rl", hessian)
    diagonal += _RIDGE * diagonal + (diagonal <= 0)
    gradient = free * (amplitudes.conj() * (slope - cross @ correction)).imag.sum(axis=-1)
    step = np.clip(np.linalg.solve(hessian, gradient[..., None]), -_MAX_STEP, _MAX_STEP)
    return amplitudes - 1j * drift @ (amplitudes * step), step[..., 0]


def _improved(tones: Tones, leads: Array, residual: Array, taper: _Weights) -> Tones:
    """Take one step for the clusters whose first tones are the `leads`."""
    n_times = residual.shape[-1]
    sides = tones.sides(not np.iscomplexobj(residual))
    signals, local = ranks(tones.rows)
    weighted = taper.weigh(residual[signals], signals)
    local_tones = replace(tones, rows=local)
    centring = np.exp(1j * np.pi * (n_times - 1) * tones.freqs)[:, None]
    sums = local_tones.sums(np.concatenate([weighted, weighted * taper.time], axis=1))
    level, slope = np.split(sums * centring * sides[:, None], 2, axis=1)
    before = tones.amplitudes * centring
    steps = np.zeros(len(tones))
    after = before.copy()
    free = sides == 1 + (not np.iscomplexobj(residual))
    first, sizes = run_bounds(leads)
    for index, used in padded_groups(first, sizes):
        grams = taper.grams(tones.rows[index[:, 0]], tones.freqs[index] * n_times, used)
        old, levels, slopes = (each[index] * used[..., None] for each in (before, level, slope))
        amplitudes, step = _newton_step(grams, old, levels, slopes, free[index] & used)
        after[index[used]] = amplitudes[used]
        steps[index[used]] = step[used]
    freqs = tones.freqs + steps / n_times
    moved = squared_modulus(after - before) + squared_modulus(after * steps[:, None])
    if not taper.has_gaps:
        # A lone tone's step leaves an error of the second order, which need not be measured.
        alone = np.repeat(sizes == 1, sizes) & (
            np.abs(2 * freqs - np.rint(2 * freqs)) * n_times > 2 * _REACH
        )
        left = _GRAM_ERROR * moved + squared_modulus(after * (2 * steps**2)[:, None])
        moved = np.where(alone[:, None] & (np.abs(steps) < _MAX_STEP)[:, None], left, moved)
    after *= np.exp(-1j * np.pi * (n_times - 1) * freqs)[:, None]
    after[~free] = after[~free].real
    envelopes = tones.envelopes * np.exp(-1j * np.pi * steps)[:, None, None]
    moved = n_times * moved.mean(axis=1)
    return replace(tones, freqs=freqs, amplitudes=after, moved=moved, envelopes=envelopes)


def _on_best_fringes(tones: Tones, residual: Array, taper: _Weights) -> Tones:
    """Gaps break a peak into fringes of nearly one height. Move the new tones to the highest."""
    n_times = residual.shape[-1]
    freqs = tones.freqs.copy()
    size = fft.next_fast_len(_FINE * n_times)
    is_new = ~tones.amplitudes.any(axis=1) & (freqs != 0.5)
    # A tone keeps to its own half of the way to each neighbour.
    below = tones.gaps(n_times)
    room = np.minimum(np.minimum(below, np.roll(below, -1)) / 2, 1.5 * taper.n_runs[tones.rows])
    for row in np.unique(tones.rows[is_new]):
        weighted = taper.weigh(residual[[row]], np.array([row]))
        heights = np.sqrt(total_power(transform(single(weighted), size))[0])
        for tone in np.flatnonzero(is_new & (tones.rows == row)):
            reach = room[tone] * size / n_times
            first = max(int(freqs[tone] * size - reach), 0)
            last = int(freqs[tone] * size + reach) + 2
            near = heights[first:last]
            if (tops := signal.argrelmax(near)[0]).size:
                tops = tops[np.argsort(-near[tops])[:_FRINGES]]
                left, top, right = (near[tops + step] for step in (-1, 0, 1))
                rivals = (first + tops + (right - left) / (4 * top - 2 * left - 2 * right)) / size
                freqs[tone] = rivals[energy(fourier_sums(weighted[0], rivals).T).argmax()]
    return replace(tones, freqs=freqs)


def refine(tones: Tones, residual: Array, observed: Array | None) -> tuple[Tones, Array]:
    """Fit the unsettled tones by Gauss-Newton, and subtract them from `residual`, both in place.

    `residual` has the shape (n_signals, n_repeats, n_times). Returns the tones, and the rows that
    changed. The residual is exact, so approximate Gram matrices only slow the convergence.
    """
    n_times = residual.shape[-1]
    taper = _Weights(residual.shape, observed)
    changed = np.zeros(len(residual), bool)
    changed[tones.rows[~tones.amplitudes.any(axis=1)]] = True
    if observed is not None:
        tones = _on_best_fringes(tones, residual, taper)
    for iteration in range(_MAX_ITERATIONS):
        leads = tones.gaps(n_times) > taper.reach[tones.rows]
        leads |= (since_gap(~leads) % _LARGEST_CLUSTER) == 0
        cluster = np.cumsum(leads) - 1
        active = np.bincount(cluster, tones.unsettled)[cluster] > 0
        if not active.any():
            break
        old = tones[active]
        new = _improved(old, leads[active], residual, taper)
        lost = new.gaps(n_times) < MIN_SEPARATION
        if not np.iscomplexobj(residual):
            lost |= (new.freqs != 0.5) & (np.minimum(new.freqs, 0.5 - new.freqs) * n_times < 0.5)
        new.amplitudes[lost] = new.envelopes[lost] = 0
        (-old + new).subtract_from(residual, observed)
        changed[new.rows[new.unsettled | lost | (_GRAM_ERROR * old.moved > old.noise)]] = True
        if iteration >= _PATIENCE:
            before, after = (np.bincount(cluster[active], each.moved) for each in (old, new))
            new.moved[(_PROGRESS * after > before)[cluster[active]]] = 0
        new.moved[:-1][lost[1:]] = np.inf
        tones[active] = new
        if lost.any():
            tones = tones[np.delete(np.arange(len(tones)), active.nonzero()[0][lost])]
    return tones, np.flatnonzero(changed)


def sharpening(white: Whitened, tones: Tones, residual: Array) -> Tones:
    """Return what turns the tapered fit's amplitudes into less noisy, untapered ones.

    They come from the whitened residual, unless the filter has a notch at the tone: that would
    weigh the record's stretches unequally, and the tone would not hold the record's power.
    """
    axis = white.axis
    n_times = residual.shape[-1]
    response = tones.sums(white.taps[:, None])
    beside = axis.folded(tones.freqs[:, None] + np.array([-3, 3]) / n_times) * 2 * axis.n_lags
    beside = white.gain[tones.rows[:, None], np.minimum(beside.astype(int), axis.n_bins - 1)]
    notched = beside.min(axis=1) > 2 * squared_modulus(response[:, 0])
    steps = tones.sums(white.innovations) / (response * np.maximum(white.weight[tones.rows], 1))
    steps *= ~white.tapered[tones.rows, white.nearest(tones.freqs), None]
    probes = tones[np.flatnonzero(notched).repeat(len(_PROBES))]
    probes.freqs += np.resize(_PROBES, len(probes)) / n_times
    plain = probes.sums(residual).reshape(-1, len(_PROBES), residual.shape[1]) / n_times
    # Without the filter, something stronger may leak here, and then does so all around.
    steps[notched] = plain[:, 0] * (energy(plain[:, 0]) > energy(plain[:, 1:]).sum(axis=1))[:, None]
    return tones.steady(tones.sides(not axis.is_complex)[:, None] * steps)
