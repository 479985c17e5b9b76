"""The one reader of time, through which every function goes.

1. `stamps` turns whatever states times into instants, durations or numbers, with their `units`.
2. `clock` finds the grid behind them, with the help of `slots`.
3. `placing` puts the samples on that grid, or leaves them on none, perhaps in `campaigns`.
4. `timeline` leads back from the grid to the input's own clock, and `alignment` brings several
   signals onto one. `chronology` does the like for a result that is asked about new times.
"""
