"""Where the peak of a given band lies, whether or not it is significant."""

import math

import numpy as np
from scipy import ndimage, signal

from .._io.grid import Grid
from .._numerics.typing import Array
from .curves import Curves
from .summits import positions

# A strong peak's skirts fill a narrow band, so the background is read this many bins beyond it.
_CLEARANCE = 3
# A peak is clear if it has this many times the background's power.
_CLEAR = 2.0
# A peak with this many times the excess power of the one that was picked takes its place.
_DWARFS = 4.0
# A periodogram is blurred by the lesser of these shares of the band and of its frequency, but at
# least by this share of a bin.
_BLUR_IN_BAND = 0.08
_BLUR_IN_FREQUENCY = 0.04
_LEAST_BLUR = 0.7
# Ever lighter blurs are tried, in steps of this factor. Each needs so many nats beyond chance.
_BLUR_STEP = 3
_MARGIN = 3.0
# A tone stands this many times above its feet. The noise's level is taken from so many bins.
_TONE = 15.0
_LEVEL_BINS = 32
# A periodogram needs so many points to a bin. With one, a tone would be drawn to the nearest.
POINTS_PER_BIN = 2


def _chord(logs: Array, place: Array, first: int, last: int) -> Array:
    """Return the line through two columns of each row."""
    along = (place - place[first]) / (place[last] - place[first])
    return logs[:, [first]] + (logs[:, [last]] - logs[:, [first]]) * along


def _climbed(heights: Array, start: Array) -> Array:
    """Return the column of the top that is reached uphill from each row's `start`."""
    rows = np.arange(len(heights))
    while True:
        near = (start[:, None] + [0, -1, 1]).clip(0, heights.shape[1] - 1)
        if not (best := heights[rows[:, None], near].argmax(axis=1)).any():
            return start
        start = near[rows, best]


def _vertex(heights: Array, top: Array) -> Array:
    """Return where the parabola about each row's `top` column peaks."""
    near = (top[:, None] + [-1, 0, 1]).clip(0, heights.shape[1] - 1)
    below, here, above = np.take_along_axis(heights, near, axis=1).T
    return top + ((above - below) / 2 / np.maximum(2 * here - above - below, 1e-12)).clip(-0.5, 0.5)


def band_peaks(curves: Curves, low: float, high: float, points_per_bin: int = 1) -> Array:
    """Return the frequency of the peak that stands highest, in dB, above the line across a band.

    That line may rest on a clear peak's skirts, and would pull it to the middle, or on its top, and
    would miss it. So such a peak is put where its power most exceeds the background.
    """
    grid = curves.grid
    inside = np.flatnonzero(grid.band_weights(low, high))
    rows = np.arange(len(curves.psd))
    if len(inside) < 2:
        return 0 * curves.psd[:, 0] + grid.freqs[inside].mean()
    # A real signal has lost its mean, so 0 Hz is no guide.
    clearance = _CLEARANCE * points_per_bin
    start = max(inside[0] - clearance, min(inside[0], points_per_bin * (not grid.is_complex)))
    around = slice(start, inside[-1] + 1 + clearance)
    first, last = inside[[0, -1]] - start
    place = positions(grid, grid.freqs[around], even=grid.is_complex)
    logs = np.log(curves.psd[:, around])
    logs -= logs.max(axis=1, keepdims=True)
    psd = np.exp(logs)
    contrast = logs - _chord(logs, place, first, last)
    picked = 1 + contrast[:, first + 1 : max(last, first + 2)].argmax(axis=1)

    background = np.exp(_chord(logs, place, 0, -1))
    excess = psd - background
    within = excess[:, first : last + 1]
    top = first + _climbed(within, picked)
    rival = first + within.argmax(axis=1)
    heights = psd / background
    # On a slope, noise at the top has more power than a weak peak, but is not as high.
    is_higher = heights[rows, rival] > np.maximum(heights[rows, top], _CLEAR)
    top = np.where(is_higher | (excess[rows, rival] > _DWARFS * abs(excess[rows, top])), rival, top)
    is_clear = heights[rows, top] > _CLEAR
    bins = start + np.where(is_clear, _vertex(excess, top), _vertex(contrast, first + picked))
    return np.interp(bins, np.arange(grid.size), grid.freqs).clip(low, high)


def _are_tones(sharp: Array, n_bins: float) -> Array:
    """Mark the tops that stand far above the periodogram a lobe away, on both sides."""
    reach = _CLEARANCE * POINTS_PER_BIN
    padded = np.pad(sharp, ((0, 0), (reach, reach)), "reflect")
    feet = np.maximum(padded[:, : -2 * reach], padded[:, 2 * reach :])
    # Both feet may be low by chance, so it must also top the highest noise in so many bins.
    logs = ndimage.uniform_filter1d(np.log(sharp), _LEVEL_BINS * POINTS_PER_BIN)
    chance = math.log(n_bins) * np.exp(logs + np.euler_gamma)
    is_top = sharp == ndimage.maximum_filter1d(sharp, 3)
    return is_top & (sharp > np.maximum(_TONE * feet, chance))


def _slopes_of(tops: Array, heights: Array) -> Array:
    """Mark the columns from which the way uphill leads to one of these `tops`."""
    is_valley = heights == ndimage.minimum_filter1d(heights, 3)
    is_valley[:, 0] = True
    hills = is_valley.cumsum().reshape(heights.shape)
    return np.isin(hills, hills[tops])


def _gaussian_blur(values: Array, width: float) -> Array:
    """Blur by FFT: on a long record the kernel has thousands of points."""
    reach = math.ceil(4 * width)
    kernel = signal.windows.gaussian(2 * reach + 1, width)[None]
    padded = np.pad(values, ((0, 0), (reach, reach)), "symmetric")
    blurred = signal.fftconvolve(padded, kernel / kernel.sum(), "valid", axes=1)
    # Rounding must not make a power negative.
    return np.maximum(blurred, values.min(axis=1, keepdims=True))


def _blurred_peaks(power: Array, grid: Grid, low: float, high: float) -> tuple[Array, Array]:
    """Return the peaks and their heights, under a blur that suits a rhythm or a sharper peak."""
    inside = np.flatnonzero(grid.band_weights(low, high))
    middle = math.sqrt(abs(grid.freqs[inside[0]] * grid.freqs[inside[-1]])) * grid.n_fft / grid.fs
    least = _LEAST_BLUR * POINTS_PER_BIN
    most = max(min(_BLUR_IN_BAND * len(inside), _BLUR_IN_FREQUENCY * middle), least)

    def under(width: float) -> tuple[Array, Array, tuple[Array, Array]]:
        blurred = _gaussian_blur(power, width)
        found = band_peaks(Curves(grid, blurred, {}), low, high, POINTS_PER_BIN)
        return blurred, found, (np.arange(len(power)), np.searchsorted(grid.edges[1:-1], found))

    best, peaks, at = under(most)
    heights = best[at]
    for width in np.geomspace(most, least, 1 + math.ceil(math.log(most / least, _BLUR_STEP)))[1:]:
        blurred, found, at = under(width)
        # It must rise over the wider blur by more than the band's highest noise would.
        ratio = np.maximum(blurred[at] / best[at], 1)
        n_values = 2 * math.sqrt(math.pi) * width / POINTS_PER_BIN
        wins = n_values * (ratio - 1 - np.log(ratio)) > math.log(len(inside)) + _MARGIN
        best[wins], peaks[wins], heights[wins] = blurred[wins], found[wins], blurred[at][wins]
    return peaks, heights


def own_band_peaks(power: Array, filtered: Array, grid: Grid, low: float, high: float) -> Array:
    """Do as `band_peaks` on periodograms that have `POINTS_PER_BIN`, before and after whitening."""
    sharp, white = (
        ndimage.gaussian_filter1d(each, _LEAST_BLUR * POINTS_PER_BIN) for each in (power, filtered)
    )
    is_inside = grid.band_weights(low, high) > 0
    n_bins = is_inside.sum() / POINTS_PER_BIN
    # A tone beside the band, such as hum, would lift its end.
    if (beside := _are_tones(sharp, n_bins) & ~is_inside).any():
        floor = ndimage.minimum_filter1d(sharp, 4 * _CLEARANCE * POINTS_PER_BIN + 1)
        lobes = _slopes_of(beside, sharp)
        power, sharp = (np.where(lobes, floor, each) for each in (power, sharp))
    peaks, heights = _blurred_peaks(power, grid, low, high)

    # Tones are all clear, so the strongest wins. Undoing the whitening has tilted its lobe.
    tones = sharp * (_are_tones(sharp, n_bins) & is_inside)
    bins = _vertex(np.log(white), _climbed(white, tones.argmax(axis=1)))
    exact = np.interp(bins, np.arange(grid.size), grid.freqs).clip(low, high)
    return np.where(tones.max(axis=1) >= heights, exact, peaks)
