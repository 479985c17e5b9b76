"""
Close tones in a short record
=============================

Two simulated tones lie 0.7 Fourier bins apart, and a fifth of the 64 samples are missing.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import skperiodogram as skp

rng, time = np.random.default_rng(0), np.arange(64)
clean = np.cos(2 * np.pi * 12.2 * time / 64) + np.cos(2 * np.pi * 12.9 * time / 64 - 2)
complete = clean + 0.03 * rng.standard_normal(64)
x = np.where(rng.random(64) < 0.2, np.nan, complete)

model = skp.RLSPeriodogram(model="sparse", fs=64, n_fft=1024).fit(x[None])
spectrum = model.spectrum(x[None])
print(spectrum.lines.frequency)

# %%
left, right = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")[1]
left.plot(*signal.periodogram(complete, 64, nfft=1024), color="0.65", label="periodogram, no gaps")
spectrum.plot(left, level=None, label="sparse model")
left.set(xlim=(8, 17), ylim=(1e-5, 30))
right.plot(time / 64, model.denoise(x[None])[0], label="denoised")
right.plot(time / 64, x, "k.", label="samples")
right.set(xlabel="Time (s)", ylabel="Signal")
right.legend()
plt.show()
