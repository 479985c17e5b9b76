"""A system's response: the coefficients are those of its impulse response.

This is the paper's regularised least squares with the inputs as regressors. In turn: the noise is
whitened, the taps are solved for under their prior, the prior is refitted by marginal likelihood,
and the lags are extended wherever the prior has not died out.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ... import windows
from ..._numerics.circle import Circle
from ..._numerics.correlation import Correlator
from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.runs import since_gap
from ..._numerics.typing import Array
from ..._stages.fourier import filtered, fit_filter, prewhiten
from .convolution import Design, explained
from .envelope import Envelope, refitted

# Of all the inputs together: the solution is dense in them.
MAX_TAPS = 2048
MAX_INPUTS = 32
_SAMPLES_PER_TAP = 2
_FIRST_REACH = 16
_MARGIN = 4
# The priors have settled once the effective number of taps changes by less than this share.
_TOLERANCE = 0.04
_MAX_ROUNDS = 60
# No prior is exactly right, so errors are this much larger than they should be.
_MISFIT = 1.2
# The lags go on while the prior at their end is this share of a tap's noise.
_NEGLIGIBLE = 0.1
# Noise at -120 dB keeps the equations solvable for an exact system.
_QUIETEST = 1e-12
# In nats beyond chance.
_CLEARLY = 5.0


@dataclass(frozen=True)
class Response:
    """Of one output to each input."""

    spans: list[range]
    taps: list[Array]
    variance: Array
    """Of the frequency response, in shape (n_inputs, n_freqs)."""
    is_cut: bool
    """Whether the response goes on beyond the lags that could be fitted."""


@dataclass(frozen=True)
class _Posterior:
    mean: Array
    root: Array
    """The covariance is its adjoint times itself."""
    kept: Array
    """The share of each tap's prior variance that the data have removed."""


def _solve(gram: Array, right: Array, variances: Array) -> _Posterior:
    sizes = np.sqrt(variances)
    system = gram * sizes * sizes[:, None]
    system[np.diag_indices(len(sizes))] += 1 + 1e-14 * system.diagonal().real.max()
    factor = linalg.cholesky(system, lower=True, overwrite_a=True, check_finite=False)
    root = linalg.get_lapack_funcs("trtri", (factor,))(factor, lower=True, overwrite_c=True)[0]
    # For a tap that the prior all but excludes, the difference from 1 would be lost to rounding.
    kept = np.clip(1 - energy(root.T), 1e-3 * np.minimum(variances * gram.diagonal().real, 1e-6), 1)
    root *= sizes
    return _Posterior(root.conj().T @ (root @ right), root, kept)


def _correlator(x: Array, present: Array, y: Array, seen: Array) -> Correlator:
    signals = np.vstack([x, y])[:, None]
    masks = np.vstack([present, seen])[:, None]
    return Correlator(prewhiten(signals, masks)[0])


def _first_spans(x: Array, present: Array, y: Array, seen: Array) -> tuple[list[int], list[range]]:
    """Start around each input's strongest lag, and take in any other that is clear."""
    correlator = _correlator(x, present, y, seen)
    lags = correlator.lags
    centres = []
    spans = []
    reach = max(min(_FIRST_REACH, len(y) // (16 * len(x))), 1)
    for index in range(len(x)):
        own = correlator.clarity(index, slice(len(x), None))[:, 0]
        centre = int(lags[own.argmax()]) if own.max() > 0 else 0
        clear = np.append(lags[own > 0], centre)
        clear = clear[np.abs(clear - centre) < min(MAX_TAPS, len(y) // 2) // (2 * len(x)) - reach]
        centres.append(centre)
        spans.append(
            range(clear.min(initial=centre) - reach, clear.max(initial=centre) + reach + 1)
        )
    while not _fits(present, seen, spans):
        if (shorter := _extended(spans, centres, np.ones((len(x), 2)), -0.5)) == spans:
            raise ValueError(
                "Too few samples of the output have all the inputs around them. Use a longer "
                "record, fewer inputs, or one with fewer gaps."
            )
        spans = shorter
    return centres, spans


def _fits(present: Array, seen: Array, spans: list[range]) -> bool:
    count = sum(map(len, spans))
    return (
        count <= MAX_TAPS and (explained(present, spans) & seen).sum() >= _SAMPLES_PER_TAP * count
    )


def _extended(spans: list[range], centres: list[int], wanted: Array, share: float) -> list[range]:
    """Lengthen each `wanted` side by this `share` of its distance from the centre."""
    return [
        range(
            span.start - int(before * share * (centre - span.start)),
            span.stop + int(after * share * (span.stop - centre)),
        )
        for span, centre, (before, after) in zip(spans, centres, wanted, strict=True)
    ]


def _response_variance(root: Array, circle: Circle) -> Array:
    covariance = root.conj().T @ root
    lags = np.arange(root.shape[1])
    offsets = ((lags[:, None] - lags) % circle.size).ravel()
    sums = np.bincount(offsets, covariance.real.ravel(), circle.size)
    if circle.is_complex:
        sums = sums + 1j * np.bincount(offsets, covariance.imag.ravel(), circle.size)
    return circle.to_freqs(sums).real.clip(0)


def _whitened_equations(
    x: Array, y: Array, spans: list[range], valid: Array, residual: Array, known: Array, most: int
) -> tuple[Array, Array]:
    """Return the normal equations in units of the noise, once a filter has made that white."""
    _, taps, order = fit_filter(residual[None, None], known[None, None], most)
    inputs = filtered(x[None], taps)[0]
    output, noise = filtered(np.array([[y, residual]]), taps)[0]
    valid, known = (since_gap(each) > order.item() for each in (valid, known))
    level = max(
        squared_modulus(noise[known]).mean(), _QUIETEST * squared_modulus(output[valid]).mean()
    )
    gram, right = Design(inputs, spans, valid).normal_equations(output)
    return gram / level, right / level


def _is_unexplained(
    x: Array, present: Array, residual: Array, known: Array, spans: list[range]
) -> bool:
    """Tell whether an input drives the residual from outside these lags."""
    if energy(residual) < _QUIETEST**0.5 * known.sum():
        return False
    correlator = _correlator(x, present, residual, known)
    return any(
        correlator.clarity(index, slice(len(x), None))[~np.isin(correlator.lags, span)].max(
            initial=0
        )
        > _CLEARLY
        for index, span in enumerate(spans)
    )


def _alive(envelope: Envelope, span: range, information: float) -> range:
    """Return the part of the `span` where a tap could still show."""
    lags = np.array(span)
    lags = np.append(lags[envelope.variance(lags) * information > _NEGLIGIBLE], envelope.centre)
    return range(lags.min(), lags.max() + 1)


def fit_response(x: Array, present: Array, y: Array, seen: Array) -> Response:
    """Fit inputs (n_inputs, n_times) to one output; all have unit power, and zeros in gaps."""
    centres, spans = _first_spans(x, present, y, seen)
    wide = windows.Exponential(max(map(len, spans)))
    envelopes = [Envelope(centre, 1.0, wide, wide) for centre in centres]
    # A ringing that is cut off would pass for coloured noise, and stay hidden. So the noise is
    # taken as white until the lags have stopped growing.
    residual = y
    known = seen
    most = 0
    before = np.inf
    plain = None

    for _ in range(_MAX_ROUNDS):
        # 1. The taps, under their priors.
        valid = explained(present, spans) & seen
        gram, right = _whitened_equations(x, y, spans, valid, residual, known, most)
        variances = [
            each.variance(np.array(span)) for each, span in zip(envelopes, spans, strict=True)
        ]
        fit = _solve(gram, right, np.concatenate(variances))
        fitted = spans
        parts = np.cumsum([len(span) for span in spans])[:-1]
        count = fit.kept.sum()

        # 2. The noise, of which the taps have taken up a part.
        residual = y - Design(x, spans, valid).times(fit.mean)
        known = valid
        residual = (
            (residual - residual[valid].mean()) * valid / max(1 - count / valid.sum(), 0.1) ** 0.5
        )

        # 3. The priors, and the lags at which they have not died out.
        taps, kept, information = (
            np.split(each, parts) for each in (fit.mean, fit.kept, gram.diagonal().real)
        )
        alive = []
        for index, span in enumerate(spans):
            power = squared_modulus(taps[index])
            rivals = {envelopes[index].centre, span[power.argmax()]}
            envelopes[index] = refitted(np.array(span), power, kept[index], rivals)
            alive.append(_alive(envelopes[index], span, information[index].max()))
        wanted = np.array(
            [
                (new.start == old.start, new.stop == old.stop)
                for new, old in zip(alive, spans, strict=True)
            ]
        )

        # 4. Once the priors have settled, the lags follow them.
        has_settled = abs(count - before) < _TOLERANCE * (count + 2)
        before = count
        if not has_settled:
            continue
        centres = [each.centre for each in envelopes]
        trimmed = [
            range(
                max(old.start, new.start - _MARGIN - len(new) // 4),
                min(old.stop, new.stop + _MARGIN + len(new) // 4),
            )
            for new, old in zip(alive, spans, strict=True)
        ]
        longer = (_extended(trimmed, centres, wanted, share) for share in (2, 1, 0.4))
        spans = next((each for each in longer if _fits(present, seen, each)), trimmed)
        if any(
            new.start < old.start or new.stop > old.stop
            for new, old in zip(spans, fitted, strict=True)
        ):
            before = np.inf
        elif not most:
            most = max(len(y) // 32, 1)
            before = np.inf
            plain = (fit, fitted) if wanted.any() else None
        elif 2 * sum(map(len, spans)) > sum(map(len, fitted)):
            break

    is_cut = _is_unexplained(x, present, residual, known, [range(0)] * len(x) if plain else fitted)
    if is_cut and plain is not None:
        fit, fitted = plain
    circle = Circle(len(y), np.iscomplexobj(x))
    parts = np.cumsum([len(span) for span in fitted])[:-1]
    variance = np.array(
        [_response_variance(each, circle) for each in np.split(fit.root, parts, axis=1)]
    )
    return Response(fitted, np.split(fit.mean, parts), _MISFIT * variance, is_cut)
