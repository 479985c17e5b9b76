"""Many weak tones, such as a machine's harmonics: none is beyond chance, but their number is.

Noise alone leaves a periodogram gamma-distributed about its estimate. Where it is rather a mixture,
of a lower floor and a share of high bins, each bin gets its posterior mean under that mixture. This
is Efron's two-groups model. It assumes no spacing, so it adds no tone that the record lacks.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST_SINGLE, single
from ..._numerics.typing import Array

# Fewer bins cannot show such a number.
_FEWEST_BINS = 192
# Only rows are tested that scatter more than noise does, by so many deviations over so many bins.
_SCREEN_SIGMAS = 1.5
_SCREEN_BINS = 256
# The shares of the bins that may hold a tone.
_SHARES = np.array([0.02, 0.08, 0.25], np.float32)[:, None, None]
# A tone is as high as gives this log-likelihood ratio, which is too little to list it.
_TONE_EVIDENCE = 7.5
# Evidence is added up in blocks of this many bins, and the share is judged from so many blocks.
_BLOCK = 16
_LOCAL = 7
# A bin is compared with the mean over these spans, since the estimate may be off.
_LEVEL = (1, 1, 2, 4, 8, 16, 32)
# Evidence counts in part, and then wholly, from so far above the log of the number of such bands.
_MARGINS = 3.0, 6.0
# Keeps a hopeless fit, and the odds of its bins, finite in single precision.
_LARGEST_RATIO = 1e6
_LARGEST_LOG = 30.0


class WeakTones(NamedTuple):
    """For the rows that have any; the others are of shape (n_rows, n_bins)."""

    rows: Array
    factor: Array
    """What the estimate is to be multiplied by."""
    chance: Array
    """That a bin holds a tone."""
    variance: Array
    """Of the log of that factor."""


def _may_have_tones(ratio: Array, noise: Array) -> Array:
    """Return the rows that pass a far quicker test, of the mean square."""
    n_stretches = max(ratio.shape[1] // _SCREEN_BINS, 1)
    size = ratio.shape[1] // n_stretches
    stretches = ratio[:, : n_stretches * size].reshape(-1, n_stretches, size)
    squares = np.einsum("rsb,rsb->rs", stretches, stretches)
    usual = 1 + noise * (1 + _SCREEN_SIGMAS * np.sqrt(2 * (1 + noise) / size))
    return np.flatnonzero((squares * size > usual * np.einsum("rsb->rs", stretches) ** 2).any(1))


def _around(values: Array, n_blocks: int) -> Array:
    return ndimage.uniform_filter1d(values, n_blocks, mode="constant") * np.float32(n_blocks)


def _belief(evidence: Array) -> Array:
    """Return how surely each block lies in a band with tones, of any width and any share."""
    n_blocks = evidence.shape[-1]
    best = np.zeros(evidence.shape[1:], np.float32)
    for width in 2 ** np.arange(2, n_blocks.bit_length() + 1) + 1:
        surplus = _around(evidence, width).max(axis=0) - np.log(max(n_blocks / width, 1))
        if surplus.max() > _MARGINS[0]:
            # A band must add to the evidence of the narrower ones that it holds.
            surplus *= surplus > ndimage.maximum_filter1d(best, width).clip(_MARGINS[0])
            np.maximum(best, ndimage.maximum_filter1d(surplus, width), out=best)
    return single(np.interp(best, _MARGINS, (0, 1)))


def _in_bins(blocks: Array, n_bins: int) -> Array:
    stepped = blocks.repeat(_BLOCK, axis=-1)[..., :n_bins]
    return ndimage.uniform_filter1d(stepped, _BLOCK + 1).clip(0, 1)


def weak_tones(ratio: Array, axis: Axis, noise: Array, wider_noise: Array) -> WeakTones | None:
    """Find them in `ratio`, the periodogram over its estimate, of shape (n_signals, n_bins).

    The columns `noise` and `wider_noise` are those of one bin, and of an average of several.
    """
    if axis.n_bins < _FEWEST_BINS:
        return None
    ratio = single(ratio.clip(0, _LARGEST_RATIO))
    noise = np.minimum(noise, 1)
    if not (tested := _may_have_tones(ratio, noise)).size:
        return None
    ratio = ratio[tested]
    ratio /= axis.blur(ratio, *_LEVEL) + FAINTEST_SINGLE
    count = single(1 / noise[tested])

    # 1. The log-odds that each bin holds a tone, and each block's evidence, for every share.
    excess = np.sqrt(2 * _TONE_EVIDENCE / count) + 2 / 3 * _TONE_EVIDENCE / count
    gain = excess / (1 + excess)
    floors = 1 / (1 + _SHARES * excess)
    odds = ratio * (count * gain / floors)
    odds += special.logit(_SHARES) - count * np.log1p(excess)
    evidence = np.exp(odds.clip(-_LARGEST_LOG, _LARGEST_LOG))
    evidence += 1
    np.maximum(np.log(evidence, out=evidence), odds, out=evidence)
    evidence += np.log1p(-_SHARES) - count * np.log(floors)
    starts = np.arange(0, axis.n_bins, _BLOCK)
    evidence = np.add.reduceat(evidence, starts, axis=-1)
    evidence -= np.add.reduceat(ratio, starts, axis=-1) * (count * _SHARES * excess)
    evidence /= wider_noise[tested] * count
    belief = _belief(evidence)
    if not (rows := np.flatnonzero(belief.any(axis=1))).size:
        return None

    # 2. Within a band that has tones, the blocks nearby tell their share, which may be none.
    scores = np.pad(_around(evidence[:, rows], _LOCAL), ((1, 0), (0, 0), (0, 0)))
    weights = _in_bins(special.softmax(scores, axis=0)[1:] * belief[rows], axis.n_bins)

    # 3. Each bin is the floor, or that and Wiener's estimate of its tone.
    tones = weights * special.expit(odds[:, rows])
    gain = gain[rows]
    floors = floors[:, rows]
    heights = floors * (1 + gain / count[rows]) + gain**2 * ratio[rows]
    plain = 1 - weights.sum(axis=0).clip(max=1)
    factor = plain + ((weights - tones) * floors + tones * heights).sum(axis=0)
    spread = (weights - tones) * np.log(floors / factor) ** 2
    spread += tones * (np.log(heights / factor) ** 2 + 2 * floors / heights / count[rows])
    variance = spread.sum(axis=0) + plain * np.log(factor) ** 2
    return WeakTones(tested[rows], factor, tones.sum(axis=0), variance)
