"""The transient model against the best exponential line broadening, chosen knowing the truth.

python benchmarks/apodization.py
"""

import numpy as np
from common import print_table

import skperiodogram as skp

TIME, TRIALS = np.arange(2048), 20
# Number of lines, power of time in their decay, decay time, and initial signal-to-noise ratio.
CASES = {
    "One Lorentzian line": (1, 1, 150, 4),
    "Twenty Lorentzian lines": (20, 1, 250, 10),
    "Ten Gaussian lines": (10, 2, 300, 5),
    "Five faint, slow lines": (5, 1, 1000, 1),
}


def error_ratio(count, shape, decay, snr, rng):
    freqs, phases = rng.uniform(-0.5, 0.5, (2, TRIALS, count, 1))
    times = decay * rng.uniform(0.6, 1.4, (TRIALS, count, 1))
    lines = np.exp(2j * np.pi * (freqs * TIME + phases) - (TIME / times) ** shape)
    clean = snr * lines.sum(axis=1) / np.sqrt(count)
    X = clean + rng.normal(scale=0.5**0.5, size=(*clean.shape, 2)).view(complex)[..., 0]
    ours = skp.WindowSelectionCV(model="transient", tune="per_signal").fit(X).denoise(X)
    broadened = (X * np.exp(-TIME / time) for time in np.geomspace(10, 1e5, 200))
    return (
        np.linalg.norm(ours - clean) ** 2
        / min(np.linalg.norm(each - clean) for each in broadened) ** 2
    )


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = [[name, f"{error_ratio(*case, rng):.2f}"] for name, case in CASES.items()]
    print_table(["Signal", "Squared error / oracle's"], rows)
