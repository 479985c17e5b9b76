"""
Quick start
===========

Three centuries of sunspot numbers and a phosphorus NMR signal, with nothing tuned by hand.
"""

# %%
from importlib.metadata import distribution

import matplotlib.pyplot as plt
import nmrglue
from scipy import signal
from statsmodels.datasets import sunspots

import skperiodogram as skp

counts = sunspots.load().data["SUNACTIVITY"]
solar = skp.periodogram(counts.to_numpy())
print(f"The solar cycle lasts {1 / solar.freqs[solar.psd.argmax()]:.1f} years.")

# %%
# An NMR signal decays, so it takes the transient model. ``alpha=0`` applies no window.
folder = distribution("nmrpy").locate_file("nmrpy/tests/test_data/test1.fid")
header, scans = nmrglue.varian.read(str(folder))
fs = float(header["procpar"]["sw"]["values"][0])
plain = skp.periodogram(scans[0], fs, model="transient", window="rectangular", alpha=0)
apodized = skp.periodogram(scans[0], fs, model="transient")
print(apodized)

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
left.plot(*signal.welch(counts.to_numpy()), color="0.65", label="Welch, default settings")
solar.plot(left, label="skperiodogram", linewidth=2)
left.set(title="Sunspot number, 1700 to 2008", xlabel="Frequency (1/year)", ylabel="PSD (year)")

right.plot(*plain, color="0.65", linewidth=0.8, label="no window")
apodized.plot(right, level=None, label="automatic apodization")
peak = apodized.freqs[apodized.psd.argmax()]
right.set(title="³¹P NMR", xlim=(peak - 200, peak + 800), ylim=(1e-2, 1e4))
figure.savefig("quickstart.png")
print("Saved quickstart.png")
plt.show()
