"""
Coherence and a Bode plot
=========================

A simulated shaker drives a structure with one sharp mode, and the sensor hears it 0.3 s later.
That delay is more than SciPy's default segment, so its coherence all but vanishes.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import skperiodogram as skp

fs, rng = 1000, np.random.default_rng(0)
force = rng.standard_normal(8 * fs)
motion = signal.lfilter([0] * 300 + [1], [1, -1.6, 0.95], force) + rng.standard_normal(len(force))

display = skp.cross_spectrum([force, motion], fs).plot()
display.ax_[0].plot(*signal.coherence(force, motion, fs), "k", lw=0.8, label="SciPy")
display.ax_[0].legend()

# %%
system = skp.transfer_function(force, motion, fs)
print(f"The strongest tap is at {system.delay:.3f} s")
system.plot()
plt.show()
