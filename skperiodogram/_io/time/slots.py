"""The even grid behind sample times that are rounded, jittered, drifting or incomplete."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._numerics.typing import Array

# Root mean square, in steps, by which times may miss a grid that nobody has vouched for.
_JITTER = 0.15
# A clock's phase is followed over so many samples to either side,
_REACH = 24
# and may start afresh after a gap of so many steps, if the runs between are this long on average.
_RESTART = 8
# A given rate may differ from the clock's by this share.
DRIFT = 0.05
# Rounding can pass for missing samples, until the pattern has repeated this often.
_REPEATS = 8
_MOST_TICKS = 2**16


class Slots(NamedTuple):
    positions: Array
    step: float


def _run_of(times: Array, step: float) -> Array:
    return np.cumsum(np.diff(times, prepend=times[0]) > _RESTART * step)


def _tracked(times: Array, step: float) -> Array:
    """Return the nearest slots of a clock whose phase is the mean of the neighbours'."""
    cycles = times / step
    index = np.arange(len(times))
    run = _run_of(times, step)
    sums = np.r_[0, np.cumsum(np.exp(2j * np.pi * (cycles % 1)))]
    low = np.maximum(index - _REACH, np.searchsorted(run, run))
    high = np.minimum(index + _REACH + 1, np.searchsorted(run, run, "right"))
    positions = np.rint(cycles - np.unwrap(np.angle(sums[high] - sums[low])) / (2 * np.pi))
    return (positions - positions[0]).astype(np.int64)


def _fitted(times: Array, positions: Array, step: float) -> tuple[float, Array]:
    """Return the step that fits best, and by how many steps each time misses its slot."""
    run = _run_of(times, step)
    run *= (run[-1] + 1) * _RESTART <= len(times)
    x, y = (each - (np.bincount(run, each) / np.bincount(run))[run] for each in (positions, times))
    step = float(x @ y / (x @ x)) if x.any() else step
    return step, y / step - x


def _refined(gaps: Array, step: float) -> float:
    """Return the mean step of the gaps that are a few times `step` at most."""
    near = gaps[gaps < (_RESTART + 0.5) * step]
    return float(near.sum() / count) if (count := np.rint(near / step).sum()) else step


def _exact(times: Array, positions: Array, step: float) -> Slots:
    """Prefer a step that the stamps can state, where the fitted one differs only by rounding."""
    stated = times[-1] / positions[-1]
    is_exact = np.abs(times - stated * positions).max() <= 1e-9 * step + 4 * np.spacing(times[-1])
    return Slots(positions, float(stated) if is_exact else step)


def _all_present(times: Array, resolution: float) -> Slots | None:
    """Explain the times by rounding alone."""
    positions = np.arange(len(times))
    step = times[-1] / (len(times) - 1)
    misses = times - step * positions
    repeats = abs(times[-1] / resolution - positions[-1]) if resolution else 0
    if repeats < _REPEATS or np.ptp(misses) > 2 * resolution:
        return None
    step, misses = _fitted(times, positions, np.inf)
    return Slots(positions, step) if np.ptp(misses) * step < 1.1 * resolution else None


def _rounded_steps(times: Array, resolution: float) -> list[float]:
    """Return the steps that would give the strongest pattern in which ticks hold a sample."""
    ticks = np.rint(times[times < _MOST_TICKS * resolution] / resolution).astype(int)
    size = fft.next_fast_len(4 * ticks[-1] + 4, real=True)
    held = np.bincount(ticks).astype(float)
    strength = np.abs(fft.rfft(held - ndimage.uniform_filter1d(held, 2 * _REACH), size))
    # Its harmonics may be as strong as the pattern itself.
    first = np.argmax(strength >= 0.7 * strength.max())
    pace = (first + strength[first : first + 8].argmax()) / size
    return [resolution / rate for rate in (pace, 1 - pace) if 0 < rate < 1]


def simplest_grid(times: Array, resolution: float) -> Slots | None:
    """Return the coarsest grid that explains ascending `times`, which start at 0.

    They may have been rounded to `resolution`.
    """
    gaps = np.diff(times)
    # Beyond that, a slot's number is not exact.
    if gaps.min() <= times[-1] * 2.0**-52:
        return None
    if np.ptp(gaps) <= 1e-9 * gaps[0] + 4 * np.spacing(times[-1]):
        return Slots(np.arange(len(times)), float(times[-1] / len(gaps)))
    if rounded := _all_present(times, resolution):
        return rounded
    typical, low = np.quantile(gaps, [0.5, 0.02], method="lower")
    guesses = gaps[gaps < 2.5 * typical].mean(), _refined(gaps, typical), _refined(gaps, low)
    # Rounding skips a tick now and then, at a pace of its own, which missing samples do not have.
    paces = _rounded_steps(times, resolution) if typical < _RESTART * resolution else []
    for guess in (*paces, *guesses, _refined(gaps, gaps.min())):
        positions = _tracked(times, guess)
        if guess in paces:
            # All the times together know the phase better than any neighbours do.
            positions += np.rint(_fitted(times, positions, guess)[1]).astype(np.int64)
            positions -= positions[0]
        if np.diff(positions).min() > 0:
            step, misses = _fitted(times, positions, guess)
            repeats = len(times) * abs(step - resolution) / step
            rounding = resolution / step * (repeats > _REPEATS)
            is_rounded = np.ptp(misses) < min(1.1 * rounding, 0.97)
            if is_rounded or (misses.std() <= _JITTER and guess not in paces):
                return _exact(times, positions, step)
    return None


def grid_of_step(times: Array, resolution: float, step: float) -> Array | None:
    """Return a slot for each of the `times` on a grid of about this `step`, if each has its own."""
    own = simplest_grid(times, resolution) or _all_present(times, resolution)
    if own and own.positions[-1] < len(times) and abs(own.step / step - 1) <= 1e-3:
        return own.positions
    gaps = np.diff(times)
    index = np.arange(len(times))
    candidates = [_tracked(times, each) for each in (_refined(gaps, step), step)]
    nearest = np.rint(times / step).astype(np.int64)
    only_rounded = np.abs(times - step * nearest).max() <= 0.501 * resolution
    candidates.insert(0 if only_rounded else len(candidates), nearest)
    candidates += [own.positions] if own else []
    # Jitter of nearly half a step hides the clock's phase. A missing sample spreads them by one.
    if np.ptp(times / step - index) < 1.01 and round(times[-1] / step) == index[-1]:
        candidates.insert(0, index)
    elif np.ptp(_fitted(times, index, np.inf)[1]) < 1:
        candidates.append(index)
    fitting = (
        positions
        for positions in candidates
        if np.diff(positions).min() == 1
        and np.mean(np.diff(positions) == 1) > 0.1
        and abs(_fitted(times, positions, step)[0] / step - 1) <= DRIFT
    )
    return next(fitting, None)
