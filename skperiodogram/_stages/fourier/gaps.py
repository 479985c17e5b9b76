"""Which gaps are imputed, and how tones are carried across them."""

import numpy as np
from scipy import fft, linalg, ndimage, signal, special

from ..._numerics.autoregression import max_order
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.regression import Regression, fit_sinusoids
from ..._numerics.runs import count_runs, run_lengths, typical_run
from ..._numerics.typing import Array
from .imputation import Gapped, impute
from .prewhitening import fit_filter
from .trend import detrended

# Deviance that each tone must gain to be carried across the gaps: far beyond any noise peak.
_TONE_COST = 40.0
# A tone is tried when it stands this far above the median of this many surrounding points.
_TONE_HEIGHT = 25.0
_TONE_SURROUNDINGS = 129
_MAX_TONES = 16
# Bounds the dense fit of the tones, in samples times tones.
_TONE_BUDGET = 2**21
_MIN_LENGTH_FOR_TONES = 64
# A filter carries tones over this share of its length by itself.
_BRIDGED = 1 / 8
# A gap of up to this many samples is quick to impute, and is imputed well.
_SHORT_GAP = 8
# Unless the signal breaks there: what a filter of this order cannot explain across it has this many
# times the most power that it has at so many places on either side.
_BREAK_ORDER = 8
_BREAK = 4.0
_BESIDE = 24
# So many gaps count as few.
_FEW_GAPS = 3
# So do as many as cost this share of the samples.
_CHEAP = 0.2
# Long imputed stretches drown a signal unless this share of it was observed.
_LEAST_SEEN = 0.4
# The level of the imputed samples is found to a thousandth of a neper, from so many bins.
_BISECTIONS = 17
_LEVEL_BINS = 512


def strong_tones(x: Array, times: Array) -> Regression | None:
    """Fit the tones that tower over their surroundings to the samples at `times`, one by one."""
    size = fft.next_fast_len(2 * len(x))
    residual = np.zeros_like(x)
    taper = np.sin(np.pi * (times + 0.5) / len(x))
    fit = fit_sinusoids(x[times], times, np.zeros(0), constant=True)
    for _ in range(max(min(_TONE_BUDGET // len(x), len(times) // 16, _MAX_TONES), 1)):
        residual[times] = fit.residual * taper
        power = squared_modulus(fft.fft(residual, size))
        tall = power > _TONE_HEIGHT * ndimage.median_filter(power, _TONE_SURROUNDINGS, mode="wrap")
        # Near 0 Hz, a steep spectrum towers over its surroundings too.
        tall &= np.abs(fft.fftfreq(size)) * size > _TONE_SURROUNDINGS / 8
        if not tall.any():
            break
        freqs = np.append(fit.freqs, np.argmax(power * tall) / size)
        fit = fit_sinusoids(x[times], times, freqs, constant=True)
    return fit if fit.freqs.size else None


def _periodic_part(x: Array, observed: Array) -> tuple[Array, int] | None:
    """Return the tones that are worth carrying across the gaps, and how many they are."""
    times = np.flatnonzero(observed)
    # The dense fit is costly. The filter is long enough for a few samples, and for short gaps in a
    # long record.
    order = max_order(len(x))
    needless = len(x) - len(times) <= _BRIDGED * order or (
        len(x) * _MAX_TONES > _TONE_BUDGET and np.diff(times).max() <= order
    )
    if needless or len(times) < _MIN_LENGTH_FOR_TONES or (tones := strong_tones(x, times)) is None:
        return None
    return tones.at(np.arange(len(x))), len(tones.freqs)


def complete(signals: list[Gapped]) -> list[Array]:
    """Return each stationary signal with all its gaps imputed, by a draw given the rest.

    An autoregression forgets a tone's phase across a long gap, so tones are carried over apart.
    """
    parts = {row: part for row, each in enumerate(signals) if (part := _periodic_part(*each))}
    rests = [Gapped(signals[row].x - part[0], signals[row].observed) for row, part in parts.items()]
    found = impute(signals + rests)
    filled = [each.x for each in found[: len(signals)]]
    for (row, (periodic, count)), rest in zip(parts.items(), found[len(signals) :], strict=True):
        if found[row].deviance - rest.deviance > _TONE_COST * count:
            filled[row] = rest.x + periodic
    return filled


def _across(taps: Array, length: int) -> tuple[Array, Array]:
    """Return offsets from a gap's start, and what takes those samples to the least innovations."""
    order = len(taps) - 1
    offsets = np.arange(-order, length + order)
    missing = (offsets >= 0) & (offsets < length)
    filtering = linalg.convolution_matrix(taps, len(offsets), "valid")
    unexplained = np.linalg.qr(filtering[:, missing], "complete")[0][:, length:]
    return offsets[~missing], filtering[:, ~missing].T @ unexplained.conj()


def _breaks(x: Array, observed: Array, lengths: Array) -> Array:
    """Mark the gaps across which a signal does not go on, as where recordings were joined.

    `lengths` is that of each sample's gap, or 0 if that is not to be tested. The filter keeps hum
    from hiding a break.
    """
    broken = np.zeros(len(x), bool)
    starts = 1 + np.flatnonzero(observed[:-1] & (lengths[1:] > 0))
    if not starts.size:
        return broken
    margin = 2 * (lengths.max() + _BREAK_ORDER) + _BESIDE
    padded = np.pad(np.where(observed, x, np.nan), margin, constant_values=np.nan)
    taps = fit_filter(x[None, None], observed[None, None], _BREAK_ORDER)[1][0]
    for length in np.unique(lengths[starts]):
        at = starts[lengths[starts] == length]
        offsets, weights = _across(taps if len(taps) > 1 else np.array([1, -1]), length)
        beside = offsets[-1] + 1 + np.arange(_BESIDE)
        places = margin + at[:, None] + np.r_[0, -beside, beside]
        power = energy(padded[places[..., None] + offsets] @ weights)
        is_break = power[:, 0] > _BREAK * np.fmax.reduce(power[:, 1:], axis=1)
        broken[at[is_break, None] + np.arange(length)] = True
    return broken


def _memory(x: Array, observed: Array, most: int) -> int:
    """Return up to what lag, at `most`, a signal stays correlated by over a half."""
    half = energy(x) / max(observed.sum(), 1) / 2
    for lag in range(1, most + 1):
        if np.vdot(x[:-lag], x[lag:]).real <= half * np.sum(observed[:-lag] & observed[lag:]):
            return lag - 1
    return most


def _longest_followed(x: Array, observed: Array, order: int) -> int:
    """Return the longest gap across which a signal, or its slow part under any hum, is followed."""
    x = detrended(x[None], observed[None], linear=True)[0]
    size = order // 2 | 1
    whole = ndimage.minimum_filter1d(observed, size, mode="constant")
    slow = ndimage.convolve1d(x, signal.windows.hann(size + 2)[1:-1]) * whole
    # The blur brings a memory of its own, of under half its length.
    memory = _memory(slow, whole, order)
    return 2 * max(_memory(x, observed, order), memory * (memory > size // 2))


def _with_short_gaps(x: Array, observed: Array) -> Array:
    """Tell which samples of one signal are observed, or lie in gaps that are to be imputed.

    Whitening steps over a gap at the cost of a filter's length, and of any event in that. It also
    resolves nothing finer than the runs do, so a slow rhythm would spread. Such a signal is also
    the one that can be followed across a longer gap.
    """
    order = max(max_order(len(observed)), 1)
    is_short = (lengths := run_lengths(~observed)) <= _SHORT_GAP
    few = count_runs(~observed) <= max(_FEW_GAPS, _CHEAP * len(observed) / order)
    few &= observed.sum() >= _MIN_LENGTH_FOR_TONES
    present = is_short
    if observed.mean() >= _LEAST_SEEN:
        if not few and typical_run(is_short) < 2 * order:
            # These runs are too short to do without.
            return lengths <= 2 * order
        if (~is_short & (lengths <= 2 * order)).any():
            present = is_short | (lengths <= _longest_followed(x, observed, order))
    return present & ~_breaks(x, observed, lengths * (present & (few | ~is_short)))


def fill_short_gaps(x: Array, observed: Array) -> Array:
    """Impute, in place, the gaps of `x`, (..., n_times), that are short, or longer and many.

    Returns the mask of the samples that are then present.
    """
    present = observed.copy()
    runs = []
    is_brief = ~observed & (run_lengths(~observed) <= max(2 * max_order(x.shape[-1]), _SHORT_GAP))
    for index in map(tuple, np.argwhere(is_brief.any(axis=-1))):
        present[index] = _with_short_gaps(x[index], observed[index])
        for (run,) in ndimage.find_objects(ndimage.label(present[index])[0]):
            if x[index][run].any() and not observed[index][run].all():
                runs.append(Gapped(x[index][run], observed[index][run]))
    for (view, _), filled in zip(runs, complete(runs), strict=True):
        view[:] = filled
    return present


def variance_inflation(share: Array) -> Array:
    """Return how much noisier an estimate is when only `share` of its samples was observed.

    The first term is the information lost, the second the noise of the imputed values.
    """
    return 1 / share + (1 - share) / (1 - (1 - share) ** 2)


def valley_inflation(log_psd: Array, share: Array) -> Array:
    """Return how much noisier still each bin of `log_psd`, (n_signals, n_bins), is.

    Imputed samples weigh most where there is least power. If they are scattered, they supply
    ``L / (L + S)`` of a spectrum ``S``, at the level ``L`` that makes the mean of this the missing
    share. The information is the rest, squared. `share` is the observed one, as a column.
    """
    some = log_psd[:, :: max(log_psd.shape[1] // _LEVEL_BINS, 1)]
    low = some.min(axis=1, keepdims=True) - 20
    high = some.max(axis=1, keepdims=True) + 20
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        above = special.expit(some - level).mean(axis=1, keepdims=True) < share
        low = np.where(above, low, level)
        high = np.where(above, level, high)
    odds = np.exp(np.clip(level - log_psd, -20, 20))
    return np.where(share < 1, np.maximum(share * (1 + odds), 1) ** 2, 1).astype(np.float32)
