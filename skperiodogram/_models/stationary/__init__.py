"""A steady signal: transform, choose, average, and nothing after.

1. `read_records` detrends and scales the rows, and `periodograms_of` transforms them. Repeats are
   `pooled`.
2. `smooth` chooses a shape and a bandwidth at each frequency,
3. and averages the periodogram about that shape.

`find_lines` reads the periodogram, and changes nothing. `LogSpectrumModel` runs these steps.
"""

from ..log_spectrum import LogSpectrumModel


class StationaryModel(LogSpectrumModel):
    """The default model, which needs nothing beyond its base class."""
