"""Learned estimators that were stored in format 3, whose pipelines were trained on their features.

They go on as they were: each row is also estimated alone, with its lines apart, and keeps that
estimate where it is the better. Their functions of frequency lie at the centres of the cells.
`partial_fit` makes them today's kind.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special, stats

from ..._inference.candidates import Choice, Tuning
from ..._io.arrays import Block
from ..._numerics.axis import Axis, Sampler
from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.matrices import outer
from ..._numerics.typing import Array
from ..._stages.decomposition import LINE_HALF_WIDTH, Decomposition
from ..._stages.fourier import Noise
from ..._stages.smoothing import Smooth, Windowing, automatic, cepstrum, smooth
from ..._stages.tones import draw_lines
from ..log_spectrum import LogSpectrumModel, smooth_background
from ..options import Options
from ..reading import Diagnostics
from .cells import cells_of
from .posterior import Posterior, Smoother
from .prior import Moments, Prior, mean_and_lone_variance
from .span import Span
from .sums import LOG_NOISE, OUTLINE, Sums

# Prior log-odds against any one band's being the row's own.
_LOG_ODDS = 3.5
# Of a parameter, in nats: twice Akaike's, since the estimates also chose where to put it.
_PRICE = 2.0
_CERTAIN = 30.0


def is_format_3(sums: dict[str, Array]) -> bool:
    return "lines" in sums


def _as_sums(old: dict[str, Array]) -> Sums:
    old = {**old, "bin_noise": old["weight"][:, None] * np.ones_like(old["shape"])}
    old["traits"] = np.zeros((len(old["shape"]), 3, old["shape"].shape[1] + 1))
    return Sums(**{field.name: old[field.name] for field in fields(Sums)})


def _axis_of(old: dict[str, Array], is_complex: bool) -> Axis:
    return Axis(old["lag_power"].shape[1], is_complex)


def migrated(old: dict[str, Array], axis: Axis) -> Sums:
    """Move the sums to the edges of the cells of `axis`, and put their lines back in."""
    source = _axis_of(old, axis.is_complex)
    weights = np.maximum(old["weight"], SILENCE)[:, None]
    to_edges = Sampler(source, axis.edges)
    shape = to_edges.cubic(old["shape"])
    ratio = to_edges.linear(old["ratio"] * np.exp(old["lines"][:, 0] / weights))
    # The scatter about the mean stays as it was.
    cells, new_cells = cells_of(source), cells_of(axis)
    move = new_cells.analyse(to_edges.cubic(cells.synthesise(np.eye(cells.size))))
    scatter = old["products"] - outer(cells.analyse(old["shape"])) / weights[..., None]
    products = move.T @ scatter @ move + outer(new_cells.analyse(shape)) / weights[..., None]
    scatter = old["lag_power"] - squared_modulus(source.analyse(old["shape"])) / weights
    lag_power = scatter.take(np.arange(axis.n_lags), axis=1, mode="clip")
    lag_power += squared_modulus(axis.analyse(shape)) / weights
    return _as_sums(
        {**old, "shape": shape, "ratio": ratio, "products": products, "lag_power": lag_power}
    )


def _prior(moments: Moments) -> Prior:
    """Its mean is smoothed as the periodogram of so many repeats."""
    axis = moments.axis
    mean, *_ = mean_and_lone_variance(
        moments.means.shape, moments.means.ratio, moments.n_rows, axis
    )
    noise = 1 / moments.weight / LOG_NOISE
    table = np.full((1, 1, axis.n_bins.bit_length() + 1), noise, np.float32)
    even = Noise(np.array([axis.n_bins]), table, np.zeros((1, 1)))
    data = cepstrum(axis, np.exp(mean[None]), even, max(round(1 / noise), 1), prewhiten=True)
    result = smooth(data, automatic(axis), adaptive=True)
    mean = (result.log_psd + data.log_scale)[0].astype(float)
    prior = moments.prior()
    return replace(prior, mean=mean - mean.mean(), doubt=result.variance[0], hints=prior.hints[:0])


@dataclass(frozen=True)
class _Released(Windowing):
    """Each row's own window, as far as the shared one has gone over to serve the learned prior."""

    trust: Array

    def take(self, rows: Array) -> Windowing:
        return replace(self, trust=self.trust[rows])

    def choose(self, power: Array, *, rough: bool = False) -> tuple[Array, Array]:
        shared, labels = super().choose(power)
        own = automatic(self.axis).choose(power, rough=rough)[0]
        return shared + self.trust * (own - shared), labels


def _own_share(axis: Axis, saving: Array, parameters: Array) -> Array:
    """Return the probability, in each bin, that the stand-alone estimate is the right one.

    It saves so much deviance there, and spends so many more parameters. A feature may have any
    width, so bands of every width are weighed, an octave apart, and their odds add up.
    """
    grids = [axis]
    levels = [saving - _PRICE * parameters]
    while grids[-1].n_lags > 1:
        levels.append(grids[-1].halve(levels[-1]))
        grids.append(grids[-1].coarser)
    log_odds = np.full_like(levels[-1], -np.inf)
    for grid, level in zip(grids[::-1], levels[::-1], strict=True):
        below, here, above = grid.neighbours(level, 1)
        width = axis.n_bins / grid.n_bins
        support = (below + here + above) * width * min(grid.n_bins / 3, 1) - np.log(grid.n_bins) / 2
        support = np.clip(support, -_CERTAIN, _CERTAIN)
        # A band speaks for all its cells.
        support = grid.swept(np.maximum, support, 1, 1)
        log_odds = support if grid is grids[-1] else np.logaddexp(support, grid.double(log_odds))
    return special.expit(log_odds - _LOG_ODDS)


def _line_heights(part: Decomposition) -> Array:
    """Return the log of the factor by which the lines raise the background."""
    axis = part.axis
    lines = part.lines
    widths = np.full(len(lines.rows), min(LINE_HALF_WIDTH / part.n_times, 1))
    *cells, density = draw_lines(
        lines.rows, lines.freqs, lines.power, widths, axis.centres, real=not axis.is_complex
    )
    heights = np.zeros(part.periodogram.shape)
    np.add.at(heights, tuple(cells), density)
    return np.log1p(
        heights / np.exp(axis.blur(np.log(part.periodogram), *OUTLINE) + np.euler_gamma)
    )


class Format3Model(LogSpectrumModel):
    def __init__(self, options: Options, is_complex: bool, sums: dict[str, Array]) -> None:
        super().__init__(options, is_complex)
        self.axis = axis = _axis_of(sums, is_complex)
        self.sums = sums
        self.priors = {
            channel: _prior(Moments(_as_sums(sums), channel, axis))
            for channel in np.flatnonzero(sums["count"])
        }

    def _mean(self, name: str, channel: int, axis: Axis) -> Array:
        values = self.sums[name][channel] / self.sums["weight"][channel]
        return Sampler(self.axis, axis.centres).linear(values)

    def _posteriors(
        self, part: Decomposition, choice: Tuning
    ) -> Iterator[tuple[int, Array, Posterior]]:
        """Yield each channel that has a prior, its rows, and their fit."""
        assert isinstance(choice, Choice)
        channels = part.numbers % len(self.sums["count"])
        weights = self.weights(choice, part.axis.n_lags)
        for channel in self.priors.keys() & set(channels):
            rows = np.flatnonzero(channels == channel)
            prior = self.priors[channel].moved(self.axis, part.axis)
            smoother = Smoother([prior], Span.all(part.axis), weights)
            logs = np.log(part.periodogram[None, rows])
            noise = part.broad_noise[None, rows].astype(float)
            yield channel, rows, Posterior.of(smoother, logs, noise, adaptive=False)

    def _background(self, part: Decomposition, tuning: Tuning) -> tuple[Array, Smooth]:
        axis = part.axis
        trust = np.zeros((len(part.rows), 1), np.float32)
        fits = list(self._posteriors(part, tuning))
        for channel, rows, _ in fits:
            trust[rows] = self.priors[channel].trust
        windowing = _Released(tuning, axis, self.options.n_fft, trust)
        psd, alone = smooth_background(part, windowing, self.options, narrow=False)
        leverage, variance = (
            np.broadcast_to(each, part.periodogram.shape).astype(float)
            for each in (alone.leverage, alone.variance)
        )
        sampler = Sampler(axis, part.grid.freqs)
        for channel, rows, fit in fits:
            periodogram = part.periodogram[rows]
            log_psd = fit.log_psd[0]
            parameters = fit.leverage()[0]
            own = alone.log_psd[rows].astype(float)
            own += np.log((periodogram / np.exp(own)).mean(axis=1, keepdims=True))
            gap = log_psd - own
            saving = (gap + periodogram * (np.exp(-log_psd) - np.exp(-own))) / fit.noise[0]
            share = trust[rows] * (1 - _own_share(axis, saving, leverage[rows] - parameters))
            # A periodogram's lags fall linearly, once it is whitened. That blur is undone.
            learned = np.exp(log_psd + parameters / 2)
            gain = np.exp(self._mean("log_gain", channel, axis))
            kept = 1 - part.noise.finest[rows] * np.arange(axis.n_lags) / (2 * axis.n_lags)
            sharper = axis.synthesise(axis.analyse(learned * gain) / kept.clip(0.5)) / gain
            learned = sampler.keeping_power(np.maximum(sharper, learned / 2))
            psd[rows] *= (learned / psd[rows]) ** sampler.linear(share)
            leverage[rows] += share * (parameters - leverage[rows])
            doubt = parameters * fit.noise[0] + fit.smoother.doubt[0] + (1 - share) * gap**2
            variance[rows] += share * (doubt / part.inflation[rows] - variance[rows])
        return psd, replace(alone, leverage=leverage, variance=variance)

    def scores(self, block: Block, tuning: Tuning) -> Array:
        scores = np.zeros(len(block.values))
        levels = np.full(len(block.values), np.log(SILENCE))
        for part in self._decompositions(block, Diagnostics()):
            levels[part.rows] = np.log(part.periodogram * part.unit).mean(axis=1)
            heights = _line_heights(part)
            for channel, rows, fit in self._posteriors(part, tuning):
                mean, square = self._mean("lines", channel, part.axis)
                surprise = (heights[rows] - mean) ** 2 / ((square - mean**2).clip(0) + LOG_NOISE)
                scores[part.rows[rows]] = fit.log_evidence[0] - surprise.sum(axis=1) / 2
        for channel, prior in self.priors.items():
            at = block.numbers % len(self.sums["count"]) == channel
            scores[at] += stats.norm.logpdf(levels[at], prior.level, prior.level_variance**0.5)
        return scores
