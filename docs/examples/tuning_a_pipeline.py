"""
Tuning alpha and the window
===========================

A number for ``alpha`` is obeyed at every frequency, so a search compares estimates that differ. The
score needs neither labels nor the true spectrum, yet it is high where the curve is close to it.

The simulated epochs have a slope and a rhythm, which is stronger in one of two classes.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skperiodogram as skp

fs, n_epochs, n_times = 128, 200, 512
rng = np.random.default_rng(0)
y = np.arange(n_epochs) % 2
freqs = np.fft.rfftfreq(2 * n_times, 1 / fs)
rhythm = (4 + 4 * y[:, None]) * np.exp(-0.5 * ((freqs - 20) / 2) ** 2)
density = (1 + rhythm) / (3 + freqs)
white = np.fft.rfft(rng.standard_normal((n_epochs, 2 * n_times)))
X = np.fft.irfft(white * np.sqrt(density * fs / 2))[:, :n_times]
truth = density[:, ::2]

# %%
# Each panel shows one epoch under one setting, with the score and the error of all the epochs.
windows = ["cauchy", "spline"]
_, axes = plt.subplots(2, 3, figsize=(11, 5.5), sharex=True, sharey=True, layout="constrained")
for row, window in zip(axes, windows, strict=True):
    for ax, alpha in zip(row, (1e-6, 1e-4, 0.1), strict=True):
        model = skp.RLSPeriodogram(window, alpha, fs=fs).fit(X)
        psd = model.predict(X)
        error = np.sqrt(np.mean((10 * np.log10(psd / truth)) ** 2))
        ax.semilogy(model.freqs_, truth[1], "k", model.freqs_, psd[1], lw=1)
        ax.set_title(f"{window}, alpha={alpha:g}\nscore {model.score(X):.0f}, error {error:.1f} dB")
axes[1, 1].set(xlabel="Frequency (Hz)", ylim=(2e-3, 2))

# %%
# ``WindowSelectionCV`` scores a whole grid on held-out epochs, and reads them once.
# ``GridSearchCV`` gives the same scores, and with labels can go by accuracy instead.
alphas = np.logspace(-7, 0, 8)
selection = skp.WindowSelectionCV(windows, alphas, cv=4, fs=fs).fit(X)

pipeline = make_pipeline(skp.RLSPeriodogram(fs=fs, db=True), StandardScaler(), LogisticRegression())
grid = [{"rlsperiodogram__window": [each], "rlsperiodogram__alpha": alphas} for each in windows]
search = GridSearchCV(pipeline, grid, cv=4).fit(X, y)
print("By likelihood:", selection.best_params_)
print("By accuracy:", search.best_params_, f"{search.best_score_:.0%}")

_, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for ax, fitted, name in zip(axes, (selection, search), ("Score", "Accuracy"), strict=True):
    scores = fitted.cv_results_["mean_test_score"].reshape(len(windows), -1)
    ax.semilogx(alphas, scores.T, "o-", label=windows)
    ax.set(xlabel="alpha", ylabel=name)
axes[0].set_ylim(selection.best_score_ - 40, selection.best_score_ + 3)
axes[0].legend()

# %%
# The same score compares the ways of choosing ``alpha`` band by band, which is the default.
tunes = ["per_signal", "shared", "learned"]
search = GridSearchCV(skp.RLSPeriodogram(fs=fs), {"tune": tunes}, cv=4).fit(X)
for tune, score in zip(tunes, search.cv_results_["mean_test_score"], strict=True):
    print(f"{tune}: {score:.1f}")
plt.show()
