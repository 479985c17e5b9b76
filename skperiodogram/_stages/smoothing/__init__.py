"""From a periodogram and its noise to a smooth log spectrum.

Periodograms have the shape (n_signals, n_bins), at the centres of an `Axis`.

- `cepstrum` turns one into coefficients in white noise, on which a `Windowing` acts; `automatic`
  is the default one, and `scored_power` is what its likelihood sees.
- `smooth` averages the window's estimate with that of a ladder of resolutions, into a `Smooth`.
- `match_power` gives the result, band by band, the power of the periodogram; `match_bands`
  does so in any bands.
- `overrule` makes any estimate give way where its periodogram disagrees beyond chance, in the tiles
  of a `Pyramid` over one or more axes. `overruled` does that to a `Smooth`. A tile's evidence is
  the `log_likelihood_ratio` of its `tempered` mean.
- What is too narrow for any such test: `with_weak_tones` finds many tones by their number, and
  `weak_tones` does so for any estimate; `with_combs` finds rows of harmonics by their regularity;
  and `with_own_share` mixes the periodogram in where a rhythm may be.
"""

from .averaging import Smooth, smooth
from .cepstrum import DEPTH, Cepstrum, cepstrum
from .combs import with_combs
from .fidelity import LIGHT_BLUR, LIGHT_NOISE, overruled, with_own_share, with_weak_tones
from .overrule import Margins, log_likelihood_ratio, overrule, tempered
from .power import match_bands, match_power
from .pyramid import Level, Pyramid
from .weak_tones import weak_tones
from .whittle import working_residual
from .windowing import DEFAULT_WINDOWS, Windowing, automatic, scored_power, whole_level

__all__ = [
    "DEFAULT_WINDOWS",
    "DEPTH",
    "LIGHT_BLUR",
    "LIGHT_NOISE",
    "Cepstrum",
    "Level",
    "Margins",
    "Pyramid",
    "Smooth",
    "Windowing",
    "automatic",
    "cepstrum",
    "log_likelihood_ratio",
    "match_bands",
    "match_power",
    "overrule",
    "overruled",
    "scored_power",
    "smooth",
    "tempered",
    "weak_tones",
    "whole_level",
    "with_combs",
    "with_own_share",
    "with_weak_tones",
    "working_residual",
]
