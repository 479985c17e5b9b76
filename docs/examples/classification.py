"""
Band powers in a pipeline
=========================

Tell standing, walking, running and badminton apart from the six motion sensors of a smart watch:
the BasicMotions set that aeon ships.
"""

# %%
import matplotlib.pyplot as plt
from aeon.datasets import load_basic_motions
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skperiodogram as skp

X_train, y_train = load_basic_motions(split="train")
X_test, y_test = load_basic_motions(split="test")

# %%
# The input has the shape ``(n_epochs, n_channels, n_times)``. Each channel gives three features.
bands = {"sway": (0, 0.7), "stride": (0.7, 2), "impact": (2, 5)}
spectra = skp.RLSPeriodogram(fs=10, bands=bands, db=True)
pipeline = make_pipeline(spectra, StandardScaler(), LogisticRegression()).fit(X_train, y_train)
print(f"Accuracy: {pipeline.score(X_test, y_test):.2f}")
print(spectra.get_feature_names_out()[:6])

# %%
# ``average=True`` gives the common spectrum of each activity's epochs.
ax = plt.subplots(layout="constrained")[1]
for activity in sorted(set(y_train)):
    epochs = X_train[y_train == activity, 0]
    skp.periodogram(epochs, fs=10, average=True).plot(ax, label=activity)
plt.show()
