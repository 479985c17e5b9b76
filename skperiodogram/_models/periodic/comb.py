"""The harmonics that a period has left over, which may be those of a multiple of it.

The strongest wave need not be the first harmonic: a week's is the day. The scan adds up too few
harmonics to see that, or to tell how narrow a pulse is, so the best period's comb is widened.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.typing import Array
from ...windows import WindowPrior
from .basis import Basis, window_shapes
from .hypotheses import Hypothesis, improved, judged
from .noise import Samples, Whitened

# The multiples that are tried, as long as they repeat so often.
_LONGEST = 12
_FEWEST_CYCLES = 2.5
# Each new harmonic must bring this many times the noise's power, and all together so much more.
_COST = 2.0
_WORTH = 12.0
# The prior gets this factor more harmonics than show.
_MARGIN = 1.3
# A multiple keeps at least so many of the period's own.
_KEPT = 8
# What the new harmonics of a multiple may have of their neighbours' variance.
_BETWEEN = np.array([1, 0.03, 1e-3])
_BINS_PER_HARMONIC = 8


def _left_over(rest: Array, parent: Hypothesis, low: float, most: int) -> tuple[int, int] | None:
    """Return the multiple whose harmonics hold most of the whitened `rest`, and the last of them.

    This is de Jager's H-test on the folded samples.
    """
    basis = parent.basis
    lowest = max(low, _FEWEST_CYCLES / basis.times[-1])
    multiples = np.arange(1, np.clip(int(parent.freq / lowest), 1, _LONGEST) + 1)[:, None]
    size = _BINS_PER_HARMONIC * most
    phases = ((basis.times * (parent.freq / each) * size).astype(int) % size for each in multiples)
    folded = np.array([np.bincount(each, rest, size) for each in phases])
    power = squared_modulus(fft.rfft(folded)[:, 1 : most + 1]) / (rest @ rest + SILENCE)
    numbers = np.arange(1, most + 1)
    is_known = (numbers % multiples == 0) & (numbers <= multiples * basis.n_waves)
    # Beyond Nyquist, the same waves would count again.
    is_new = ~is_known & (numbers * parent.freq <= multiples * basis.nyquist)
    gains = np.cumsum((power - _COST) * is_new, axis=1)
    row, last = np.unravel_index(gains.argmax(), gains.shape)
    return (int(row) + 1, int(last) + 1) if gains.max() > _WORTH else None


def _wider_basis(
    parent: Hypothesis, priors: Sequence[WindowPrior], multiple: int, count: int
) -> Basis:
    """Return `count` harmonics of this `multiple`; those between the parent's own may be weaker."""
    basis = parent.basis
    if multiple == 1:
        shaped, shapes = window_shapes(priors, count)
        return replace(basis, shapes=shapes, windows=shaped)
    numbers = np.arange(1, min(count, multiple * basis.n_waves) + 1)
    shares = np.where(numbers % multiple, _BETWEEN[:, None], 1)
    shapes = shares * basis.shapes[parent.window, (numbers - 1) // multiple]
    return replace(basis, shapes=shapes, windows=[basis.windows[parent.window]] * len(shapes))


def widened(
    samples: Samples, parent: Hypothesis, priors: Sequence[WindowPrior], band: Array, most: int
) -> list[Hypothesis]:
    """Return the period with all the harmonics that show, up to the `most`, if those are more."""
    found: list[Hypothesis] = []
    while True:
        rest = Whitened.of(parent.noise, samples.y - parent.signal, samples.groups).y
        if (more := _left_over(rest, parent, band[0], most)) is None:
            return found
        multiple, last = more
        count = min(max(int(_MARGIN * last) + 1, _KEPT * multiple), most)
        basis = _wider_basis(parent, priors, multiple, count)
        freq, deviation = parent.freq / multiple, parent.deviation / multiple
        parent = judged(samples, parent.noise, parent.weights, freq, deviation, basis)
        # The noise had taken up what the new harmonics explain.
        found.append(parent := improved(samples, parent, band))
