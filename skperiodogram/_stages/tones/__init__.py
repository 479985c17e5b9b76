"""Lines: sinusoids that are proposed, fitted, tested against their background and subtracted.

Frequencies are in cycles per sample, and records have the shape (n_signals, n_repeats, n_times).

- Even times: `remove_tones` subtracts the tones that are steady or nearly so, `steady_lines` lists
  them, and `gather_wandering` adds those whose frequency wanders, and any on their skirts.
- Uneven times: `find_uneven_tones`.
- `Lines` is the table that all models give; `joined` merges its entries, and `draw_lines` turns
  them into densities. `false_alarm_probability` is the test that all of them use.
"""

from .fit import MIN_SEPARATION
from .lines import Lines, draw_lines, false_alarm_probability, joined
from .search import MIN_LENGTH, remove_tones, steady_lines, with_tones
from .uneven import UnevenTones, find_uneven_tones
from .wandering import gather_wandering

__all__ = [
    "MIN_LENGTH",
    "MIN_SEPARATION",
    "Lines",
    "UnevenTones",
    "draw_lines",
    "false_alarm_probability",
    "find_uneven_tones",
    "gather_wandering",
    "joined",
    "remove_tones",
    "steady_lines",
    "with_tones",
]
