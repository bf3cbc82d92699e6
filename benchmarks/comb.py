"""A sweep from one capture, and `fit`: the figures in docs/calibrating.md.

    python benchmarks/comb.py [converters for each row]

The signals are summed here from their Fourier series, at each branch's true instants and through its own pole.
They share no code with the simulator. Each calibration is judged on tones that it has not seen.
"""

import sys
from collections import Counter

import numpy as np

import tiadc

COUNT, TAU = 65536, 2 * np.pi
CHECKED, CYCLES = 8192, (163, 1021, 2203, 3001, 3683)  # Coherent tones from 0.02 to 0.45 fs.


class Converter:
    """12 bits, with a pole near 0.8 fs that differs by 3 % rms among the branches."""

    def __init__(self, rng, branches, jitter=0.0):
        self.rng, self.branches, self.jitter = rng, branches, jitter
        self.offsets, self.gains, self.skews, self.poles = rng.normal(
            [[0], [1], [0], [0.8]], [[3], [0.003], [0.003], [0.024]], (4, branches)
        )

    def response(self, frequencies):
        delayed = self.gains[:, None] * np.exp(1j * TAU * np.outer(self.skews, frequencies))
        return delayed / (1 + 1j * frequencies / self.poles[:, None])

    def waveform(self, frequencies, phasors, count):
        seen = phasors * self.response(frequencies)
        row = 32 * self.branches
        within = np.exp(1j * TAU * np.outer(frequencies, np.arange(row))) * np.tile(seen.T, 32)
        return (np.exp(1j * TAU * np.outer(np.arange(0, count, row), frequencies)) @ within).real.ravel()[
            :count
        ]

    def capture(self, frequencies, phasors):
        clean = self.waveform(frequencies, phasors, COUNT)
        slope = self.waveform(frequencies, 1j * TAU * frequencies * phasors, COUNT) if self.jitter else 0
        scale = 1800 / abs(clean).max()
        noisy = scale * (clean + slope * self.rng.normal(0, self.jitter, COUNT)) + self.rng.normal(
            0, 0.5, COUNT
        )
        return np.rint(noisy + np.resize(self.offsets, COUNT))

    def worst_spur(self, calibration):
        worst, spurs = -np.inf, np.arange(1, self.branches) * CHECKED // self.branches
        for cycles in CYCLES:
            tone = self.waveform(np.array([cycles / CHECKED]), 1800, CHECKED + 1024)
            corrected = calibration.correct(tone + np.resize(self.offsets, len(tone)), first_branch=0)
            lines = abs(np.fft.fft(corrected[512:-512]))
            worst = max(worst, lines[np.append(spurs, cycles + spurs) % CHECKED].max() / lines[cycles])
        return 20 * np.log10(worst)


def square(rng, frequency=None, duty=0.5, edge=0.35, poles=False):
    frequency = frequency or rng.uniform(0.0130, 0.0150)
    orders = np.arange(1, 1000 if poles else int(5 * edge / frequency))
    ratios = orders * frequency / edge
    edges = 1 / (1 + 1j * ratios) if poles else 2 ** (-(ratios**2) / 2)
    return orders * frequency, np.sinc(orders * duty) * edges * np.exp(1j * orders * rng.uniform(0, TAU))


def comb(rng):
    orders = np.arange(1, 41)
    return orders * rng.uniform(0.013, 0.015), rng.uniform(0.7, 1, 40) * np.exp(1j * rng.uniform(0, TAU, 40))


def tones(rng):
    return np.linspace(0.03, 0.44, 6) + rng.uniform(-0.01, 0.01, 6), np.exp(1j * rng.uniform(0, TAU, 6))


ROWS = {
    "Square wave": (square, 4, 0),
    "K = 2": (square, 2, 0),
    "K = 8": (square, 8, 0),
    "K = 16": (square, 16, 0),
    "Duty 10 to 49 %": (lambda rng: square(rng, duty=rng.uniform(0.1, 0.49)), 4, 0),
    "Edges of 0.2 fs": (lambda rng: square(rng, edge=0.2), 4, 0),
    "Edges of 0.1 fs": (lambda rng: square(rng, edge=0.1), 4, 0),
    "Edges of 1.5 fs": (lambda rng: square(rng, duty=0.45, edge=1.5), 4, 0),
    "Edges of one pole": (lambda rng: square(rng, duty=0.47, poles=True), 4, 0),
    "Jitter of 0.003": (square, 4, 0.003),
    "At exactly 0.014 fs": (lambda rng: square(rng, 0.014), 4, 0),
    "The same, duty 40 %": (lambda rng: square(rng, 0.014, 0.4), 4, 0),
    "At exactly 0.01 fs": (lambda rng: square(rng, 0.01), 4, 0),
    "A comb of 40 lines": (comb, 4, 0),
    "Six unrelated tones": (tones, 4, 0),
}


def sweeps(converters):
    for name, (signal, branches, jitter) in ROWS.items():
        spurs, excess, remarks = [], [], Counter()
        for seed in range(converters):
            rng = np.random.default_rng([seed, len(name)])
            converter = Converter(rng, branches, jitter)
            try:
                calibration = tiadc.calibrate(converter.capture(*signal(rng)), branches)
            except tiadc.TiadcError as error:
                remarks[error.code] += 1
                continue
            spurs.append(converter.worst_spur(calibration))
            excess.append(spurs[-1] - calibration.predicted_spur_dbc(np.divide(CYCLES, CHECKED)).max())
            remarks.update({calibration.method, *(each.code for each in calibration.warnings)})
        print(
            f"{name}: median {np.median(spurs):.0f}, worst {max(spurs, default=np.nan):.0f} dBc; over the prediction"
            f" by {np.median(excess):.0f}, at most {max(excess, default=np.nan):.0f} dB; {dict(remarks)}"
        )


def gains_alone(converters, count=2**20, branches=8):
    """Blind, on noise below 0.12 fs. So low a signal is delayed well enough by its slope."""
    frequencies = np.fft.rfftfreq(count)
    for level, skew in ((400, 0), (400, 0.003), (25, 0), (25, 0.003)):
        errors = {None: [], "gain": []}
        for seed in range(converters):
            rng = np.random.default_rng(seed)
            lines = rng.normal(size=(len(frequencies), 2)) @ [1, 1j] * (frequencies < 0.12)
            signal, slope = np.fft.irfft([lines, 1j * TAU * frequencies * lines])
            gains, skews = rng.normal([[1], [0]], [[0.005], [skew]], (2, branches))
            clean = (signal.reshape(-1, branches) + skews * slope.reshape(-1, branches)) * gains
            samples = np.rint(clean.ravel() * level / signal.std() + rng.normal(0, 0.5, count))
            for fit, found in errors.items():
                fitted = tiadc.calibrate(samples, branches, blind=True, fit=fit)
                found.append(abs(fitted.gains - gains / gains.mean()).max())
        print(
            f"Noise of {level} codes rms, skews of {skew}: the worst gain is off by {np.median(errors[None]):.1e},"
            f" and with fit='gain' by {np.median(errors['gain']):.1e} (at most {max(errors['gain']):.1e})"
        )


if __name__ == "__main__":
    each_row = int(sys.argv[1]) if sys.argv[1:] else 20
    sweeps(each_row)
    gains_alone(max(each_row // 4, 1))
