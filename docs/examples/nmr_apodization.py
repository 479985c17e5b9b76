"""
NMR apodization
===============

Line broadening is usually chosen by eye. The transient model fits the window to the decay.
"""

# %%
from importlib.metadata import distribution

import matplotlib.pyplot as plt
import nmrglue
import numpy as np

import skperiodogram as skp

folder = distribution("nmrpy").locate_file("nmrpy/tests/test_data/test1.fid")
header, scans = nmrglue.varian.read(str(folder))
fid, fs = scans[:1], float(header["procpar"]["sw"]["values"][0])
model = skp.WindowSelectionCV(model="transient", fs=fs).fit(fid)
print(model.best_params_)

# %%
# ``denoise`` gives the windowed signal, and ``amplitude`` its complex spectrum at any frequencies.
top, bottom = plt.subplots(2, figsize=(8, 6), layout="constrained")[1]
time = np.arange(fid.shape[1]) / fs
top.plot(time, fid[0].real, color="0.75", linewidth=0.5, label="measured")
top.plot(time, model.denoise(fid)[0].real, linewidth=0.5, label="apodized")
top.set(xlabel="Time (s)", ylabel="Signal")
top.legend()

freqs = model.freqs_[model.predict(fid).argmax()] + np.linspace(-300, 300, 3000)
bottom.plot(freqs, np.abs(model.amplitude(fid, freqs)[0]))
bottom.set(xlabel="Frequency (Hz)", ylabel="Magnitude")

# %%
# The window, and how alike its prior takes neighbouring frequencies to be.
display = skp.plotting.plot_window(model.window_, model.alpha_, n_times=fid.shape[1])
display.ax_[1].set_xlim(-0.001, 0.001)
plt.show()
