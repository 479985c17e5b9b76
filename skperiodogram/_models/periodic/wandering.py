"""A period whose amplitude and phase wander, as a spotted star's do.

The coefficients are then the sidebands of the first harmonics, under a window about each.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.typing import Array
from .basis import Basis
from .hypotheses import Hypothesis, judged
from .noise import Noise, Samples

# Half-widths that are tried, in cycles over the record. None exceeds this share of the frequency.
_WIDTHS = 0.4, 1.2, 3.6, 11.0
_WIDEST = 0.15
# The prior odds of wandering, against a steady signal.
ODDS = 0.25
# The second harmonic's power, over the first's.
_SECOND = np.array([1e-3, 0.1, 2])
# Sidebands repeat after so many times the span. They reach so many half-widths to either side.
_SPANS = 1.5
_REACH = 7
# The most on each side: for the time that they take, and in samples times sidebands.
_MOST = 40
_BUDGET = 10**6


def _basis(steady: Basis, freq: float, width: float) -> Basis | None:
    """Return None if the record has too few cycles or samples for sidebands of this `width`."""
    span = steady.times[-1]
    n_times = len(steady.times)
    # Those of neighbouring harmonics must not overlap.
    count = int(
        min(
            _SPANS * min(_REACH * width + 2, freq * span / 2), _MOST, _BUDGET / n_times, n_times / 8
        )
    )
    if width > _WIDEST * freq * span or count < max(_SPANS * width, 2):
        return None
    offsets = np.arange(-count, count + 1) / _SPANS
    # Matérn's window: the amplitude and the phase change smoothly. A phase doubles in the harmonic.
    first, second = ((1 + (offsets / each) ** 2) ** -2 for each in (width, 2 * width))
    shapes = np.hstack([np.tile(first, (len(_SECOND), 1)), np.outer(_SECOND / 2, second)])
    price = np.log(len(_WIDTHS) / ODDS)
    return replace(steady, shapes=shapes, sidebands=offsets / span, width=width / span, price=price)


def wandering(samples: Samples, parent: Hypothesis, freq: float, white: Noise) -> Hypothesis | None:
    """Return the likeliest wandering signal about `freq`, widening it for as long as that pays.

    The `parent`'s noise may have taken up the wandering, so `white` noise is tried too.
    """
    best = None
    starts = [(parent.noise, parent.weights)]
    if parent.noise.red:
        starts.append((white, np.ones(len(parent.weights))))
    for width in _WIDTHS:
        if (basis := _basis(parent.basis, freq, width)) is None:
            break
        deviation = basis.width / 2
        found = [judged(samples, *start, freq, deviation, basis) for start in starts]
        wider = max(found, key=lambda each: each.evidence)
        if best is not None and wider.evidence < best.evidence:
            break
        best = wider
    return best


def faded(times: Array, span: float, width: float) -> tuple[Array, Array]:
    """Return the nearest times inside the record, and how much of the signal lasts from there."""
    inside = times.clip(0, span)
    lag = 2 * np.pi * width * np.abs(times - inside)
    return inside, (1 + lag) * np.exp(-lag)
