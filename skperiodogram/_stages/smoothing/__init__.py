"""Steps 2 and 3: from `Periodograms` to a smooth spectrum.

- For each row on its own, `smooth` runs them, and gives a `Smooth`. It climbs the `ladder` to make
  its `choice` of a shape and of bandwidths, lets a `rival` compete, and takes the `average`.
- For many, `choose_for_all` climbs it once and finds what they have in `Common`, and
  `average_about` applies that to each.
- `likeliest` and `scores` judge a window over the whole axis, from the rows' `Cepstra`.
  `adaptive_scores` judge a choice that was made band by band.
"""

from .diffusion import (
    Exchange,
    average_about,
    errors_at,
    exchanges,
    level_around,
    ratio_to,
    take_tones,
)
from .ladder import n_parameters, rung_windows, whole_level
from .sharing import Common, Means, choose_for_all, local_ratios
from .smooth import Smooth, smooth
from .windowing import (
    DEFAULT_WINDOWS,
    LOG_VARIANCE,
    Cepstra,
    adaptive_scores,
    cepstra_of,
    likeliest,
    log_noise,
    scores,
)

__all__ = [
    "DEFAULT_WINDOWS",
    "LOG_VARIANCE",
    "Cepstra",
    "Common",
    "Exchange",
    "Means",
    "Smooth",
    "adaptive_scores",
    "average_about",
    "cepstra_of",
    "choose_for_all",
    "errors_at",
    "exchanges",
    "level_around",
    "likeliest",
    "local_ratios",
    "log_noise",
    "n_parameters",
    "ratio_to",
    "rung_windows",
    "scores",
    "smooth",
    "take_tones",
    "whole_level",
]
