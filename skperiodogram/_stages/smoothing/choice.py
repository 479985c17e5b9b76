"""Step 2: a smooth shape for the spectrum, and a bandwidth at each frequency.

About a pilot ``g`` of the log spectrum, Whittle's likelihood of a periodogram ``I`` is that of the
working data ``g + I exp(-g) - 1`` in white noise. Giovannelli and Idier's window on the Fourier
coefficients of those is a step of Fisher's scoring for the regularised estimate.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._numerics.bins import Bins
from ..._numerics.typing import Array
from .ladder import Rung, ladder_of, logistic, mixed, n_parameters

# benchmarks/constants.py fits these; docs/constants.md says what each earns.
# Log odds for the smoother rung in a band, the Occam factor of the parameters that it saves; and
# their rise with each doubling of the values in the band, which fix a parameter more precisely.
_OCCAM = 1.25
_OCCAM_STEP = 0.09
# Nats, times a rung's number squared, that finer detail pays there for the places it could be in.
_TOLL = 0.035
# The share of a band's evidence that counts, since neighbouring bands overlap.
_TEMPER = 0.45
# How far the odds fall for each nat by which the bins around prefer detail, as among many tones;
# and the most nats that one of those bins counts for.
_CROWDING = 2.8
_MOST_SAY = 3.3
# The cost in nats of a bin that is not smoothed at all.
_UNSMOOTHED = 3.0
# Beyond this log ratio to a rung, a bin's misfit grows only by so many nats for each neper, so
# that a tone stays local.
_OUTLIER = 2.5
_OUTLIER_SLOPE = 4.0
# The first working data are raised by this, since the log of a mean of three bins lies low.
_PILOT_BIAS = 0.6

# The bins around are so many.
_CROWD_BINS = 128


class Shape(NamedTuple):
    log_psd: Array
    weights: list[Array]
    """On each rung's cells, the share by which it replaces the finer ones."""
    spread: Array | float
    """The variance of `log_psd` that the average about it does not show."""
    leverage: Array | float = 0.0
    """Likewise its parameters per bin."""


def _first_working_data(power: Array, dof: Array, bins: Bins) -> Array:
    pilot = bins.blur(power, 1, 1)
    return np.log(pilot) + power / pilot + (_PILOT_BIAS / dof.clip(1) - 1)


def _ratio(log_ratio: Array) -> Array:
    return np.exp(log_ratio.clip(-80, _OUTLIER, out=log_ratio), out=log_ratio)


def misfit_of(log_psd: Array, log_power: Array) -> Array:
    """Return minus Whittle's log likelihood in each bin, made straight for outliers."""
    gap = log_power - log_psd
    ratio = np.exp(gap.clip(-80, _OUTLIER))
    return log_psd + ratio + _OUTLIER_SLOPE * (gap - _OUTLIER).clip(0)


def _prior_odds(saving: Array, dof: Array, rung: Rung) -> Array:
    """Return the log odds of this rung before a band's own evidence, given the bins' around it."""
    n_cells = (_CROWD_BINS >> max(rung.number - 2, 0)) | 1
    mode = "wrap" if rung.cells.is_complex else "reflect"
    around = ndimage.uniform_filter1d(saving.clip(-_MOST_SAY, _MOST_SAY), n_cells, mode=mode)
    return _OCCAM + _OCCAM_STEP * np.log2(rung.width * dof) + _CROWDING * around.clip(-np.inf, 0)


def choose(
    power: Array, dofs: Sequence[Array], windows: Sequence[Array], bins: Bins, *, detailed: bool
) -> Shape:
    """Climb the ladder. Band by band, each rung replaces the finer ones with its probability."""
    rungs = ladder_of(bins)
    log_psd = log_power = np.log(power)
    working = _first_working_data(power, dofs[0], bins)
    # In nats per bin: the last rung's misfit, and what the finer ones that it left are ahead by.
    misfit = log_power + 1
    lead = np.full_like(misfit, -_UNSMOOTHED)
    fits = [log_psd]
    weights = [np.ones((1, 1), np.float32)]
    for (finer, rung), dof, window in zip(pairwise(rungs), dofs[1:], windows[1:], strict=True):
        if rung.number > 2:
            working, power, log_psd, misfit, lead = rung.from_finer(
                finer, working, power, log_psd, misfit, lead
            )
            log_power = np.log(power)
        fit = rung.cells.windowed(working, window)
        own_misfit = misfit_of(fit, log_power)
        saving = dof * (misfit - own_misfit) - lead
        weight = logistic(_prior_odds(saving, dof, rung) + _TEMPER * rung.width * rung.band(saving))

        log_psd = log_psd + weight * (fit - log_psd)
        # A peak that the finer rungs have kept does not spread into the coarser ones.
        working = np.minimum(log_psd, fit) + _ratio(log_power - log_psd) - 1
        misfit = own_misfit
        lead = (weight - 1) * (saving + _TOLL * rung.number**2 / rung.width)
        fits.append(fit)
        weights.append(weight)
    log_psd, spread = mixed(rungs, weights, fits, spread=detailed)
    return Shape(log_psd, weights, spread)


def obey(power: Array, dof: Array, window: Array, bins: Bins) -> Shape:
    """Apply one `window`, (n_lags,) or (n_rows, n_lags), at every frequency."""
    window = window.astype(np.float32)
    log_psd = bins.windowed(_first_working_data(power, dof, bins), window)
    # Its bandwidth is a mixture of the two nearest rungs'.
    leverage = np.reshape(n_parameters(window, bins), (-1, 1)) / max(bins.size - 1, 1)
    rungs = ladder_of(bins)
    weights = [np.ones((1, 1), np.float32)]
    for finer, rung in pairwise(rungs):
        share = (1 / finer.bandwidth - leverage) / (1 / finer.bandwidth - 1 / rung.bandwidth)
        weights.append(np.broadcast_to(share.clip(0, 1), (len(power), rung.cells.size)))
    return Shape(log_psd, weights, 0.0)
