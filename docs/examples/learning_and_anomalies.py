"""
Learning a population, and spotting what is unlike it
=====================================================

Learn what walking looks like to the six motion sensors of a smart watch, then score other epochs
without any label. The data are the BasicMotions set that aeon ships.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from aeon.datasets import load_basic_motions
from sklearn.model_selection import GridSearchCV

import skperiodogram as skp


def halves(split):
    """Cut each record in two epochs of 5 s."""
    X, y = load_basic_motions(split=split)
    return np.concatenate(np.split(X, 2, axis=2)), np.tile(y, 2)


(X_train, y_train), (X_test, y_test) = halves("train"), halves("test")

# %%
# The window governs what the mean and the modes leave. The search compares windows by the
# likelihood of held-out epochs.
grid = {"window": ["cauchy", skp.windows.Exponential(4)], "alpha": [1e-4, 1e-2, 1]}
search = GridSearchCV(skp.RLSPeriodogram(fs=10, tune="learned"), grid, cv=2).fit(X_train)
print(search.best_params_)
skp.plotting.plot_population(search.best_estimator_, channel=0)

# %%
# Trained on walking alone, the estimator gives other activities a low score.
walking = skp.RLSPeriodogram(fs=10, tune="learned").fit(X_train[y_train == "walking"])
scores = walking.score_samples(X_test).sum(axis=1)

ax = plt.subplots(layout="constrained")[1]
ax.scatter(scores, y_test, marker="|", s=300)
ax.set(xlabel="score_samples, having learnt walking")
plt.show()
