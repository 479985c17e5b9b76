"""The sparse model on two equal complex tones, beside the periodogram and MUSIC.

python benchmarks/resolution.py
"""

import warnings

import numpy as np
from common import best_time, print_table
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, signal

import skperiodogram as skp

N, TRIALS, GRID = 64, 200, 2**14
TIME = np.arange(N)


def two_highest(values):
    peaks = signal.find_peaks(fft.fftshift(values), height=0)
    return np.sort(peaks[0][np.argsort(peaks[1]["peak_heights"])[-2:]]) / GRID - 0.5


def sparse(x):
    """It is not told the count; its two strongest lines are scored."""
    lines = skp.periodogram(x, model="sparse").lines
    return np.sort(lines.frequency[np.argsort(lines.power)[-2:]])


def periodogram(x):
    return two_highest(np.abs(fft.fft(x, GRID)))


def music(x):
    """Forward-backward MUSIC on half-length snapshots, told that there are two tones."""
    snapshots = np.vstack([sliding_window_view(each, N // 2) for each in (x, x[::-1].conj())])
    tones = linalg.svd(snapshots.T, full_matrices=False)[0][:, :2]
    return two_highest(np.sum(np.abs(fft.fft(tones, GRID, axis=0)) ** 2, axis=1))


def cramer_rao(tones, noise):
    """Return the mean bound on the variance of the two frequencies."""
    slopes = np.hstack([2j * np.pi * TIME[:, None] * tones, tones, 1j * tones])
    return np.trace(linalg.inv(2 / noise * (slopes.conj().T @ slopes).real)[:2, :2]) / 2


def row(bins, snr, rng):
    noise, misses, bounds = 10 ** (-snr / 10), [], []
    for _ in range(TRIALS):
        freqs = rng.uniform(-0.4, 0.4) + np.array([0, bins / N])
        tones = np.exp(2j * np.pi * (np.outer(TIME, freqs) + rng.random(2)))
        x = tones.sum(axis=1) + rng.normal(scale=np.sqrt(noise / 2), size=2 * N).view(complex)
        found = [method(x) for method in (sparse, periodogram, music)]
        misses.append([N * (each - freqs) if len(each) == 2 else [np.inf] * 2 for each in found])
        bounds.append(cramer_rao(tones, noise))
    misses = np.abs(misses)
    # Closer than 0.4 bins, one line in the middle would be within 0.2 of both.
    hits = misses.max(axis=2) < min(0.2, bins / 2)
    error = np.sqrt(np.mean(misses[hits[:, 0], 0] ** 2))
    bound = N * np.sqrt(np.mean(np.array(bounds)[hits[:, 0]]))
    return [
        bins,
        snr,
        *(f"{rate:.0%}" for rate in hits.mean(axis=0)),
        f"{error:.3f}",
        f"{bound:.3f}",
    ]


def main():
    warnings.simplefilter("ignore", skp.exceptions.ModelMismatchWarning)
    rng = np.random.default_rng(0)
    cases = [(bins, 30) for bins in (0.2, 0.3, 0.5, 0.7, 1.0)] + [
        (0.7, snr) for snr in (20, 10, 5, 0)
    ]
    header = [
        "Separation (bins)",
        "SNR (dB)",
        "Sparse",
        "Periodogram",
        "MUSIC",
        "RMS error (bins)",
        "Bound (bins)",
    ]
    print_table(header, [row(*case, rng) for case in cases])
    noise = rng.standard_normal((1000, 2 * N)).view(complex)
    fooled = set(skp.periodogram(noise, model="sparse").lines.signal)
    print(f"Noise with a line: {len(fooled) / len(noise):.1%}")
    x = np.exp(2j * np.pi * np.outer(np.arange(1024), rng.random(8))).sum(axis=1)
    x += 0.1 * rng.standard_normal(2048).view(complex)
    for share in (0, 0.1):
        gappy = np.where(rng.random(1024) < share, np.nan, x)
        seconds = best_time(lambda x=gappy: skp.periodogram(x, model="sparse", n_fft=4096))
        print(f"1024 samples, {share:.0%} missing, n_fft=4096: {seconds:.2f} s")


if __name__ == "__main__":
    main()
