"""The whitened signal's transform, with a taper only at the frequencies that need one.

Every sample counts alike, but for a short ramp at each end. Where that would still leak, and the
leak can account for all that is seen, Hann's taper takes over.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.autoregression import max_order
from ..._numerics.axis import Axis, half_grid_size
from ..._numerics.fourier import (
    SILENCE,
    energy,
    single,
    total,
    total_power,
    transform,
)
from ..._numerics.runs import at_columns, typical_run
from ..._numerics.typing import Array
from .leakage import (
    OVERSAMPLING,
    at_centres,
    expected_leakage,
    may_leak,
    needs_taper,
    sidelobes_of,
    usual_sidelobes,
)
from .prewhitening import filtered, fit_filter
from .ramps import apply_weights, hann_weights, ramp_weights
from .repeats import likeness_of


@dataclass(frozen=True)
class Whitened:
    """Signals after their filter. Spectra are two-sided densities, averaged over the repeats.

    They are sampled at ``k / size`` cycles per sample: up to 1/2 for real signals, else up to 1.
    """

    axis: Axis
    taps: Array
    """Of the prewhitening filters, padded with zeros: (n_signals, n_taps)."""
    order: Array
    """The samples that each filter needs to start up, as a column."""
    gain: Array
    """The filters' power gain at the centres of the axis: (n_signals, n_bins)."""
    innovations: Array
    """Times their weights, in shape (n_signals, n_repeats, n_times)."""
    weights: Array
    """The ramps, in a shape that broadcasts to that."""
    weight: Array
    """The sum of those weights, in shape (n_signals, n_repeats)."""
    precision: Array
    """Independent exponential variables in each bin, if the signal is steady; (n_signals, 1)."""
    bandwidth: Array
    """Width, in cycles per sample, of the noise that a fitted sinusoid takes along."""
    n_runs: Array
    """How many typical runs the record is long: the factor by which gaps widen a peak."""
    spectrum: Array
    """The innovations' transform at the centres, in shape (n_signals, n_repeats, n_bins)."""
    power: Array
    """Their density at all points, in shape (n_signals, n_points)."""
    tapered: Array
    """Where `power` comes through Hann's taper."""
    pedestal: Array
    """What gaps are expected to spread to the centres; a column of zeros if there are none."""
    hann_power: Array
    """The Hann periodogram of the signal itself, without oversampling."""
    likeness: Array
    """The correlation of successive repeats at lag 0, and at any other: (n_signals, 2)."""

    @property
    def size(self) -> int:
        return 2 * OVERSAMPLING * self.axis.n_lags

    def nearest(self, freqs: Array) -> Array:
        """Return the points of `power` that are closest to these frequencies."""
        return np.rint(self.axis.folded(freqs) * self.size).astype(int) % self.size

    def gain_at(self, rows: Array, points: Array) -> Array:
        """Return the filters' gain at these points of `power`, in shape (n_rows, ...)."""
        return at_columns(self.gain, rows, (points // OVERSAMPLING).clip(0, self.axis.n_bins - 1))

    def take(self, rows: Array) -> "Whitened":
        if len(rows) == len(self.power):
            return self
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k != "axis"})

    def updated(self, rows: Array, other: "Whitened") -> "Whitened":
        """Return it with these sorted rows replaced, in place unless that is all of them."""
        if len(rows) == len(self.power):
            return other
        for name in vars(self).keys() - {"axis"}:
            getattr(self, name)[rows] = getattr(other, name)
        return self

    def plus(self, change: Array) -> "Whitened":
        """Return it after a small change to the filter's output, which the taper does not see."""
        innovations = self.innovations + apply_weights(single(change), self.weights)
        spectrum, power = _transformed(innovations, self.weights, self.size)
        power = np.where(self.tapered, self.power, power)
        return replace(self, innovations=innovations, spectrum=spectrum, power=power)


def _transformed(innovations: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """Return the transform at the centres, and the density at all `size` points."""
    spectrum = transform(innovations, size)
    power = total_power(spectrum)
    power /= total(energy(weights)[..., None], innovations.shape).astype(np.float32)
    return np.ascontiguousarray(at_centres(spectrum)), power


def whiten(x: Array, observed: Array | None) -> Whitened:
    """Prewhiten and transform records.

    `x` has the shape (n_signals, n_repeats, n_times), and is zero where not `observed`.
    """
    n_times = x.shape[-1]
    axis = Axis(half_grid_size(n_times), np.iscomplexobj(x))
    size = 2 * OVERSAMPLING * axis.n_lags
    n_runs = np.ones((len(x), 1))
    if observed is not None:
        n_runs = (n_times / typical_run(observed)).mean(axis=1).clip(1)

    # 1. Each signal goes through its own filter, and fades at its ends.
    hann_power, taps, order = fit_filter(x, observed)
    unweighted = single(filtered(x, taps))
    weights = ramp_weights(order, n_times, observed)
    innovations = apply_weights(unweighted, weights)
    spectrum, power = _transformed(innovations, weights, size)

    # 2. Hann's taper takes over at the frequencies that still leak.
    tapered = np.zeros(power.shape, bool)
    gain = axis.power_at_centres(taps)
    rows = may_leak(power, hann_power, gain, axis)
    if rows.size:
        taper = hann_weights(order[rows], n_times, None if observed is None else observed[rows])
        _, tapered_power = _transformed(apply_weights(unweighted[rows], taper), taper, size)
        sidelobes = usual_sidelobes(n_times, size)
        if observed is not None:
            sidelobes = sidelobes_of(weights[rows], n_runs[rows], size)
        tapered[rows] = needs_taper(power[rows], tapered_power, sidelobes, axis)
        power[rows] = np.where(tapered[rows], tapered_power, power[rows])

    pedestal = np.zeros((len(x), 1))
    if observed is not None:
        pedestal = expected_leakage(power, sidelobes_of(weights, np.ones(1), size), axis)

    padded_taps = np.zeros((len(x), 1 + max_order(n_times)), taps.dtype)
    padded_taps[:, : taps.shape[1]] = taps
    squares = weights**2
    count = total(squares, x.shape)
    weight = np.broadcast_to(weights.sum(axis=-1, dtype=float), x.shape[:2]).copy()
    return Whitened(
        axis,
        padded_taps,
        order,
        gain,
        innovations,
        weights,
        weight,
        precision=count**2 / total(energy(squares)[..., None], x.shape) / (2 * axis.n_lags),
        bandwidth=count / np.maximum(energy(weight)[:, None], SILENCE),
        n_runs=n_runs,
        spectrum=spectrum,
        power=power,
        tapered=tapered,
        pedestal=pedestal,
        hann_power=hann_power,
        likeness=likeness_of(spectrum),
    )
