"""The picture of each page, from the names that its first block of code defines."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

PLAIN = {"color": "0.6", "linewidth": 1}
TRUTH = {"color": "black", "linewidth": 0.9, "linestyle": "--", "label": "truth"}


def _pair(**options):
    return plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", **options)


def _power(filter_, freqs, fs):
    return np.abs(signal.freqz(*filter_, freqs, fs=fs)[1]) ** 2


def guide_page(x, fs, spectrum, welch, alpha, **_):
    figure, (left, right) = _pair(sharex=True, sharey=True)
    freqs = spectrum.freqs
    truth = 2 / fs * (_power(([1], [1, -0.95]), freqs, fs) + 400 * _power(alpha, freqs, fs))
    left.semilogy(*signal.welch(x, fs, nperseg=2048), **PLAIN, label="segments of 2048")
    left.semilogy(*welch, color="C1", label="segments of 256")
    spectrum.plot(right, label="estimate")
    for ax, title in (
        (left, "scipy.signal.welch"),
        (right, "skperiodogram, with its 95 % interval"),
    ):
        ax.plot(freqs, truth, **TRUTH | {"label": "true background"})
        ax.set(title=title, xlim=(0, 60), ylim=(1e-3, 50), xlabel="Frequency (Hz)")
        ax.legend()
    left.set_ylabel(right.get_ylabel())
    right.set_ylabel("")
    return figure


def pipelines_page(X, y, spectra, welch, alpha, **_):
    figure, (left, right) = _pair(sharex=True, sharey=True)
    freqs = np.linspace(0, 40, 400)
    truth = (_power(([1], [1, -0.9]), freqs, 128) + 144 * _power(alpha, freqs, 128)) / 64
    rows = np.flatnonzero(y)[:8]
    left.semilogy(welch[0], welch[1][rows].T, **PLAIN)
    right.semilogy(spectra.fit(X).freqs_, spectra.predict(X[rows]).T, color="C0", linewidth=1)
    for ax, title in ((left, "scipy.signal.welch"), (right, 'tune="learned"')):
        ax.plot(freqs, truth, **TRUTH)
        ax.set(
            title=f"Eight epochs: {title}", xlim=(0, 40), ylim=(2e-3, 10), xlabel="Frequency (Hz)"
        )
        ax.legend()
    left.set_ylabel("PSD (units²/Hz)")
    return figure


def input_page(spectrum, welch, **_):
    figure, (left, right) = _pair(sharex=True, sharey=True)
    left.semilogy(*welch, **PLAIN)
    right.semilogy(spectrum.freqs, spectrum.psd[:, 1])
    for ax, title in (
        (left, "scipy.signal.welch on the rows"),
        (right, "skperiodogram on the table"),
    ):
        ax.set(title=title, xlim=(0, 3), ylim=(0.1, 1e3), xlabel="Frequency (1/day)")
    left.set_ylabel("PSD (units² · day)")
    return figure


def spectrogram_page(image, plain, **_):
    figure, axes = _pair(sharex=True, sharey=True)
    titles = "scipy.signal.spectrogram", "skperiodogram"
    for ax, (freqs, times, psd), title in zip(axes, (plain, image), titles, strict=True):
        mesh = ax.pcolormesh(times, freqs, 10 * np.log10(psd), vmin=-25, vmax=5)
        ax.set(title=title, ylim=(0, 30), xlabel="Time (s)")
    axes[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, label="PSD (dB)")
    return figure


def cross_page(x, y, fs, modes, system, freqs, coherence, welch, **_):
    figure, (left, right) = _pair(sharex=True)
    gain = np.abs(sum(signal.freqz(*mode, freqs, fs=fs)[1] for mode in modes))
    h1 = signal.csd(x, y, fs)[1] / signal.welch(x, fs)[1]
    panels = {
        "Gain": (left, np.abs(h1), np.abs(system.response), gain),
        "Coherence": (right, welch[1], coherence, gain**2 / (gain**2 + 0.01)),
    }
    for label, (ax, theirs, ours, truth) in panels.items():
        ax.plot(welch[0], theirs, color="C1", label="SciPy's defaults")
        ax.plot(freqs, ours, label="skperiodogram")
        ax.plot(freqs, truth, **TRUTH)
        ax.set(xlim=(0, 300), xlabel="Frequency (Hz)", ylabel=label)
    right.legend(loc="lower right")
    return figure


def uneven_page(found, periods, scargle, **_):
    figure, (left, *others) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    left.semilogx(periods, scargle, **PLAIN)
    left.axvline(1.37, **TRUTH)
    left.set(title="scipy.signal.lombscargle", xlabel="Period", ylabel="Power")
    left.legend()
    found.plot(others)
    others[0].set_title("find_period")
    return figure


def sparse_page(spectrum, plain, **_):
    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    ax.semilogy(*plain, **PLAIN, label="scipy.signal.periodogram")
    ax.semilogy(*spectrum, label='model="sparse"')
    ax.vlines([12, 12.5], 1e-5, 30, **TRUTH)
    ax.set(xlim=(9, 16), ylim=(1e-5, 30), xlabel="Frequency (Hz)", ylabel="PSD (units²/Hz)")
    ax.legend(loc="upper right")
    return figure


def mathematics_page(x, model, plain, **_):
    figure, (left, right) = _pair()
    left.plot(x, color="0.75", linewidth=0.5, label="samples")
    left.plot(model.weights_, linewidth=2, label="fitted window")
    left.set(xlabel="Sample")
    right.semilogy(*plain, color="0.75", linewidth=0.5, label="scipy.signal.periodogram")
    right.semilogy(model.freqs_, model.predict([x])[0], label="with the window")
    right.set(xlim=(0.1, 0.22), ylim=(1e-4, 200), xlabel="Cycles per sample", ylabel="PSD")
    left.legend()
    right.legend(loc="upper right")
    return figure
