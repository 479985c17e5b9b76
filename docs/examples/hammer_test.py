"""
A hammer test
=============

Five simulated hits excite a beam with three modes, damped by 0.4 to 1 %. The accelerometer is
noisy, and drifts. There is no force window, exponential window or segment length to choose.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import skperiodogram as skp

fs, n_times = 2048, 8192
rng = np.random.default_rng(0)
modes = [
    signal.iirpeak(f, 0.5 / damping, fs) for f, damping in ((62, 0.01), (171, 0.004), (335, 0.006))
]

force = np.zeros((5, n_times))
for row in force:
    start = rng.integers(50, 100)
    row[start : start + 5] = rng.uniform(50, 150) * signal.windows.hann(7)[1:-1]
acceleration = sum(signal.lfilter(*mode, force) for mode in modes)
acceleration += 0.1 * rng.standard_normal(force.shape) + np.linspace(0, 3, n_times)

# %%
# ``average=True`` pools the hits. The hammer puts next to nothing in near 680 Hz: there the
# coherence falls and the interval opens.
system = skp.transfer_function(force, acceleration, fs, average=True)

options = {"window": "boxcar", "nperseg": n_times, "detrend": "linear"}
freqs, cross = signal.csd(force, acceleration, fs, **options)
plain = cross.mean(axis=0) / signal.welch(force, fs, **options)[1].mean(axis=0)
truth = sum(signal.freqz(*mode, worN=freqs, fs=fs)[1] for mode in modes)

gain, _ = system.plot().ax_
gain.plot(freqs[1:], 20 * np.log10(np.abs(plain[1:])), "C1", lw=0.4, zorder=0, label="SciPy's H1")
gain.plot(freqs[1:-1], 20 * np.log10(np.abs(truth[1:-1])), "k:", label="truth")
gain.set(xscale="linear", xlim=(20, 900), ylim=(-60, 10))
gain.legend()
plt.show()
