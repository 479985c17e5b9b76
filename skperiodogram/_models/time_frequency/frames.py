"""The periodograms of overlapping frames, and how noisy they are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from ..._numerics.axis import Axis
from ..._numerics.fourier import SILENCE, single, squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import fit_filter

MIN_FRAME = 16
# Half-overlapping sine tapers weigh all samples equally. These are the correlations that they
# give to the periodograms of neighbouring frames, and of neighbouring bins.
CORRELATIONS = (1 / np.pi**2, 1 / 4)
# Leakage matters from this share of the level.
_HARMFUL_LEAK = 0.05
# Silence is shown this far below the median level.
_FLOOR = 1e-12
# A frame's unsteadiness counts once it is this many standard deviations above a steady signal's.
_SIGMAS = 2.0
# A frame is missing if less than this share of it was observed, compared with the fullest.
_LEAST_SEEN = 0.5
# Its weight among trials, which matters only if it is missing from all.
_MISSING_WEIGHT = 1e-6


@dataclass(frozen=True)
class Frames:
    """Of one signal, or the mean of its trials. Frame ``k`` is centred ``k + 1/2`` hops in."""

    power: Array
    """Two-sided densities over `unit`, in single precision: (n_frames, n_bins)."""
    slow: Array
    """The power of each frame's offset, beyond what its noise explains; it lies at 0 Hz."""
    unit: float
    unsteadiness: Array
    """By what factor changes of loudness within each frame raise the variance of a wide band."""
    seen: Array
    """The share of each frame's samples that were not imputed."""
    missing: Array
    """The frames that lie in gaps. They hold the mean of the others."""
    count: float = 1.0
    """The independent exponential values in each cell."""
    shared_variance: Array | float = 0.0
    """What the differences between trials add to the variance of the log, in each bin."""
    is_average: bool = False


def independent(width: float, correlation: float) -> float:
    """Return how many independent values so many neighbouring frames, or bins, are worth."""
    return width / (1 + 2 * correlation * (1 - 1 / width))


def _sine_taper(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) * np.sqrt(2 / length)


def tapered_frames(x: Array, length: int) -> Array:
    """Cut the last axis into frames that overlap by half, in single precision."""
    frames = sliding_window_view(single(x), length, axis=-1)[..., :: length // 2, :]
    return frames * _sine_taper(length).astype(np.float32)


def _periodograms(x: Array, axis: Axis) -> tuple[Array, Array, Array]:
    """Return the tapered frames of `x`, their periodograms, and the power too slow for those.

    A real frame's offset would leak into its lowest bins, and most where the record is furthest
    from its mean. So it is taken out, and those bins get back the noise that went along with it.
    """
    taper = _sine_taper(2 * axis.n_lags)
    if axis.is_complex:
        frames = tapered_frames(x, len(taper))
        return frames, axis.power_at_centres(frames), np.zeros(len(frames))
    frames = sliding_window_view(x, len(taper))[:: axis.n_lags] * taper
    offsets = frames @ taper
    frames = single(frames - offsets[:, None] * taper)
    # The share of white noise that goes with the offset, in each bin.
    lobe, cubed = axis.power_at_centres(np.array([taper, taper**3]))
    lost = 2 * np.sqrt(lobe * cubed) - lobe * np.sum(taper**4)
    power = axis.power_at_centres(frames) / (1 - lost).astype(np.float32)
    noise = power.mean(axis=0) @ lost / axis.n_bins
    slow = offsets**2
    return frames, power, slow * max(1 - noise / (slow.mean() + SILENCE), 0)


def _leaky(axis: Axis, mean: Array) -> Array:
    """Tell in which bins much of a mean periodogram may have come through the taper's sidelobes."""
    distance = np.abs(np.arange(-axis.n_lags, axis.n_lags + 1))
    sidelobes = np.where(distance > 1, 1 / (4.0 * distance**2 - 1) ** 2, 0)
    leak = signal.fftconvolve(axis.pad(mean.astype(float), axis.n_lags), sidelobes, "valid")
    return leak > _HARMFUL_LEAK * mean


def _continued(x: Array, taps: Array, count: int) -> Array:
    """Return `count` samples to follow `x`: its last innovations, mirrored, through the filter.

    Mirroring the samples themselves would leave a kink, which leaks.
    """
    order = len(taps) - 1
    innovations = np.convolve(x[-count - order - 1 :], taps, "valid")
    mirrored = np.pad(innovations, (0, count), "reflect")[len(innovations) :]
    state = -np.convolve(x[len(x) - order - 1 :], taps)[order + 1 :]
    return signal.lfilter([1], taps, mirrored, zi=state)[0] if order else mirrored


def _unsteadiness(innovations: Array) -> Array:
    """Return the kurtosis of each tapered frame over that of steady Gaussian noise, or else 1."""
    length = innovations.shape[1]
    loudness = squared_modulus(innovations).astype(float)
    # The taper itself gives 3/2.
    steady = 1.5 * (2 if np.iscomplexobj(innovations) else 3)
    excess = length * np.vecdot(loudness, loudness) / (loudness.sum(axis=1) ** 2 + SILENCE)
    excess = excess / steady - 1
    # What all frames have in common is known much better than what each has of its own.
    common = max(excess.mean(), 0)
    threshold = _SIGMAS * (1 + common) * np.sqrt(8 / length)
    own = np.maximum(excess - common, threshold)
    return 1 + common + own - threshold**2 / own


def frames_of(x: Array, unit: float, observed: Array | None, length: int) -> Frames:
    """Return the frames of a complete record `x`, which was divided by the root of `unit`.

    A whitening filter smears time, so it serves only the frequencies that would leak without it.
    """
    hop = length // 2
    axis = Axis(hop, np.iscomplexobj(x))
    taps = fit_filter(x[None, None], None, max(length // 8, 4))[1][0]
    order = len(taps) - 1
    after = -len(x) % hop + hop - hop // 2
    before = _continued(x[::-1], taps.conj(), hop // 2 + order)[::-1]
    padded = np.concatenate([before, x, _continued(x, taps, after)])
    _, power, slow = _periodograms(padded[order:], axis)
    innovations, white, _ = _periodograms(np.convolve(padded, taps, "valid"), axis)
    if (leaky := _leaky(axis, power.mean(axis=0))).any():
        power[:, leaky] = white[:, leaky] / axis.power_at_centres(taps)[leaky]
    power += np.float32(_FLOOR * (np.median(power.mean(axis=0)) + _FLOOR))
    seen = np.ones(len(power))
    if observed is not None:
        present = np.pad(observed, (hop // 2, after), "edge")
        seen = sliding_window_view(present, length)[::hop] @ _sine_taper(length) ** 2
    # What was imputed is one of many things that could have happened, so it must not be shown.
    missing = seen < _LEAST_SEEN * seen.max()
    power[missing] = power[~missing].mean(axis=0)
    slow[missing] = slow[~missing].mean()
    return Frames(power, slow, unit, _unsteadiness(innovations), seen.clip(0, 1), missing)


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
        True,
    )
