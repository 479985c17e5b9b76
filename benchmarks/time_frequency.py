"""The spectrogram against the best multitaper spectrogram, chosen knowing the truth.

python benchmarks/time_frequency.py
"""

import numpy as np
from common import best_time, print_table, simulate, squared_db_error
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, interpolate, signal

import skperiodogram as skp

TRIALS = 5
# Every estimate is compared on this grid; times are shares of the record.
FREQS, TIMES = np.linspace(0.005, 0.495, 246), np.linspace(0.02, 0.98, 400)


def ar2(f, centre, radius):
    z = np.exp(-2j * np.pi * f)
    return np.abs(1 - 2 * radius * np.cos(2 * np.pi * centre) * z + radius**2 * z**2) ** -2.0


def coloured(density, n, rng):
    return simulate(density, 1, n, rng)[0]


def drifting(n, rng):
    centres, radius, x = np.linspace(0.08, 0.35, n), 0.92, rng.standard_normal(n + 2)
    for t, centre in enumerate(centres):
        x[t + 2] += 2 * radius * np.cos(2 * np.pi * centre) * x[t + 1] - radius**2 * x[t]
    return x[2:], ar2(FREQS[:, None], 0.08 + 0.27 * TIMES, radius)


def switch(n, rng):
    first, second = (lambda f: ar2(f, 0.1, 0.95)), (lambda f: 3 * ar2(f, 0.3, 0.8))
    x = np.where(np.arange(n) < 0.43 * n, coloured(first, n, rng), coloured(second, n, rng))
    return x, np.where(TIMES < 0.43, first(FREQS)[:, None], second(FREQS)[:, None])


def bursts(n, rng):
    centres = rng.uniform(0.05, 0.95, n // 2048)

    def envelope(t):
        return np.exp(-0.5 * ((t[:, None] - centres) * n / 150) ** 2).sum(axis=1)

    def pink(f):
        return 1 / (f + 0.005)

    def rhythm(f):
        return 400 * np.exp(-0.5 * ((f - 0.08) / 0.008) ** 2)

    x = coloured(pink, n, rng) + envelope(np.arange(n) / n) * coloured(rhythm, n, rng)
    return x, pink(FREQS)[:, None] + np.outer(rhythm(FREQS), envelope(TIMES) ** 2)


def multitaper(x, length, half_bandwidth):
    frames = sliding_window_view(x, length)[:: length // 2]
    tapers = signal.windows.dpss(length, half_bandwidth, int(2 * half_bandwidth - 1))
    psd = 2 * sum(np.abs(fft.rfft(frames * taper)) ** 2 for taper in tapers) / len(tapers)
    return fft.rfftfreq(length), (1 + np.arange(len(frames))) * length / 2, psd.T


def on_grid(freqs, times, psd, n):
    points = np.meshgrid(FREQS, np.clip(TIMES * n, times[0], times[-1]), indexing="ij")
    return np.exp(interpolate.interpn((freqs, times), np.log(psd / 2), tuple(points)))


def accuracy(process, n, rng):
    settings = [
        (2**k, nw) for k in range(5, 12) for nw in (1.5, 2, 3, 4, 6, 8, 12, 16, 24) if nw < 2**k / 4
    ]
    ours, peers, covered, lengths = [], [], [], []
    for _ in range(TRIALS):
        x, truth = process(n, rng)
        result = skp.spectrogram(x)
        low, high = (on_grid(result.freqs, result.times, bound, n) for bound in result.interval())
        ours.append(squared_db_error(on_grid(*result, n), truth))
        peers.append(
            [squared_db_error(on_grid(*multitaper(x, *each), n), truth) for each in settings]
        )
        covered.append(np.mean((low <= truth) & (truth <= high)))
        lengths.append(result.frame_length)
    ratio = np.mean(ours) / np.mean(peers, axis=0).min()
    return [process.__name__, n, int(np.median(lengths)), f"{ratio:.2f}", f"{np.mean(covered):.1%}"]


def ridge(n, rng):
    """Follow a tone swept from 0.05 to 0.45 cycles per sample, in noise of equal power."""
    phase = 2 * np.pi * np.cumsum(np.linspace(0.05, 0.45, n))
    result = skp.spectrogram(np.sqrt(2) * np.cos(phase) + rng.standard_normal(n))
    freqs, times, psd = result
    miss = np.abs(freqs[psd.argmax(axis=0)] - (0.05 + 0.4 * times / n)) * result.frame_length
    width = (psd > psd.max(axis=0) / 2).sum(axis=0)
    height = 10 * np.log10(np.median(psd.max(axis=0)) / 2)
    return [
        n,
        result.frame_length,
        f"{np.median(miss):.2f}",
        f"{width.mean():.1f}",
        f"{height:.1f}",
    ]


def main():
    rng = np.random.default_rng(0)
    rows = [accuracy(each, n, rng) for each in (drifting, switch, bursts) for n in (8192, 32768)]
    print_table(["Signal", "Samples", "Frame", "Log error / oracle", "95 % interval covers"], rows)
    header = ["Samples", "Frame", "Peak error (bins)", "Half-power width (bins)", "Height (dB)"]
    print_table(header, [ridge(n, rng) for n in (8192, 32768)])
    hour = bursts(900_000, rng)[0]
    ours, theirs = (
        best_time(lambda: skp.spectrogram(hour)),
        best_time(lambda: multitaper(hour, 512, 4)),
    )
    print(f"An hour at 250 Hz: {ours:.3f} s, {ours / theirs:.1f} times the multitaper's time")


if __name__ == "__main__":
    main()
