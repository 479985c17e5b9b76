"""
From a raw NMR signal to proton counts
======================================

Line broadening is usually chosen by eye. The transient model fits the window to the decay, and
keeps each line's integral. nmrglue does what is particular to NMR: the filter delay and the phase.
"""

# %%
# A simulated 300 MHz signal of aspirin, as a Bruker console gives it: late by the digital filter's
# delay, and with an unknown phase. For a recording, ``header, raw = nmrglue.bruker.read(path)``.
import matplotlib.pyplot as plt
import nmrglue
import numpy as np

import skperiodogram as skp

fs, mhz, carrier, delay = 4800.0, 300.0, 7.5, 61
shifts = {2.36: (3, []), 7.14: (1, [8]), 7.36: (1, [8, 8]), 7.63: (1, [8, 8]), 8.13: (1, [8])}
time = np.arange(8192 - delay) / fs
fid = sum(
    protons
    * np.prod([np.cos(np.pi * coupling * time) for coupling in couplings], axis=0)
    * np.exp((2j * (shift - carrier) * mhz - 1.5) * np.pi * time)
    for shift, (protons, couplings) in shifts.items()
)
noise = np.random.default_rng(0).standard_normal((8192, 2)) @ [1, 1j]
raw = np.pad(fid * np.exp(0.9j), (delay, 0)) + 0.03 * noise
header = {"acqus": {"DECIM": 24, "DSPFVS": 12, "GRPDLY": delay}}

# %%
# ``amplitude`` is the complex spectrum under the fitted window. Halving the first sample, as NMR
# programs do, keeps the baseline at zero.
signal = nmrglue.bruker.remove_digital_filter(header, raw)
model = skp.RLSPeriodogram(model="transient", fs=fs, n_fft=4 * len(signal)).fit([signal])
spectrum = model.amplitude([signal])[0] - signal[0] / 2
phased = nmrglue.proc_autophase.autops(spectrum, "acme", disp=False).real
ppm = carrier + model.freqs_ / mhz

# %%
# A proton count is an integral of the phased amplitude. ``psd`` and ``peaks.power`` are squares of
# it, and count nothing.
integrals = np.array([phased[np.abs(ppm - shift) < 0.11].sum() for shift in shifts])
counts = 3 * integrals / integrals[0]
print(model.window_, counts.round(2))

top, bottom = plt.subplots(2, figsize=(8, 6), layout="constrained")[1]
time = np.arange(len(signal)) / fs
top.plot(time, signal.real / np.abs(signal).max(), color="0.75", linewidth=0.5, label="signal")
top.plot(time, model.weights_, label="fitted window")
top.set(xlabel="Time (s)")
top.legend()
bottom.plot(ppm, phased, linewidth=0.7)
for shift, count in zip(shifts, counts, strict=True):
    bottom.annotate(f"{count:.1f}", (shift, -0.06 * phased.max()), ha="center", fontsize=8)
bottom.set(xlabel="Chemical shift (ppm)", xlim=(9, 1.5), ylim=(-0.1 * phased.max(), None))

# %%
# The window, and how alike its prior takes neighbouring frequencies to be.
display = skp.plotting.plot_window(model.window_, model.alpha_, n_times=len(signal))
display.ax_[1].set_xlim(-0.002, 0.002)
plt.show()
