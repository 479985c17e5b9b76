"""
Finding a season
================

Weekly CO₂ at Mauna Loa (Keeling and Whorf), as statsmodels ships it: a table with a date index,
a strong trend and 59 missing weeks.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2

import skperiodogram as skp

spectrum = skp.periodogram(co2.load_pandas().data, unit="1/year")
print(spectrum)

# %%
# The periods are in years, and the amplitudes in ppm.
print(pd.DataFrame(spectrum.peaks)[["period", "amplitude", "phase", "p_value"]])
spectrum.plot(log_frequency=True)
plt.show()
