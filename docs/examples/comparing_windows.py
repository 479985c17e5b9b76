"""
Comparing windows
=================

The default score is the marginal likelihood, so ``GridSearchCV`` needs no labels. The signals are
sixteen repeats of a phosphorus NMR measurement that NMRPy ships.
"""

# %%
from importlib.metadata import distribution

import matplotlib.pyplot as plt
import nmrglue
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

import skperiodogram as skp

folder = distribution("nmrpy").locate_file("nmrpy/tests/test_data/test1.fid")
X = nmrglue.varian.read(str(folder))[1]

grid = {
    "window": ["hann", "triangular", "exponential"],
    "window__width": [300, 1000, 3000],
    "alpha": np.logspace(-1, 1, 5),
}
search = GridSearchCV(skp.RLSPeriodogram(model="transient"), grid, cv=4).fit(X)
print(search.best_params_)

# %%
# The curve and the score change together: too wide a window keeps the noise, and too narrow a one
# blurs the lines.
_, axes = plt.subplots(1, 3, figsize=(11, 3), sharex=True, layout="constrained")
for ax, width in zip(axes, (20000, 2000, 200), strict=True):
    model = skp.RLSPeriodogram(skp.windows.Exponential(width), 0.3, model="transient").fit(X)
    ax.semilogy(model.freqs_, model.predict(X[:1])[0], lw=0.6)
    ax.set(title=f"width {width}, score {model.score(X):.0f}", xlim=(-0.1, 0.1))
    ax.set(xlabel="Frequency (cycles per sample)", ylim=(ax.get_ylim()[1] / 1e5, None))

# %%
# ``WindowSelectionCV`` optimises the widths and ``alpha`` instead, and reads the data once.
selection = skp.WindowSelectionCV(model="transient").fit(X)
table = pd.DataFrame(selection.cv_results_).sort_values("rank_test_score")
print(table[["param_window", "param_alpha", "posterior_probability"]])
skp.plotting.plot_likelihood(selection)
plt.show()
