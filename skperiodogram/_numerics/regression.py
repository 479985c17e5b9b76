"""Maximum-likelihood sinusoids in white noise, at arbitrary sample times, by dense algebra."""

from dataclasses import dataclass

import numpy as np

from .typing import Array

_MAX_ITERATIONS = 30
_MAX_HALVINGS = 6
# In Fourier bins.
_MAX_STEP = 0.25
# Iterations stop when the log-likelihood gains less than this.
_TOLERANCE = 1e-3
RIDGE = 1e-12


@dataclass(frozen=True)
class Regression:
    """A least-squares fit. A real tone is a pair of complex ones, at opposite frequencies."""

    freqs: Array
    constant: bool
    basis: Array
    inverse_gram: Array
    coefficients: Array
    residual: Array

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.residual)

    @property
    def misfit(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    @property
    def amplitudes(self) -> Array:
        return self.coefficients[: len(self.freqs)]

    @property
    def degrees(self) -> int:
        """Real degrees of freedom left in the residual."""
        values = 1 if self.is_real else 2
        return values * (len(self.residual) - self.constant) - 3 * len(self.freqs)

    @property
    def own_error(self) -> float:
        """Power that the ridge may leave unexplained; it grows as columns become alike."""
        return RIDGE**2 * len(self.residual) * self.inverse_gram.diagonal().real.max(initial=0)

    def at(self, times: Array) -> Array:
        values = _basis(times, self.freqs, self.is_real, self.constant) @ self.coefficients
        return values.real if self.is_real else values


def _basis(times: Array, freqs: Array, real: bool, constant: bool) -> Array:
    tones = np.exp(2j * np.pi * np.outer(times, freqs))
    return np.hstack([tones] + [tones.conj()] * real + [np.ones((len(times), 1))] * constant)


def at_frequencies(x: Array, times: Array, freqs: Array, constant: bool) -> Regression:
    real = not np.iscomplexobj(x)
    basis = _basis(times, freqs, real, constant)
    adjoint = basis.conj().T
    inverse = np.linalg.inv(adjoint @ basis + RIDGE * len(x) * np.eye(len(adjoint)))
    coefficients = inverse @ (adjoint @ x)
    residual = x - basis @ coefficients
    return Regression(
        freqs, constant, basis, inverse, coefficients, residual.real if real else residual
    )


def fit_sinusoids(x: Array, times: Array, freqs: Array, *, constant: bool) -> Regression:
    """Refine `freqs` by variable projection: Gauss-Newton with the amplitudes eliminated."""
    fit = at_frequencies(x, times, freqs, constant)
    limit = _MAX_STEP / (np.ptp(times) + 1)
    for _ in range(_MAX_ITERATIONS if len(freqs) else 0):
        slopes: Array = 2j * np.pi * times[:, None] * fit.basis[:, : len(freqs)] * fit.amplitudes
        slopes = 2 * slopes.real if fit.is_real else slopes
        slopes = slopes - fit.basis @ (fit.inverse_gram @ (fit.basis.conj().T @ slopes))
        step = np.clip(frequency_step(slopes, slopes, fit.residual), -limit, limit)
        trials = (
            at_frequencies(x, times, fit.freqs + step / 2**k, constant)
            for k in range(_MAX_HALVINGS)
        )
        previous = fit
        fit = next((trial for trial in trials if trial.misfit < fit.misfit), fit)
        if len(x) * (previous.misfit - fit.misfit) <= _TOLERANCE * fit.misfit:
            break
    return fit


def frequency_step(slopes: Array, projected: Array, weighted_residual: Array) -> Array:
    """Return the Gauss-Newton step of variable projection, one value for each tone.

    `slopes`, (n_samples, n_tones), are the model's derivatives by the frequencies. `projected` is
    what the linear parameters cannot explain of them. It and the residual come multiplied by the
    inverse covariance of the noise.
    """
    adjoint = slopes.conj().T
    hessian = (adjoint @ projected).real
    hessian += np.diag(RIDGE * np.abs(hessian.diagonal()) + np.finfo(float).tiny)
    return np.linalg.solve(hessian, (adjoint @ weighted_residual).real)
