"""From the posterior to the curves that users get, in shape (n_channels, n_rows, n_bins)."""

import numpy as np

from ..._numerics.typing import Array
from ..sample import Sample
from .fidelity import leverages, overrule, without_unseen_peaks
from .kinds import ROWS_PER_KIND, Kinds
from .posterior import Posterior, Smoother


def kinds_in(sample: Sample, smoother: Smoother) -> Kinds | None:
    """Return the kinds of the training rows, as this `smoother` shows them, if there are enough."""
    if sample.keys.shape[1] < 2 * ROWS_PER_KIND:
        return None
    posterior = Posterior.of(smoother, sample.logs, sample.noise, adaptive=True)
    return Kinds(posterior.log_fit, sample.present, smoother.axis)


def revised(
    posterior: Posterior, power: Array, bin_noise: Array, kinds: Kinds | None, *, detailed: bool
) -> list[Array]:
    """Return the PSD; if `detailed`, also the leverage and the share of a bin's noise in it."""
    smoother = posterior.smoother
    logs = posterior.log_fit
    if kinds:
        # What the window lets through was asked for, and stays.
        step = kinds.step(logs, 1 - smoother.window_share)
        # So does the height of a tone, which a row shows more precisely than its kind.
        step.put(posterior.lone, step.take(posterior.lone) / (1 + posterior.lone_variance))
        logs += step
    psd = np.exp(logs, out=logs)
    psd *= smoother.typical
    if posterior.own is None:
        if not detailed:
            return [psd]
        leverage = posterior.leverage()
        return [psd, leverage, leverage]
    factor, believed = overrule(power / psd, bin_noise, smoother.rhythms, smoother.axis)
    psd *= factor
    psd = without_unseen_peaks(psd, power, smoother.axis)
    if not detailed:
        return [psd]
    return [psd, *leverages(posterior.leverage(), believed, smoother.rhythms)]
