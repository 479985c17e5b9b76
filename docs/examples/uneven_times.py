"""
A period and a spectrum from uneven times
=========================================

A simulated eclipsing binary is seen on 90 nights, and two of the measurements are bad.
Lomb-Scargle's periodogram fits one sinusoid, so it cannot tell the two eclipses apart.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import skperiodogram as skp

rng = np.random.default_rng(0)
t = rng.choice(400, 90, replace=False) + rng.uniform(0, 0.3, 90)
phase = t / 1.734 % 1
dips = np.exp(-(((phase - 0.25) / 0.07) ** 2)) + 0.6 * np.exp(-(((phase - 0.75) / 0.07) ** 2))
flux = 1 - 0.4 * dips + 0.01 * rng.standard_normal(90)
flux[[10, 50]] += 0.3

found = skp.find_period(t, flux)
freqs = np.linspace(0.01, 5, 20_000)
best = freqs[signal.lombscargle(t, flux - flux.mean(), 2 * np.pi * freqs).argmax()]
print(found, f"Outliers: {found.outliers}", f"Lomb-Scargle: {1 / best:.4f}", sep="\n")
found.plot()

# %%
# Noise with a steep spectrum, at random times. The sampling spreads its power into a floor, which
# Lomb-Scargle's periodogram shows and ours sees under.
t, freqs = np.sort(rng.uniform(0, 1000, 1000)), np.linspace(0.0001, 0.5, 2500)
density = 10 ** (-8 * freqs) + 0.02 * np.exp(-(((freqs - 0.33) / 0.015) ** 2))
angles = 2 * np.pi * (np.outer(t, freqs) + rng.random(len(freqs)))
y = np.cos(angles) @ np.sqrt(2 * density * 0.0002)

ax = skp.periodogram(y, time=t).plot().ax_
ax.plot(
    freqs, 2 * signal.lombscargle(t, y, 2 * np.pi * freqs), "grey", lw=0.3, label="Lomb-Scargle"
)
ax.plot(freqs, density, "k--", label="truth")
ax.legend()
plt.show()
