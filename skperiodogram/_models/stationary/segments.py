"""The stationary model's first half: from rows to their lines and leak-free periodograms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils import gen_batches

from ..._io.arrays import Block
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.gaps import complete, variance_inflation
from ..._numerics.trend import detrended
from ..._numerics.typing import Array
from ..lines import Lines
from ..options import Options
from .artefacts import clearly_decays
from .lines import remove_lines
from .tones import MIN_SEPARATION
from .whitening import half_grid_size

# Shorter runs of samples say almost nothing about a spectrum's valleys.
_SHORTEST_MEAN_RUN = 2.5
_FEW_RUNS = 8
# Blocks are large so that their few lines are fitted together; the rest is done in smaller batches.
_BATCH_SAMPLES = 2**19


@dataclass(frozen=True)
class Segments:
    """Rows of one length. Arrays have one row each, and powers are relative to `unit`."""

    rows: Array
    n_times: int
    n_repeats: int
    axis: Axis
    unit: Array
    lines: Lines
    periodogram: Array
    precision: Array
    power: Array
    """Of the background: what its spectrum must integrate to."""
    inflation: Array
    """Factor by which gaps raise the variance of the estimate."""
    n_decaying: int


def _equal_lengths(block: Block) -> Iterator[tuple[Array, Block]]:
    """Cut missing samples off both ends of the rows, and group them by what is left."""
    if block.observed is None:
        yield np.arange(len(block.values)), block
        return
    starts, stops = block.spans()
    for length in np.unique(stops - starts):
        rows = np.flatnonzero(stops - starts == length)
        cells = rows[:, None], starts[rows, None] + np.arange(length)
        observed = block.observed[cells]
        yield rows, Block(block.values[cells], None if observed.all() else observed)


def _check_runs(observed: Array) -> None:
    n_runs = 1 + (observed[:, 1:] > observed[:, :-1]).sum(axis=1)
    mean_run = (observed.sum(axis=1) / n_runs)[n_runs > _FEW_RUNS].min(initial=np.inf)
    if mean_run < _SHORTEST_MEAN_RUN:
        raise ValueError(
            f"A signal's missing samples (NaN) leave runs of only {mean_run:.1f} samples on "
            f"average; the limit is {_SHORTEST_MEAN_RUN}, or 40 % missing at random. Use "
            "model='sparse' for tones, or analyse better stretches."
        )


def offsets(block: Block) -> Array:
    """Return the power of each row's mean."""
    count = block.values.shape[1] if block.observed is None else block.observed.sum(axis=1)
    return squared_modulus(block.values.sum(axis=1) / count)


def segments(block: Block, options: Options, *, repeats: bool = False) -> Iterator[Segments]:
    """Analyse the rows, or with `repeats` their average; rows without power are left out."""
    for rows, part in _equal_lengths(block):
        x = detrended(part.values, part.observed, linear=options.detrend == "linear")
        unit = energy(x)[:, None] / x.shape[1]
        live = unit[:, 0] > 0
        if not live.any():
            continue
        rows, x, unit = (rows, x, unit) if live.all() else (rows[live], x[live], unit[live])
        unit = unit.mean(keepdims=True) if repeats else unit
        x /= np.sqrt(unit)
        share = np.ones((len(x), 1))
        if part.observed is not None:
            observed = part.observed[live]
            _check_runs(observed)
            share = observed.mean(axis=1, keepdims=True)
            for row in np.flatnonzero(share < 1):
                x[row] = complete(x[row], observed[row])
                x[row] -= x[row].mean()
        share = share.mean(keepdims=True) if repeats else share
        yield from _analyse(rows, x[None] if repeats else x[:, None], unit, share, options)


def _analyse(
    rows: Array, x: Array, unit: Array, share: Array, options: Options
) -> Iterator[Segments]:
    n_signals, n_repeats, n_times = x.shape
    axis = Axis(half_grid_size(n_times), np.iscomplexobj(x))
    batches = list(gen_batches(n_signals, max(_BATCH_SAMPLES // n_times, 1)))
    decaying = [int(clearly_decays(x[batch]).sum()) for batch in batches]
    lines, residual = remove_lines(
        x,
        options.line_rate,
        batches,
        prewhiten=options.prewhiten,
    )
    power = energy(residual.samples).mean(axis=1) / n_times
    power += np.bincount(lines.rows, lines.noise_power, n_signals)
    for batch, n_decaying in zip(batches, decaying, strict=True):
        yield Segments(
            rows[batch],
            n_times,
            n_repeats,
            axis,
            unit[batch],
            lines.of_rows(batch),
            residual.periodogram[batch],
            residual.precision[batch],
            power[batch, None],
            variance_inflation(share[batch]),
            n_decaying,
        )


def _merged(lines: Lines, n_times: int) -> Lines:
    """Add up lines that several batches of repeats found at the same frequency."""
    if not lines.rows.size:
        return lines
    order = np.argsort(lines.freqs)
    freqs, power = lines.freqs[order], lines.power[order]
    starts = np.flatnonzero(np.diff(freqs, prepend=-np.inf) * n_times > MIN_SEPARATION)
    total = np.add.reduceat(power, starts)
    return Lines(
        np.zeros(len(starts), int),
        np.add.reduceat(freqs * power, starts) / total,
        total,
        np.add.reduceat(lines.noise_power[order], starts),
        np.minimum.reduceat(lines.p_values[order], starts),
    )


def pooled(batches: Sequence[Segments]) -> Segments:
    """Average batches of repeats, each counting for its number of samples."""
    if len(batches) == 1:
        return batches[0]
    longest = max(batches, key=lambda batch: batch.n_times)
    sizes = np.array([batch.n_repeats * batch.n_times for batch in batches])
    gains = sizes / sizes.sum() * [batch.unit.item() for batch in batches]
    unit = gains.sum()
    periodogram, power, noise, inflation, lines = 0.0, 0.0, 0.0, 0.0, []
    for batch, gain in zip(batches, gains / unit, strict=True):
        periodogram += gain * Sampler(batch.axis, longest.axis.centres).linear(batch.periodogram)
        power += gain * batch.power
        noise += gain**2 / batch.precision * longest.axis.n_lags / batch.axis.n_lags
        inflation += gain * batch.inflation
        lines.append(batch.lines.scaled(gain))
    return replace(
        longest,
        n_repeats=max(round(sizes.sum() / longest.n_times), 1),
        unit=np.full((1, 1), unit),
        lines=_merged(Lines.concatenate(lines), longest.n_times),
        periodogram=np.asarray(periodogram),
        precision=1 / np.asarray(noise),
        power=np.asarray(power),
        inflation=np.asarray(inflation),
        n_decaying=sum(batch.n_decaying for batch in batches),
    )
