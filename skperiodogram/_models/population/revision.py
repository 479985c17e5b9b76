"""From the posterior to the curves that users get, in shape (n_channels, n_rows, n_bins)."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.typing import Array
from ..sample import Sample
from .fidelity import overrule
from .kinds import ROWS_PER_KIND, Kinds
from .own_share import LIGHT_NOISE, keep_own_share
from .posterior import Posterior, Smoother


def _overruled(posterior: Posterior, bin_noise: Array) -> tuple[Array, Array, Array]:
    """Return the fit over the typical spectrum, the data over the fit, and the added leverage."""
    smoother = posterior.smoother
    fit = posterior.relative_psd
    ratio = np.exp(posterior.data)
    ratio /= fit * smoother.unblurring
    marked = np.broadcast_to(smoother.rhythms, fit.shape)
    cells = fit, ratio, posterior.departure, bin_noise, marked
    added = overrule(*(each.reshape(-1, fit.shape[-1]) for each in cells), axis=smoother.axis)
    return fit, ratio, added.reshape(fit.shape)


def kinds_in(sample: Sample, smoother: Smoother) -> Kinds | None:
    """Return the kinds of the training rows, as this `smoother` shows them, if there are enough."""
    if sample.keys.shape[1] < 2 * ROWS_PER_KIND:
        return None
    posterior = Posterior.of(smoother, sample.logs, sample.noise, adaptive=True)
    fit, *_ = _overruled(posterior, np.broadcast_to(sample.noise, sample.logs.shape))
    return Kinds(np.log(fit), sample.present, smoother.axis)


@dataclass(frozen=True)
class Revision:
    posterior: Posterior
    psd: Array
    added: Array | float
    """The leverage that was added to the posterior's, where the data overruled it."""
    kept: Array | float
    """The share of the lightly blurred periodogram that was mixed in, whatever it showed."""
    believed: Array | float
    """And the share of the rest, for what it showed."""

    @classmethod
    def of(cls, posterior: Posterior, bin_noise: Array, kinds: Kinds | None) -> "Revision":
        smoother = posterior.smoother
        if not posterior.is_adaptive:
            return cls(posterior, posterior.relative_psd * smoother.typical, 0.0, 0.0, 0.0)
        fit, ratio, added = _overruled(posterior, bin_noise)
        if kinds:
            # What the window lets through was asked for, and stays.
            step = kinds.step(np.log(fit), 1 - smoother.window_share)
            gain = np.exp(step, out=step)
            fit *= gain
            ratio /= gain
        kept, believed = keep_own_share(fit, ratio, bin_noise, smoother.rhythms, smoother.axis)
        return cls(posterior, fit * smoother.typical, added, kept, believed)

    def leverages(self) -> tuple[Array, Array]:
        """Return the effective parameters per bin, and the share of a bin's noise that is kept."""
        leverage = self.posterior.leverage()
        leverage += np.maximum(self.added, self.believed / 3) * (1 - leverage)
        return leverage, leverage + LIGHT_NOISE * self.kept**2 * (1 - leverage)
