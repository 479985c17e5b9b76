"""Lines: peaks as narrow as a tone's, which are read off a periodogram and change nothing in it.

Frequencies are in cycles per sample.

- `find_lines` lists those of `Periodograms`, and `without_lines` bridges a curve under them.
- `Lines` is the table that all models give, and `draw_lines` turns it into densities.
  `false_alarm_probability` is the test of the models that fit their lines.
"""

from .search import find_lines, without_lines
from .table import Lines, draw_lines, false_alarm_probability

__all__ = ["Lines", "draw_lines", "false_alarm_probability", "find_lines", "without_lines"]
