"""Signals as they are really recorded: uneven in time, gapped, full of tones.

python benchmarks/unsteady.py  # about a minute
"""

import warnings

import numpy as np
from common import alone, print_table, simulate, squared_db_error
from peers import oracle_settings
from scipy import fft, signal
from spectra import SPECTRA

import skperiodogram as skp

EEG, RED = SPECTRA["sleep EEG"], SPECTRA["red"]


def worst_db(ratios):
    return np.abs(10 * np.log10(ratios)).max()


def rms_db(estimate, truth):
    return np.sqrt(squared_db_error(estimate, truth))


def covered(bounds, truth):
    return 100 * np.mean((bounds[0] <= truth) & (truth <= bounds[1]))


def with_lines(result):
    return 100 * len(set(result.lines.signal)) / result.psd[..., 0].size


def tones(freqs, n, rng):
    return np.cos(2 * np.pi * (np.outer(freqs, np.arange(n)) + rng.random((len(freqs), 1))))


def parts(rng):
    X, time = simulate(RED, 12, 2048, rng), np.arange(2048) / 2048
    far, wave = fft.rfftfreq(2048) > 0.2, tones(rng.uniform(0.02, 0.1, 12), 2048, rng)
    for name, part in {
        "red noise alone": 0,
        "red noise and a slow tone 100 dB above it": wave,
        "red noise and a ramp 100 dB above it": time,
        "red noise and a swelling tone 100 dB above it": wave * (1 + time),
        "red noise and a settling sensor 100 dB above it": np.exp(-30 * time),
    }.items():
        freqs, psd = alone(X + 1e5 * part)
        yield (
            f"Error at high frequencies, for {name} (dB)",
            rms_db(psd[:, far], 2 * RED(freqs[far])),
        )

    def cliff(f):
        return 1 + 1e10 / (1 + (f / 0.005) ** 24)

    freqs, psd = alone(simulate(cliff, 12, 4096, rng))
    yield "Error for a spectrum that falls steeply by 100 dB (dB)", rms_db(psd, 2 * cliff(freqs))

    def wall(f):
        return np.where(f < 0.2, 1, 1e-20)

    freqs, psd = alone(simulate(wall, 6, 4096, rng))
    yield (
        "Excess just beyond the edge of a filter 200 dB deep (dB)",
        worst_db(np.median(psd[:, 900:1000]) / 2e-20),
    )
    season = (15 + 0.4 * np.arange(144)) * tones(np.full(40, 1 / 12), 144, rng)
    X = season + 5 * rng.standard_normal(season.shape) + 0.03 * np.arange(144) ** 2
    power = alone(X, 12).band_power(0.7, 1.3)
    yield (
        "Error in the power of a growing seasonal cycle on a trend (dB)",
        rms_db(power, season.var(axis=1)),
    )


def stretches(rng):
    n, edges = 32768, np.linspace(0.04, 0.34, 11)
    result = alone(signal.chirp(np.arange(n), 0.04, n, 0.34) + rng.normal(0, 0.01, n))
    tenths = [result.band_power(low, low + 0.03) / 0.05 for low in edges[:-1]]
    yield "Worst error in the power of any tenth of a sweep's band (dB)", worst_db(tenths)
    X, burst = simulate(RED, 8, 8192, rng), 30 * np.sin(1.5 * np.arange(400)) * np.hanning(400)
    for x, at in zip(X, np.linspace(150, 7650, 8, dtype=int), strict=True):
        x[at : at + 400] += burst
    power = alone(X).band_power(0.22, 0.26)
    yield (
        "Worst error in a burst's power, wherever it falls (dB)",
        worst_db(power * 8192 / (burst @ burst)),
    )


def loudness(rng, n=4096, rows=20):
    slow = simulate(lambda f: np.exp(-((150 * f) ** 2)), rows, n, rng)
    bump = np.exp(-0.5 * ((np.arange(n) - rng.uniform(400, n - 400, (rows, 1))) / 50) ** 2)
    for kind, gain in {
        "noise whose loudness drifts": np.exp(0.6 * slow / slow.std()),
        "noise with one burst": 1 + 9 * bump,
    }.items():
        gain /= np.sqrt(np.mean(gain**2, axis=1, keepdims=True))
        errors, coverage = [], []
        for name in ("sleep EEG", "pole and zero", "red"):
            result = alone(X := simulate(SPECTRA[name], rows, n, rng) * gain)
            truth = 2 * SPECTRA[name](result.freqs)
            errors.append((X, truth, squared_db_error(result.psd[:, 3:-1], truth[3:-1])))
            coverage.append(covered(result.interval(), truth))
        yield (
            f"Squared error in dB over the best tuned peer's, for {kind}",
            np.mean([each / _oracle(X, truth) for X, truth, each in errors]),
        )
        yield f"Coverage of the 95 % interval, for {kind} (%)", np.mean(coverage)


_ORACLES = {}


def _oracle(X, truth):
    """The signals are the same in every run, so this is only worked out once."""
    if (key := X[0].tobytes()) not in _ORACLES:
        _ORACLES[key] = min(
            squared_db_error(psd[:, 3:-1], truth[3:-1]) for psd in oracle_settings(X)
        )
    return _ORACLES[key]


def epochs(rng):
    X = rng.standard_normal((50, 60, 128)) * np.exp(0.3 * rng.standard_normal((50, 60, 1)))
    bounds = alone(X, average=True).band_power_interval(0.1, 0.35)
    yield (
        "Coverage of a band's interval, for epochs of unequal power (%)",
        covered(bounds, np.exp(0.18) / 2),
    )
    band, result = np.linspace(0.05, 0.08, 999), alone(simulate(EEG, 400, 128, rng))
    truth = np.trapezoid(2 * EEG(band), band)
    yield (
        "Coverage of a band's interval, for a rhythm in 128 samples (%)",
        covered(result.band_power_interval(0.05, 0.08), truth),
    )
    X = simulate(lambda f: RED(f) + 300 / (1 + (256 * f - 20) ** 2), 800, 256, rng)
    yield (
        "Averages of epochs whose rhythm is taken for a tone (%)",
        with_lines(alone(X.reshape(20, 40, -1), average=True)),
    )


def gaps(rng, n=8192):
    X = signal.sosfiltfilt(signal.butter(4, 0.2, output="sos"), simulate(RED, 3, n, rng))
    whole = alone(X)
    for count, length in ((1, 500), (20, 8), (60, 40), (200, 1)):
        holed = X.copy()
        for at in rng.integers(100, n - 600, count):
            holed[:, at : at + length] = np.nan
        freqs, psd = alone(holed)
        yield (
            f"Change in a filter's pass band from {count} gap(s) of {length} sample(s) (dB)",
            rms_db(psd[:, freqs < 0.2], whole.psd[:, freqs < 0.2]),
        )


def lines(rng):
    X = 3 * tones(np.full(200, 1 / 12), 48, rng) + rng.standard_normal((200, 48))
    yield "Tones of only four cycles that are listed (%)", with_lines(alone(X))
    X = 0.28 * tones(rng.uniform(0.1, 0.4, 200), 1024, rng) + rng.standard_normal((200, 1024))
    yield "Tones 13 dB over a bin's noise that are listed (%)", with_lines(alone(X))
    counts, powers = [], []
    for n, size, wander in ((8000, 30, 1), (30000, 1, 3), (100000, 1, 1), (100000, 10, 20)):
        drift = signal.lfilter([1], [1, -0.9998], rng.standard_normal(n))
        phase = 2 * np.pi * np.cumsum(0.17 + 3e-5 * wander * drift / drift.std())
        found = alone(size * np.cos(phase) + rng.standard_normal(n)).lines
        counts.append(len(found))
        powers.append(found.power.sum() / (size**2 / 2) + 1e-3)
    swell = np.exp(simulate(lambda f: 3000 * np.exp(-((1e4 * f) ** 2)), 1, 10**5, rng)[0])
    found = alone(swell * np.cos(1.1 * np.arange(10**5)) + rng.standard_normal(10**5)).lines
    counts.append(len(found))
    powers.append(found.power.sum() / np.mean(swell**2 / 2) + 1e-3)
    yield "Lines listed for one wandering tone", np.mean(counts)
    yield "Worst error in a wandering tone's power (dB)", worst_db(powers)
    time = np.arange(2048)
    bends = rng.uniform(-1, 1, (40, 1)) * (time / 1024 - 1) ** 2
    found = alone(5 * np.cos(1.2 * time + bends) + rng.standard_normal(bends.shape)).lines
    yield (
        "Tones that drift by under a bin and are split or lost (%)",
        100 * np.mean(np.bincount(found.signal, minlength=40) != 1),
    )
    orders, n = np.arange(1, 400), 16384
    comb = np.exp(rng.uniform(-2, 3, 399)) @ tones(0.001213 * orders, n, rng)
    found = alone(comb + rng.standard_normal(n)).lines
    yield "Harmonics of unequal strength that are listed (%)", 100 * len(found) / 399
    for name, density, n in (
        ("a filter's edge", lambda f: np.where(f < 0.2, 1, 1e-3), 1024),
        ("a ripple", lambda f: 1.01 + np.cos(120 * f), 256),
        ("resonances", SPECTRA["two resonances"], 256),
    ):
        yield (
            f"Signals given a false tone, for a spectrum with {name} (%)",
            with_lines(alone(simulate(density, 300, n, rng))),
        )


def crowded_tones(rng, n=4096, rows=12):
    """Gears and bearings. A tone's height is over the noise in one bin."""

    def records(bins, decibels):
        amplitudes = np.sqrt(4 * 10 ** (decibels / 10) / n)
        waves = [amplitudes @ tones(bins / n, n, rng) for _ in range(rows)]
        return waves + rng.standard_normal((rows, n))

    def listed(found, bins):
        return 100 * np.sum(np.abs(found.frequency[:, None] * n - bins) < 0.5) / rows / len(bins)

    orders = np.arange(-5, 6)
    bins = 800.4 + 3.1 * orders
    found = alone(records(bins, 30 - 4.4 * np.abs(orders))).lines
    yield (
        "Sidebands of 21 to 30 dB that are listed, three bins apart (%)",
        listed(found, bins[np.abs(orders) < 3]),
    )
    for name, bins, decibels in (
        ("tones of 12 dB at uneven steps", 600 + rng.uniform(7, 13, 60).cumsum(), 12),
        ("harmonics of 8 dB", 10.2 * np.arange(60, 120), 8),
    ):
        X = records(bins, np.full(60, decibels))
        tops, gaps = (np.rint(each).astype(int) for each in (bins, (bins[1:] + bins[:-1]) / 2))
        ours, hann = (
            psd[:, tops].mean() / psd[:, gaps].mean()
            for _, psd in (alone(X), signal.periodogram(X, window="hann"))
        )
        yield f"Contrast lost to Hann's periodogram, for sixty {name} (dB)", worst_db(hann / ours)


def robust(rng, n=4096):
    X, time = simulate(EEG, 10, n, rng), np.arange(n)
    near, truth = np.abs(time - n * rng.random((3, 10, 1))), 2 * EEG(fft.rfftfreq(n))
    clean = squared_db_error(alone(X).psd, truth)
    artefacts = {
        "no artefact": 0,
        "spikes": 20 * (rng.random(X.shape) < 0.003),
        "muscle": 3 * (near < 60).any(axis=0) * rng.standard_normal(X.shape),
        "blinks": 15 * np.exp(-0.5 * (near / 10) ** 2).sum(axis=0),
    }
    for name, artefact in artefacts.items():
        psd = alone(X + X.std() * artefact, robust=True).psd
        yield (
            f"Error of `robust` with {name}, over that on the clean record",
            squared_db_error(psd, truth) / clean,
        )
    hum = 20 * tones([0.39], n, rng)
    psd = alone(X + X.std() * (artefacts["blinks"] + hum), robust=True).background
    yield (
        "Error of `robust` with blinks and hum, over that on the clean record",
        squared_db_error(psd, truth) / clean,
    )
    slow = simulate(lambda f: np.exp(-((600 * f) ** 2)), 10, n, rng)
    waxing = X * np.exp(0.4 * slow / slow.std())
    kept = alone(waxing, robust=True).band_power(0, 1) / waxing.var(axis=1)
    yield (
        "Power that `robust` takes from clean noise whose loudness drifts (dB)",
        worst_db(kept.mean()),
    )


def measure():
    cases = parts, stretches, loudness, epochs, gaps, lines, crowded_tones, robust
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skp.exceptions.ModelMismatchWarning)
        return {name: value for case in cases for name, value in case(np.random.default_rng(0))}


if __name__ == "__main__":
    print_table(["Figure", "Value"], [(name, f"{value:.3g}") for name, value in measure().items()])
