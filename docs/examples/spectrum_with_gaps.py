"""
A first spectrum: dates, gaps and a trend
=========================================

Weekly CO₂ at Mauna Loa, measured by Keeling and Whorf, has 59 missing weeks and a strong trend.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2

import skperiodogram as skp

weekly = co2.load().data["co2"]
spectrum = skp.periodogram(weekly.to_numpy(), fs=365.25 / 7, detrend="linear")
spectrum.plot().ax_.set(xlabel="Frequency (1/year)", ylabel="PSD (ppm² · year)")

# %%
# The seasons are lines. They are listed, and kept out of the smooth background.
print(pd.DataFrame(spectrum.lines))
low, high = spectrum.band_power_interval(0.9, 1.1)
print(f"Annual cycle: {spectrum.band_power(0.9, 1.1):.2f} ppm², between {low:.2f} and {high:.2f}")

# %%
# A time index supplies the rate and the gaps by itself. Monthly data are in cycles per year.
monthly = skp.periodogram(weekly.resample("MS").mean().dropna(), detrend="linear")
print(monthly)
monthly.plot()
plt.show()
