"""
A spectrum that changes
=======================

A simulated sweep, in noise whose colour changes halfway, beside SciPy's default spectrogram.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import skperiodogram as skp

fs, rng = 250, np.random.default_rng(0)
time = np.arange(60 * fs) / fs
noise = rng.standard_normal(len(time))
noise = np.where(time < 30, noise, signal.lfilter([1], [1, -0.9, 0.7], noise))
x = signal.chirp(time, 10, 60, 110) + noise

result = skp.spectrogram(x, fs)
print(result)

# %%
left, right = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", sharey=True)[1]
freqs, times, psd = signal.spectrogram(x, fs)
left.pcolormesh(times, freqs, 10 * np.log10(psd), vmin=-32, vmax=0)
left.set(title="SciPy", xlabel="Time (s)", ylabel="Frequency (Hz)")
result.plot(right, vmin=-32, vmax=0).ax_.set_title("skperiodogram")
plt.show()
