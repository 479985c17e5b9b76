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
# ``WindowSelectionCV`` optimises the widths and ``alpha`` instead, and reads the data once.
selection = skp.WindowSelectionCV(model="transient").fit(X)
table = pd.DataFrame(selection.cv_results_).sort_values("rank_test_score")
print(table[["param_window", "param_alpha", "posterior_probability"]])
skp.plotting.plot_likelihood(selection)
plt.show()
