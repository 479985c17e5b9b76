"""The study of Giovannelli and Idier, "Bayesian interpretation of periodograms", run again.

python benchmarks/paper.py
"""

import warnings
from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
from common import alone, print_table, save_figure
from scipy import fft, signal

import skperiodogram as skp
from skperiodogram import metrics, plotting, windows

TAPS, N, TRIALS = [1, -2, 3, -2, 1], 512, 200
FREQS = fft.rfftfreq(N)
TRUTH = np.abs(fft.rfft(TAPS, N)) ** 2
# The paper's grid of both Sobolev weights; its lambda is absorbed in them.
AXIS = np.logspace(-10, 10, 100)
PENALTY = np.array(
    [windows.Sobolev((a0, a1)).penalty(np.arange(N), N) for a0 in AXIS for a1 in AXIS]
)
WEIGHTS, VARIANCE = 1 / (1 + PENALTY), 1 + 1 / PENALTY
LOG_DET = np.log(VARIANCE).sum(axis=1)
FAMILIES = ["cauchy", "inverse_cosine", "hann", "hamming", "triangular"]
NONE = "No window"

DISTANCES = {
    "L1": metrics.l1_distance,
    "L2²": lambda truth, estimate: metrics.l2_distance(truth, estimate, squared=True),
    "IS": metrics.itakura_saito,
    "IS, reversed": lambda truth, estimate: metrics.itakura_saito(estimate, truth),
    "SIS": metrics.symmetric_itakura_saito,
}
PUBLISHED = [
    ["*Published: plain periodogram*", 0.766, 1.14, 751, "", 750],
    ["*Published: RLS + ML*", 0.471, 0.567, 420, "", 422],
]


def co_log_likelihood(z):
    """The paper's criterion over its grid, to the letter: sample 0 included, and no fallback."""
    return LOG_DET + N * np.log((1 / VARIANCE) @ z**2)


def autocorrelation(y):
    return signal.correlate(y, y)[N - 1 :] / N


def readings(y):
    """Return each reading's two-sided spectrum."""
    windowed = np.abs(fft.rfft(WEIGHTS * y)) ** 2 / N
    lags = autocorrelation(y)
    lags *= WEIGHTS[co_log_likelihood(lags).argmin()]
    return {
        "Plain periodogram": np.abs(fft.rfft(y)) ** 2 / N,
        "Window on the samples, ML": windowed[co_log_likelihood(y).argmin()],
        "Window on the samples, best in L2": windowed[
            ((windowed - TRUTH) ** 2).sum(axis=1).argmin()
        ],
        "Window on the samples, best in IS": windowed[
            metrics.itakura_saito(TRUTH, windowed).argmin()
        ],
        "Window on the autocorrelation, ML": 2 * fft.rfft(lags).real - lags[0],
        "Stationary model": alone(y).psd / 2,
    }


def distances_table(Y):
    spectra = [readings(y) for y in Y]
    rows = [
        [name]
        + [f"{d(TRUTH, [each[name] for each in spectra]).mean():.3g}" for d in DISTANCES.values()]
        for name in spectra[0]
    ]
    print_table(["Estimate", *DISTANCES], PUBLISHED + rows)


def optima_table(Y):
    rows = []
    for name, coefficients in (("Samples", Y), ("Autocorrelation", map(autocorrelation, Y))):
        a0, a1 = AXIS[
            np.array([divmod(co_log_likelihood(z).argmin(), 100) for z in coefficients]).T
        ]
        inside = (a0 >= 0.1) & (a0 <= 10) & (a1 >= 0.01) & (a1 <= 1)
        rows.append([name, f"{np.median(a0):.2g}", f"{np.median(a1):.2g}", f"{inside.mean():.0%}"])
    print_table(["Likelihood of", "Median α₀", "Median α₁", "In the published range"], rows)


def selection_table(Y):
    cases = {
        "Samples": ("transient", Y),
        "Autocorrelation": ("transient", [autocorrelation(y) for y in Y]),
        "Log spectrum (stationary model, no prewhitening)": ("stationary", Y),
    }
    rows = []
    for name, (model, signals) in cases.items():
        selection = skp.WindowSelectionCV(FAMILIES, model=model, prewhiten=False)
        fits = (selection.fit(x[None]) for x in signals)
        counts = Counter(FAMILIES[f.best_index_] if f.best_params_["alpha"] else NONE for f in fits)
        rows.append([name] + [f"{counts[each] / len(Y):.0%}" for each in (*FAMILIES, NONE)])
    print_table(["Likelihood of", *FAMILIES, NONE], rows)


def window_figures():
    figure, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    families = (windows.InverseCosine(), [0, 1, 10, 100]), (windows.Cauchy(), [0, 1e-5, 1e-4, 1e-3])
    for ax, (prior, alphas) in zip(axes, families, strict=True):
        for alpha in alphas:
            ax.plot(prior.posterior_weights(alpha, 128, 256), label=f"alpha={alpha:g}")
        ax.set(title=type(prior).__name__, xlabel="n (samples)", ylabel="Window weight")
        ax.legend()
    save_figure(figure, "paper_alphas")

    figure, axes = plt.subplots(4, 2, figsize=(9, 8), layout="constrained")
    priors = windows.Hamming(64), windows.Hann(64), windows.InverseCosine(), windows.Triangular(64)
    for pair, prior in zip(axes, priors, strict=True):
        plotting.plot_window(prior, n_times=64, ax=pair)
    save_figure(figure, "paper_windows")


def trial_figures(y):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for ax, (name, z) in zip(
        axes, [("Samples", y), ("Autocorrelation", autocorrelation(y))], strict=True
    ):
        surface = co_log_likelihood(z).reshape(100, 100)
        image = ax.contourf(AXIS, AXIS, np.log10(1 + surface - surface.min()).T, 20)
        ax.plot(*AXIS[list(divmod(surface.argmin(), 100))], "r+", ms=12)
        ax.set(xscale="log", yscale="log", xlabel="α₀", ylabel="α₁", title=name)
        figure.colorbar(image, label="log₁₀(1 + CLL above its minimum)", format="%.1f")
    save_figure(figure, "paper_likelihood")

    figure, axes = plt.subplots(6, 2, figsize=(9, 10), sharex=True, layout="constrained")
    for pair, (name, psd) in zip(axes, readings(y).items(), strict=True):
        for ax in pair:
            ax.plot(FREQS, psd, FREQS, TRUTH, "k:", lw=1)
        pair[0].set(title=name, ylabel="PSD")
        pair[1].set(yscale="log", ylim=(1e-4, 1e3))
    figure.supxlabel("Frequency (cycles/sample); the truth is dotted")
    save_figure(figure, "paper_spectra")


def main():
    warnings.simplefilter("ignore", skp.exceptions.ModelMismatchWarning)
    noise = np.random.default_rng(0).standard_normal((TRIALS, N + len(TAPS) - 1))
    Y = signal.convolve(noise, [TAPS], "valid")
    distances_table(Y)
    optima_table(Y)
    selection_table(Y)
    window_figures()
    trial_figures(Y[0])


if __name__ == "__main__":
    main()
