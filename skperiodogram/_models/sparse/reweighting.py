"""Sparse Bayesian learning on a frequency grid, by reweighted regularised least squares.

Each amplitude has its own prior variance. Given those, the posterior mean is the paper's RLS
solution; given the posterior, the variances are re-estimated. The data's covariance is Toeplitz,
so a pass costs one Levinson recursion and some FFTs, and no matrix over frequencies is formed.
"""

import numpy as np
from scipy import fft, linalg

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array

# Grid points per Fourier bin; frequencies are refined off the grid afterwards.
OVERSAMPLING = 4
_PASSES = 40
# The first passes raise the threshold gradually, so that close tones can part before it bites.
_ANNEALING_PASSES = 20
# Noise at -80 dB, and variances that add up to no more than this many times the power, keep the
# Levinson recursion accurate. Weaker tones are found in the residual afterwards.
_NOISE_FLOOR = 1e-8
_MAX_EXCESS = 10.0
_COLUMNS_AT_ONCE = 128


def _apply_inverse(first: Array, vectors: Array) -> Array:
    """Multiply rows by the inverse Toeplitz matrix with this first column (Gohberg-Semencul)."""
    n_times = len(first)
    size = fft.next_fast_len(2 * n_times)
    spectra = fft.fft(vectors, size)
    result = 0
    for sign, column in ((1, first), (-1, np.append(0, first[:0:-1].conj()))):
        response = fft.fft(column, size)
        inner = fft.ifft(spectra * response.conj())[..., :n_times]
        result = result + sign * response * fft.fft(inner, size)
    return fft.ifft(result)[..., :n_times] / first[0].real


def whitened_statistics(
    x: Array, missing: Array, variances: Array, noise: float
) -> tuple[Array, Array]:
    """Return ``C^-1 x``, and ``a^H C^-1 a`` for the sinusoid ``a`` of each grid frequency.

    ``C`` is the covariance of the samples that exist; `x` is zero at the indices `missing`.
    """
    n_times = len(x)
    size = len(variances)
    covariance = size * fft.ifft(variances)[:n_times]
    covariance[0] += noise
    covariance = covariance if np.iscomplexobj(x) else covariance.real
    first = linalg.solve_toeplitz(covariance, np.eye(1, n_times)[0], check_finite=False)
    plain, ramp = fft.fft(np.array([first, np.arange(n_times) * first]), size)
    gain = (n_times * squared_modulus(plain) - 2 * (plain.conj() * ramp).real) / first[0].real
    weighted = _apply_inverse(first, x)
    if missing.size:
        # Leaving samples out is a Schur complement of the complete inverse.
        columns = _apply_inverse(first, 1.0 * (np.arange(n_times) == missing[:, None])).T
        factor = linalg.cholesky(columns[missing], lower=True)
        halves = linalg.solve_triangular(factor, columns.conj().T, lower=True).conj()
        weighted = weighted - (halves.conj() @ x) @ halves
        for start in range(0, len(missing), _COLUMNS_AT_ONCE):
            gain -= squared_modulus(fft.fft(halves[start : start + _COLUMNS_AT_ONCE], size)).sum(0)
    return weighted, gain


def sparse_variances(x: Array, observed: Array) -> tuple[Array, float]:
    """Return the prior variance at each grid frequency, nearly all zero, and that of the noise."""
    n_observed = observed.sum()
    missing = np.flatnonzero(~observed)
    size = fft.next_fast_len(OVERSAMPLING * len(x))
    power = float(energy(x)) / n_observed
    variances = squared_modulus(fft.fft(x, size)) / (n_observed * size)
    noise = power / 10
    # The heavy-tailed hyperprior, as the signal-to-noise ratio below which an amplitude vanishes:
    # about the height of the tallest noise peak.
    thresholds = np.geomspace(1, max(np.log(n_observed), 1), _ANNEALING_PASSES)
    for index in range(_PASSES):
        weighted, gain = whitened_statistics(x, missing, variances, noise)
        gain = np.maximum(gain, np.finfo(float).eps / power)
        unexplained = max(n_observed - variances @ gain, 1.0)
        noise = max(noise**2 * float(energy(weighted)) / unexplained, _NOISE_FLOOR * power)
        threshold = thresholds[min(index, _ANNEALING_PASSES - 1)]
        variances = variances * squared_modulus(fft.fft(weighted, size)) / (threshold * gain)
        variances /= max(variances.sum() / (_MAX_EXCESS * power), 1)
        variances[variances < _NOISE_FLOOR * noise / size] = 0
    return variances, noise
