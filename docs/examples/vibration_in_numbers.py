"""
Vibration in numbers
====================

Peaks, octave bands and a slope, from the acceleration of a smart watch on a walker's wrist: the
BasicMotions set that aeon ships.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from aeon.datasets import load_basic_motions

import skperiodogram as skp

X, y = load_basic_motions()
walks = xr.DataArray(
    X[y == "walking", :3],
    dims=("trial", "axis", "time"),
    coords={"axis": ["x", "y", "z"], "time": np.arange(100) / 10},
)
spectrum = skp.periodogram(walks, average=True, fmin=0.3)
print(pd.DataFrame(spectrum.peaks).round(2))

# %%
# The mean square in each octave, and how steeply the spectrum falls above the step rate.
octaves = spectrum.rebin("octave")
print((octaves.to_xarray() * np.diff(octaves.edges)).to_pandas().round(3))
print(spectrum.slope(2, 5).round(1))

spectrum.plot(log_frequency=True)
plt.show()
