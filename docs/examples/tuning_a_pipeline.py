"""
Tuning a pipeline
=================

With ``tune="learned"``, ``alpha`` sets how much of an epoch's own detail is kept. Likelihood picks
the value that gives the best spectra. A classifier may want another, so search it by accuracy too.

Each simulated epoch has ripples of its own in its spectrum. The classes differ in a narrow rhythm.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skperiodogram as skp

fs, n_epochs, n_times = 128, 400, 256
rng = np.random.default_rng(0)
y = np.arange(n_epochs) % 2
freqs = np.fft.rfftfreq(2 * n_times, 1 / fs)
lags = np.arange(1, 30)
ripples = rng.standard_normal((n_epochs, len(lags))) / lags**0.7 / 2
log_psd = ripples @ np.cos(2 * np.pi * np.outer(lags, freqs) / fs) - np.log1p(freqs)
log_psd += (1 + y[:, None]) * np.exp(-0.5 * ((freqs - 20) / 2) ** 2)
white = np.fft.rfft(rng.standard_normal((n_epochs, 2 * n_times)))
X = np.fft.irfft(white * np.exp(log_psd / 2))[:, :n_times]

# %%
# ``WindowSelectionCV`` reads the epochs once, and scores every window and ``alpha`` by the
# likelihood of held-out epochs. ``GridSearchCV`` scores the same grid by accuracy.
windows = ["cauchy", "rectangular"]
alphas = np.logspace(-6, 2, 9)
selection = skp.WindowSelectionCV(windows, alphas, cv=4, fs=fs, tune="learned").fit(X)

spectra = skp.RLSPeriodogram(fs=fs, tune="learned", db=True)
pipeline = make_pipeline(spectra, StandardScaler(), LogisticRegression(max_iter=1000))
grid = [{"rlsperiodogram__window": [each], "rlsperiodogram__alpha": alphas} for each in windows]
search = GridSearchCV(pipeline, grid, cv=4).fit(X, y)
print("By likelihood:", selection.best_params_)
print("By accuracy:", search.best_params_, f"{search.best_score_:.0%}")

# %%
_, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
for alpha in (1e-6, 1e-3, 1):
    model = skp.RLSPeriodogram(alpha=alpha, fs=fs, tune="learned").fit(X)
    left.semilogy(model.freqs_, model.predict(X[:1])[0], lw=1, label=f"alpha = {alpha:g}")
left.set(xlabel="Frequency (Hz)", ylabel="PSD of one epoch")
left.legend()
for ax, fitted, name in ((middle, selection, "Log likelihood"), (right, search, "Accuracy")):
    scores = fitted.cv_results_["mean_test_score"].reshape(len(windows), -1)
    ax.semilogx(alphas, scores.T, "o-", label=windows)
    ax.set(xlabel="alpha", ylabel=name)
middle.set_ylim(selection.best_score_ - 30, selection.best_score_ + 2)
right.legend()
plt.show()
