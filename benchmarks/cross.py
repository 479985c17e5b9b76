"""Coherence and transfer functions, beside Welch's method at its best segment length."""

import numpy as np
from common import best_time, print_table
from mne.time_frequency import csd_array_multitaper
from scipy import fft, signal

import skperiodogram as skp

N = 4096


def ringing(radius):
    return lambda f: signal.freqz([1], [1, -radius, radius**2], worN=f, fs=1)[1]


# The gain from a red input to the output, and the output's white noise.
SYSTEMS = {
    "Independent": (np.zeros_like, 1),
    "A delay of 200": (lambda f: np.exp(-400j * np.pi * f), 1),
    "One shared rhythm": (lambda f: 2 * np.exp(-0.5 * ((f - 0.1) / 0.01) ** 2), 1),
    "A resonance": (ringing(0.98), 1),
    "Coherence above 0.999": (ringing(0.7), 0.01),
}


def red(f):
    return np.abs(signal.freqz([1], [1, -0.7], worN=f, fs=1)[1]) ** 2


def errors(csd, response, truth, gain):
    """Of the coherency, of the whole matrix by Itakura and Saito's divergence, and of the gain."""
    ours, theirs = (each[0, 1] / np.sqrt(each[0, 0] * each[1, 1]) for each in (csd, truth))
    ratio = np.linalg.solve(truth.T, csd.T)
    divergence = np.einsum("fii->f", ratio).real - np.linalg.slogdet(ratio)[1] - 2
    return [
        each[2:-1].mean()
        for each in (abs(ours - theirs) ** 2, divergence, abs(response - gain) ** 2)
    ]


def compare(system, level, rng):
    f, fine = fft.rfftfreq(N), fft.rfftfreq(4 * N)
    gain, power = system(f), 2 * red(f)
    truth = np.array(
        [[power, power * gain], [power * gain.conj(), power * abs(gain) ** 2 + 2 * level**2]]
    )
    coherence, results, covers = abs(truth[0, 1]) ** 2 / (truth[0, 0] * truth[1, 1]).real, [], []
    for _ in range(20):
        source = fft.rfft(rng.standard_normal(4 * N)) * np.sqrt(red(fine))
        X = fft.irfft([source, source * system(fine)])[:, :N] + [
            [0],
            [level],
        ] * rng.standard_normal(N)
        cross, fit = skp.cross_spectrum(X), skp.transfer_function(*X)
        peers = [
            signal.csd(X[:, None], X, nperseg=2**k, nfft=N, detrend=False)[1] for k in range(4, 11)
        ]
        results.append(
            [errors(cross.csd, fit.response, truth, gain)]
            + [errors(S, S[0, 1] / S[0, 0], truth, gain) for S in peers]
        )
        low, high = (each[0, 1] for each in cross.coherence_interval())
        covers.append(
            [
                np.mean((low < coherence + 1e-6) & (coherence <= high)),
                np.mean(abs(fit.response - gain) < 1.731 * fit.std),
            ]
        )
    means, (first, second) = np.mean(results, axis=0), np.mean(covers, axis=0)
    coherency, matrix, response = (
        f"{float(f'{each:.2g}'):g}" for each in means[0] / means[1:].min(axis=0)
    )
    return f"{coherency}, {first:.0%}", matrix, f"{response}, {second:.0%}"


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = [[name, *compare(*system, rng)] for name, system in SYSTEMS.items()]
    print_table(["System", "Coherency", "Whole matrix", "Response"], rows)
    X = rng.standard_normal((32, 32)) @ signal.lfilter(
        [1], [1, -0.9], rng.standard_normal((100, 32, 256))
    )
    ours = best_time(lambda: skp.cross_spectrum(X, average=True))
    theirs = best_time(lambda: csd_array_multitaper(X, 1.0, verbose=False))
    print(f"100 epochs of 32 x 256: {ours:.2f} s, and {theirs:.2f} s for MNE's multitaper")
    x = rng.standard_normal(200_000)
    modes = np.array([signal.lfilter(*signal.iirpeak(f, 50, 1), x) for f in (0.02, 0.07, 0.11)])
    Y = rng.standard_normal((30, 3)) @ modes + 0.01 * rng.standard_normal((30, len(x)))
    one, thirty = (best_time(lambda y=y: skp.transfer_function(x, y)) for y in (Y[0], Y))
    theirs = best_time(lambda: (signal.csd(x, Y[0]), signal.welch(x)))
    print(f"Three modes in 200,000 samples: {one:.2f} s, {theirs:.2f} s for SciPy's H1")
    print(f"The same with 30 outputs: {thirty:.2f} s")
