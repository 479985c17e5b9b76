"""The stationary model on many rows. `fit` keeps `sums` for each channel, and never a row.

- `SharedModel` chooses one smoother for each channel from the mean log periodogram, and averages
  each row's own about that shape.
- `LearnedModel` also finds the `modes` in which the rows vary. Those and the window give each row
  its `shape`, and the same average keeps what the row plainly shows.
"""

from .learned import LearnedModel
from .shared import SharedModel

__all__ = ["LearnedModel", "SharedModel"]
