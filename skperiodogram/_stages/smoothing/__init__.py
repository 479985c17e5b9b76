"""Steps 2 and 3: from `Periodograms` to a smooth spectrum.

- `smooth` runs them, and gives a `Smooth`. It climbs the `ladder` to make its `choice` of a shape
  and of bandwidths, lets a `rival` compete, and takes the `average` about the result.
- `likeliest` and `scores` judge a window over the whole axis, from the rows' `scored_power`.
"""

from .ladder import whole_level
from .smooth import Smooth, smooth
from .windowing import DEFAULT_WINDOWS, likeliest, scored_power, scores

__all__ = [
    "DEFAULT_WINDOWS",
    "Smooth",
    "likeliest",
    "scored_power",
    "scores",
    "smooth",
    "whole_level",
]
