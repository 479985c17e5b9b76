"""The one reader of time, through which every function goes.

1. `stamps` turns whatever states times, `text` too, into instants, durations or numbers, with their
   `units`.
2. `cleaning` sorts them, and deals with empty, repeated and stray ones.
3. `clock` finds the grid behind them, with the help of `slots`, and `rates` checks it against `fs`.
4. `placing` puts the samples on that grid. Those that fit none may come in `campaigns`.
5. `timeline` leads back from the grid to the input's own clock, and `alignment` brings several
   signals onto one. `chronology` does the like for a result that is asked about new times.
"""
