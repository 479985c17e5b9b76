"""The periodograms of overlapping frames, and how noisy they are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.utils import gen_batches

from ..._numerics.bins import Bins
from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.runs import hann
from ..._numerics.typing import Array
from ..._stages.fourier import Records, detrended, periodograms_of

MIN_FRAME = 16
# The correlations that Hann's taper gives to the periodograms of half-overlapping frames, and of
# neighbouring bins; and the independent values that it leaves in a bin.
CORRELATIONS = (1 / 36, 4 / 9)
HANN_DOF = 18 / 35
# Of white noise, the bin beside 0 Hz keeps this share, and the offset holds so many bins' worth.
_BESIDE_OFFSET = 7 / 12
_WITH_OFFSET = 11 / 6
# Silence is shown this far below the median level.
_FLOOR = 1e-12
# A frame is missing if less than this share of it was observed, compared with the fullest.
_LEAST_SEEN = 0.5
# Its weight among trials, which matters only if it is missing from all.
_MISSING_WEIGHT = 1e-6
_SAMPLES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Frames:
    """Of one signal, or the mean of its trials. Frame ``k`` is centred ``k + 1/2`` hops in.

    Those at the ends are moved in as far as it takes to lie within the record.
    """

    power: Array
    """Two-sided densities over `unit`, in single precision: (n_frames, n_bins)."""
    slow: Array
    """The power of each frame's offset, beyond what its noise explains; it lies at 0 Hz."""
    unit: float
    unsteadiness: Array
    """By what factor each frame's bursts, gaps and heavier tapers raise a wide band's variance."""
    seen: Array
    """The share of each frame's samples that are there, and were not imputed."""
    missing: Array
    """The frames that lie in gaps. They hold the mean of the others."""
    count: float = 1.0
    """The independent exponential values in each cell."""
    shared_variance: Array | float = 0.0
    """What the differences between trials add to the variance of the log, in each bin."""


def independent(width: float, correlation: float) -> float:
    """Return how many independent values so many neighbouring frames, or bins, are worth."""
    return width / (1 + 2 * correlation * (1 - 1 / width))


def _transformed(x: Array, observed: Array | None) -> tuple[Array, Array, Array]:
    """Return the periodograms of these frames, the power of their offsets, and their noise."""
    taper = hann(x.shape[1], observed)
    # This is the power that the transform takes out with the offset.
    offset, mean = (np.vecdot(each, x) / each.sum(axis=-1) for each in (taper, taper**2))
    slow = (squared_modulus(mean) - squared_modulus(offset - mean)).clip(0)
    ones = np.ones((len(x), 1))
    mask = None if observed is None else observed[:, None]
    records = Records(ones, detrended(x, observed, linear=False)[:, None], mask, ones, ones)
    part = periodograms_of(records, prewhiten=False, lightest=1)
    return part.power, slow, part.bursts.overall()[:, -1] * HANN_DOF / part.mean_dof[:, 0]


def _share_out(slow: Array, power: Array, bins: Bins) -> None:
    """Move, in place, the noise in the offsets' power to the bins at and beside 0 Hz."""
    beside = [0, -2] if bins.is_complex else [0]
    level = power[:, beside].mean(dtype=float) / _BESIDE_OFFSET
    noise = slow * min(_WITH_OFFSET * level / bins.n_fft / (slow.mean() + SILENCE), 1)
    slow -= noise
    # Each side's bin then stands for half of the one at 0 Hz too.
    power[:, beside] = (power[:, beside] + noise[:, None] * bins.n_fft / 2) / 1.5
    if bins.is_complex:
        power[:, -1] = power[:, beside].mean(axis=1)


def frames_of(record: Records, length: int) -> Frames:
    """Return the frames of one record."""
    x = record.x.ravel()
    bins = Bins(length, np.iscomplexobj(x))
    hop = length // 2
    starts = (np.arange(0, len(x), hop) - hop // 2).clip(0, len(x) - length)
    seen = np.ones(len(starts))
    if record.observed is not None:
        counts = np.append(0, record.observed.cumsum())
        seen = (counts[starts + length] - counts[starts]) / length
    missing = seen < _LEAST_SEEN * seen.max()

    power = np.empty((len(starts), bins.size), np.float32)
    slow, unsteadiness = np.ones((2, len(starts)))
    for frames, observed in ((seen == 1, None), ((seen < 1) & ~missing, record.observed)):
        which = np.flatnonzero(frames)
        for batch in gen_batches(len(which), _SAMPLES_AT_ONCE // length + 1) if which.size else ():
            at = which[batch]
            samples = sliding_window_view(x, length)[starts[at]]
            mask = None
            if observed is not None:
                mask = sliding_window_view(observed.ravel(), length)[starts[at]]
            power[at], slow[at], unsteadiness[at] = _transformed(samples, mask)

    power[missing] = slow[missing] = 0
    _share_out(slow, power, bins)
    mean = power.sum(axis=0, dtype=float) / (~missing).sum()
    power[missing], slow[missing] = mean, slow[~missing].mean()
    power += np.float32(_FLOOR * (np.median(mean) + _FLOOR))
    return Frames(power, slow, record.unit.item(), unsteadiness, seen * record.seen.item(), missing)


def pooled(trials: Iterable[Frames]) -> Frames:
    """Return the mean of the trials that have any power; missing frames count next to nothing."""
    count = 0
    total = slow = weights = unsteadiness = np.zeros(1)
    levels = []
    largest = np.nan
    for trial in trials:
        largest = np.fmax(largest, trial.unit)
        if trial.unit > 0:
            weight = np.where(trial.missing, _MISSING_WEIGHT, trial.seen)
            power = trial.power * (trial.unit * weight[:, None])
            total = total + power
            slow = slow + trial.slow * trial.unit * weight
            weights = weights + weight
            unsteadiness = unsteadiness + weight * trial.unsteadiness
            levels.append(power.sum(axis=0) / weight.sum())
            count += 1
    if not count:
        return replace(trial, unit=largest)
    power = total / weights[:, None]
    # A trial's level in a bin scatters by chance too, being a mean of only so many frames.
    chance = 1 / independent(len(power), CORRELATIONS[0])
    scatter = np.maximum(np.var(levels / np.mean(levels, axis=0), axis=0) - chance, 0)
    return Frames(
        (power / power.mean()).astype(np.float32),
        slow / weights / power.mean(),
        power.mean(),
        unsteadiness / weights,
        weights / count,
        weights < 2 * count * _MISSING_WEIGHT,
        max(count / (1 + scatter.mean()), 1),
        scatter / max(count - 1, 1),
    )
