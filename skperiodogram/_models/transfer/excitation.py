"""How well the inputs have probed each frequency, and how much of the outputs they explain."""

import numpy as np
from scipy import ndimage, special

from ..._numerics.fourier import FAINTEST, SILENCE, squared_modulus
from ..._numerics.nodes import in_blocks
from ..._numerics.runs import ramped
from ..._numerics.tents import pyramid, spread, stop_probabilities
from ..._numerics.typing import Array
from .rests import Motion
from .spectra import Spectra, rising_coefficients
from .sums import FINEST

# What one more level of power costs the smoothing, in nats.
_LEVEL_COST = 2.0
# A share of the power.
_AS_WELL = 0.3
# An end of the record is this share of it, and power there is measured in so many bins.
_END = 1 / 8
_NEAR = 5
# Noise seldom has so many times its mean power in a bin.
_BEYOND_CHANCE = 7.0
# What a slow plant has still to do is about so many times what it did last.
_TO_COME = 2.0


def _probing_power(x: Array) -> Array:
    """Return each input's power per bin, by blocks, as far as it vouches for a response.

    Power nearby counts if it lies on both sides, as the lines of a multisine do, and for less the
    further off it is.
    """
    own = in_blocks(squared_modulus(x).sum(axis=1), FINEST).mean(axis=-1)
    size = own.shape[1]
    best = own
    means = np.pad(own, ((0, 0), (size, size)))
    reach = 1
    while 2 * reach <= size:
        means = (means[:, :-reach] + means[:, reach:]) / 2
        reach *= 2
        before = means[:, size + 1 - reach :][:, :size]
        after = means[:, size:][:, :size]
        best = np.maximum(best, np.minimum(before, after) * (2 / reach) ** 2)
    return best + FAINTEST


def least_variance(x: Array, noise: Array, share: Array) -> Array:
    """Return the variance, (n_outputs, n_inputs, n_bins), of a plain mean of ratios.

    That is over the cell, in which the `noise` falls to this `share`, but over no more bins than
    the input excites about as well as the one in question.
    """
    blocks = _probing_power(x)
    counts = [FINEST * (len(each) - np.sort(each).searchsorted(_AS_WELL * each)) for each in blocks]
    places = (np.arange(x.shape[-1]) + 0.5) / FINEST - 0.5
    power, count = (
        np.exp([np.interp(places, np.arange(len(row)), row) for row in np.log(each)])
        for each in (blocks, counts)
    )
    return np.maximum(share[:, None], noise[:, None] / count) / power


def confounded_variance(spectra: Spectra, transient: Array) -> Array:
    """Return the variance, (n_outputs, n_inputs, n_bins), of mistaking a response for a transient.

    The two cannot be told apart at frequencies that an input has only at the ends of the record.
    """
    fade = ramped(np.ones(spectra.n_times, bool), _END * spectra.n_times)
    inside = rising_coefficients(spectra.in_time(spectra.x) * fade)
    power, inner = (
        ndimage.convolve1d(squared_modulus(each).sum(axis=1), np.ones(_NEAR) / _NEAR) + FAINTEST
        for each in (spectra.x, inside)
    )
    share = (1 - inner / power / _AS_WELL).clip(0)
    # The fitted transient is shrunk, and may be half of the true one.
    return squared_modulus(2 * transient).sum(axis=1)[:, None] * share**2 / power


def unsettled_variance(spectra: Spectra, motion: Motion, noise: Array) -> Array:
    """Return the variance, (n_outputs, n_inputs, n_bins), from a response that outlasts the record.

    What is still to come is judged by the outputs' last `motion`, as far as that is above `noise`.
    """
    power = squared_modulus(rising_coefficients(motion.values)).mean(axis=1)
    excess = (power - _BEYOND_CHANCE * motion.share * noise).clip(0)
    return _TO_COME**2 * excess[:, None] / (squared_modulus(spectra.x).mean(axis=1) + FAINTEST)


def _smoothed(power: Array, n_repeats: int) -> Array:
    """Average a periodogram, (n_bins, n_signals), over all ways to cut the axis into cells."""
    # A few bins at once, or every dip of the noise would show.
    sums = pyramid(power + FAINTEST)
    skipped = min(2, len(sums) - 1)
    counts = pyramid(np.full((len(power), 1), float(n_repeats)))
    evidences = [
        special.gammaln(count) - count * np.log(n_repeats * total) - _LEVEL_COST
        for total, count in zip(sums[skipped:], counts[skipped:], strict=True)
    ]
    _, stops = stop_probabilities(evidences)
    logs = np.zeros((1, power.shape[1]))
    for level in reversed(range(len(sums))):
        logs = spread(logs, len(sums[level]))
        if level >= skipped:
            logs += stops[level - skipped] * np.log(n_repeats * sums[level] / counts[level])
    return np.exp(logs)


def explained_share(x: Array, response: Array, noise: Array) -> Array:
    """Return the multiple coherence of each output, (n_outputs, n_bins)."""
    gain = squared_modulus(response).sum(axis=1)
    # The gain is divided out, so that smoothing blunts no resonance.
    drive = (
        x
        if len(x) == 1
        else np.einsum("oik,irk->ork", response / np.sqrt(gain + SILENCE)[:, None], x)
    )
    explained = gain * _smoothed(squared_modulus(drive).mean(axis=1).T, x.shape[1]).T
    return explained / (explained + noise.clip(SILENCE))
