"""Tones that are not quite steady.

A strong tone that swells by a few percent, or whose frequency differs a little between repeats,
leaves far more than noise once a sinusoid is subtracted. That rest is largest at the record's ends,
so it leaks, and buries its neighbours. It is fitted as a polynomial envelope of the tone.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.runs import at_columns, ramped, ranks, typical_run
from ..._numerics.typing import Array
from ..fourier import OVERSAMPLING, Whitened
from .sinusoids import MAX_DEGREE, Tones, envelope_basis
from .surroundings import around

# An envelope reaches this many bins, within which the tone must be alone. As far again, there must
# be no tone with this share of its power, which may vary too, nor its own mirror image.
_REACH = 3.0
_RIVAL = 0.003
# It holds no more power than the tone's steady part, and its modulus has at most this relative
# variance, measured at so many times. A resonance's varies more.
_UNSTEADINESS = 0.12
_N_PROBES = 64
# A term counts from this many times the noise, plus so many more over the number of repeats.
_ALWAYS_NEEDED = 2.0
_NEEDED_ONCE = 13.0
# A tone under this many times that buries nothing, and may well be a rhythm.
_STRONG = 400.0
# From so many repeats, a tone of any strength may vary if its modulus does so alike in all.
_MANY_REPEATS = 8
# Or else at most this share of its swing is in the modulus, where a resonance has nearly half.
_IN_MODULUS = 0.15
# The polynomial has converged if its last two terms hold less than this share of it.
_TAIL = 0.2
# A rough envelope leaves a hole with rims, which in an average would pass for sidebands. There the
# last two terms may hold only this share of the curved ones.
_SMOOTH_TAIL = 0.1
# A steady neighbour, so many bins away, is fitted instead if it leaves less than this share.
_NEIGHBOURS = np.outer([-1, 1], np.arange(0.75, 1.6, 0.05)).ravel()
_MISMATCH = 0.01
# The fit's weights fade over this share of a run. Under a taper it would be loose at the ends,
# and with a shorter fade other unsteady tones would leak into it.
_RAMP = 0.05
_RIDGE = 1e-9


def _candidates(tones: Tones, white: Whitened, needed: Array) -> Array:
    """Tell which tones are alone, and have left more than is `needed` or have an envelope already.

    That may hold some of a neighbour which has only now been fitted.
    """
    n_times = white.innovations.shape[-1]
    size = white.size // OVERSAMPLING
    at = np.rint(tones.freqs * size).astype(int)
    index = around(at, np.arange(3), size, white.hann_power.shape[1])
    left = at_columns(white.hann_power, tones.rows, index).max(axis=(1, 2))
    power = energy(tones.amplitudes)
    gaps = tones.gaps(n_times)
    is_alone = np.ones(len(tones), bool)
    for shift, gap in ((1, gaps), (-1, np.roll(gaps, -1))):
        is_alone &= gap > _REACH * (1 + (np.roll(power, shift) > _RIVAL * power))
    # The mean was taken from 0 Hz, and a real tone has a mirror image.
    images = tones.freqs * (2 - white.axis.is_complex)
    is_alone &= np.abs(images - np.rint(images)) * n_times > 2 * _REACH
    return is_alone & ((2 * left > needed) | (tones.swing > 0))


def _left_by_a_neighbour(terms: Array, root: Array) -> Array:
    """Return the least power that one more sinusoid would leave of the orthonormal `terms`.

    `root` takes Legendre coefficients to those. The tone itself answers for the first two.
    """
    degrees = np.arange(MAX_DEGREE + 1)[:, None]
    waves = 1j**degrees * (2 * degrees + 1) * special.spherical_jn(degrees, np.pi * _NEIGHBOURS)
    waves = (root @ waves)[..., 2:, :].mT  # (n_tones, n_repeats, n_neighbours, n_terms)
    explained = squared_modulus(np.vecdot(waves, terms[..., None, 2:])) / energy(waves)
    return energy(terms[..., 2:]).mean(axis=1) - explained.mean(axis=1).max(axis=1)


def _degrees(terms: Array, root: Array, needed: Array) -> tuple[Array, Array]:
    """Return the degree of each envelope, or 0 if the `terms` are something else; and if smooth."""
    power = squared_modulus(terms).mean(axis=1)
    degrees = ((power > needed[:, None]) * np.arange(MAX_DEGREE + 1)).max(axis=1)
    tail = power[:, -2:].sum(axis=1) * (degrees >= MAX_DEGREE - 1)
    curved = power[:, 2:].sum(axis=1)
    has_converged = tail <= _TAIL * (power[:, 1] + curved)
    is_neighbour = (degrees > 2) & (_left_by_a_neighbour(terms, root) < needed + _MISMATCH * curved)
    return degrees * (has_converged & ~is_neighbour), tail <= _SMOOTH_TAIL * curved


def _unsteadiness(coefficients: Array, probes: Array) -> tuple[Array, Array]:
    """Return the relative variance of each amplitude's modulus in time, and between the repeats.

    `probes` is each tone's basis at some of the times: (n_tones, n_repeats, n_terms, n_probes).
    """
    moduli = np.abs(np.einsum("trd,trdp->trp", coefficients, probes))
    seen = np.broadcast_to(probes[:, :, 0], moduli.shape)
    total = energy(moduli).sum(axis=1)
    in_time, between = (
        1 - (moduli.sum(axis) ** 2 / seen.sum(axis).clip(1)).sum(axis=1) / total for axis in (2, 1)
    )
    return in_time, between


def fit_envelopes(
    tones: Tones, residual: Array, observed: Array | None, white: Whitened, changed: Array
) -> tuple[Array, Tones]:
    """Return which tones need an envelope, or a better one, and what is to be added to them.

    `residual`, (n_signals, n_repeats, n_times), is without the tones, and `white` is of it. Only
    the `changed` rows are looked at.
    """
    n_repeats, n_times = residual.shape[1:]
    needed = (_ALWAYS_NEEDED + _NEEDED_ONCE / n_repeats) * tones.noise
    is_strong = energy(tones.amplitudes) / n_repeats * n_times > _STRONG * needed
    may_vary = _candidates(tones, white, needed) & np.isin(tones.rows, changed)
    may_vary &= is_strong | (n_repeats >= _MANY_REPEATS)
    if not (which := np.flatnonzero(may_vary)).size:
        return which, tones[which]
    signals, local = ranks(tones.rows[which])
    some = replace(tones[which], rows=local)
    present = None if observed is None else observed[signals]

    # 1. Least squares, in terms that are orthonormal under the weights.
    basis = envelope_basis(n_times, present)  # (n_signals, n_repeats, n_terms, n_times)
    seen = basis[:, :, 0] > 0
    weights = ramped(seen, _RAMP * typical_run(seen))
    weighted = residual[signals] * weights
    sums = np.stack([some.sums(weighted * each) for each in np.moveaxis(basis, 2, 0)], axis=-1)
    own = local % len(basis)
    gram = (basis * weights[:, :, None]) @ basis.mT + _RIDGE * n_times * np.eye(MAX_DEGREE + 1)
    root = np.linalg.cholesky(gram).mT
    inverse = np.linalg.inv(root)[own]
    terms = (sums[..., None, :] @ inverse)[..., 0, :]  # (n_tones, n_repeats, n_terms)

    # 2. The terms that stand out of the noise make the envelope, with the next, which nearly does.
    degrees, is_smooth = _degrees(terms, root[own], needed[which])
    degrees = np.maximum(degrees + (degrees > 0), some.degrees)
    terms *= (np.arange(MAX_DEGREE + 1) <= degrees[:, None])[:, None]
    steps = (inverse @ terms[..., None])[..., 0] * (2 - white.axis.is_complex)
    envelopes = some.envelopes + steps[..., 1:]
    products = (basis @ basis.mT)[own]
    swing = np.vecdot(envelopes, (products[..., 1:, 1:] @ envelopes[..., None])[..., 0]).real
    swing = swing.sum(axis=1) / np.broadcast_to(products[..., 0, 0], swing.shape).sum(axis=1)
    whole = np.concatenate([some.amplitudes[..., None] + steps[..., :1], envelopes], axis=-1)
    steady = energy(whole[..., 0]) / n_repeats
    change = replace(tones[which], amplitudes=steps[..., 0], envelopes=steps[..., 1:], swing=swing)

    # 3. A resonance varies too, but more, and in another way each time.
    in_time, between = _unsteadiness(whole, basis[..., :: max(n_times // _N_PROBES, 1)][own])
    if n_repeats < _MANY_REPEATS:
        is_tone = in_time < _UNSTEADINESS
    else:
        only_turns = in_time < _IN_MODULUS * swing / (swing + steady)
        is_tone = (between < _UNSTEADINESS) | (is_strong[which] & only_turns)
        # A response that switches on is rough too, but in the same way each time.
        is_tone &= is_smooth | (between < in_time / 2)
    keep = (degrees > 0) & (swing < steady) & is_tone
    return which[keep], change[keep]
