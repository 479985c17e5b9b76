"""
Quick start
===========

Three centuries of sunspot numbers and a simulated ring-down, with nothing tuned by hand.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal
from statsmodels.datasets import sunspots

import skperiodogram as skp

counts = sunspots.load().data["SUNACTIVITY"]
solar = skp.periodogram(counts.to_numpy())
print(f"The solar cycle lasts {1 / solar.freqs[solar.psd.argmax()]:.1f} years.")

# %%
# A ring-down decays, so it takes the transient model. ``alpha=0`` applies no window.
fs, time = 2000, np.arange(4000) / 2000
modes = ((220, 3), (262, 1), (440, 2))
ring = sum(size * np.exp(-time / 0.1) * np.sin(2 * np.pi * at * time) for at, size in modes)
ring += 0.5 * np.random.default_rng(0).standard_normal(len(time))
plain = skp.periodogram(ring, fs, model="transient", window="rectangular", alpha=0)
apodized = skp.periodogram(ring, fs, model="transient")
print(apodized)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
left.plot(*signal.welch(counts.to_numpy()), color="0.65", label="Welch, default settings")
solar.plot(left, label="skperiodogram", linewidth=2)
left.set(title="Sunspot number, 1700 to 2008", xlabel="Frequency (1/year)", ylabel="PSD (year)")

right.plot(*plain, color="0.65", linewidth=0.8, label="no window")
apodized.plot(right, level=None, label="automatic apodization")
right.set(title="Three modes ringing down in noise", xlim=(100, 600), ylim=(1e-6, 0.1))
figure.savefig("quickstart.png")
print("Saved quickstart.png")
plt.show()
