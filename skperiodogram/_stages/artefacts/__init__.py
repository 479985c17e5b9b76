"""What does not belong in a steady record, of shape (n_signals, n_repeats, n_times).

- `find_artefacts` flags the samples of spikes, bursts, blinks and dropouts.
- `decaying`, `spiky` and `with_dropouts` are quick tests of whole records, for warnings.
"""

from .detection import find_artefacts
from .symptoms import decaying, spiky, with_dropouts

__all__ = ["decaying", "find_artefacts", "spiky", "with_dropouts"]
