"""What `calibrate(distortion=True)` gains, and that it does no harm: python benchmarks/distortion.py [converters]

K = 4, 12 bits and 65,536 samples. The converter and the spectrum here share no code with tiadc. Each calibration
is fitted to tones from generators with harmonics at -50 dBc, and judged on pure tones at other frequencies.
The exit code is 1 if a target is missed.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np

import tiadc

COUNT, BRANCHES, FULL_SCALE = 65536, 4, 2048
JUDGED_CYCLES = (3001, 13007, 21011, 28001)
PAIR = [(0.2113, 0.2731)]
THREE_PAIRS = [(0.0713, 0.1031), (0.2113, 0.2431), (0.3877, 0.4213)]


@dataclass
class Converter:
    """Branch k reads gain·(x + a₃·x³ + a₅·x⁵ + b₂·x·x′ + b₃·x²·x′) + offset, at its own instants."""

    seed: int
    static: float
    rising: float = 0.0

    def __post_init__(self) -> None:
        self.random = random = np.random.default_rng(self.seed)
        self.offsets, self.gains, self.skews = random.normal([[0], [1], [0]], [[3], [0.005], [0.005]], (3, 4))
        sizes = [[-0.0025 * self.static], [-0.001 * self.static], [6e-4 * self.rising], [2e-3 * self.rising]]
        self.terms = sizes * random.normal(1, 0.3, (4, BRANCHES))

    def capture(self, tones, harmonics=0.0, count=COUNT):
        branch = np.arange(count) % BRANCHES
        times = np.arange(count) + self.skews[branch]
        x, slope = np.zeros((2, count))
        for tone in tones:
            for order, size in ((1, 1), (2, harmonics), (3, harmonics)):
                angles = 2 * np.pi * order * tone * times + self.random.uniform(0, 2 * np.pi)
                x += 0.9 / len(tones) * size * np.cos(angles)
                slope -= 0.9 / len(tones) * size * 2 * np.pi * order * tone * np.sin(angles)
        a3, a5, b2, b3 = self.terms[:, branch]
        bent = x + a3 * x**3 + a5 * x**5 + b2 * x * slope + b3 * x**2 * slope
        noise = self.random.normal(0, 0.4, count)
        return np.round(FULL_SCALE * self.gains[branch] * bent + self.offsets[branch] + noise).astype(
            np.int16
        )


def sfdr(samples, cycles):
    lines = abs(np.fft.rfft(samples[512 : 512 + COUNT].astype(float))) ** 2
    lines[-1] /= 2
    return 10 * np.log10(lines[cycles] / np.delete(lines, [0, cycles]).max())


def without_and_with(converter, signals):
    """Return the SFDR of each judged tone (column), without the option and with it (rows)."""
    impurity = 10 ** (-50 / 20)
    captures = [converter.capture(tones, impurity) for tones in signals]
    calibrations = tiadc.calibrate(captures, BRANCHES), tiadc.calibrate(captures, BRANCHES, distortion=True)
    judged = {cycles: converter.capture([cycles / COUNT], count=COUNT + 1024) for cycles in JUDGED_CYCLES}
    return [
        [sfdr(each.correct(samples, first_branch=0), cycles) for cycles, samples in judged.items()]
        for each in calibrations
    ]


# The name, the sizes of the distortion, the signals, and the target: the least SFDR and the least gain.
CASES = [
    ("Cubic and quintic, one pair", (1, 0), PAIR, 92, 0),
    ("Rising with frequency, three pairs", (1, 1), THREE_PAIRS, 0, 15),
    ("No distortion, one pair", (0, 0), PAIR, 0, -1),
    ("No distortion, one tone", (0, 0), [(0.3719,)], 0, -1),
    ("Cubic and quintic, one tone", (1, 0), [(0.3719,)], 0, -1),
]


def main(converters):
    warnings.simplefilter("ignore")
    missed = False
    print("| Case | SFDR without, dBc | SFDR with, dBc | Gain, dB | Target |\n|---|---|---|---|---|")
    for name, sizes, signals, least, least_gain in CASES:
        figures = np.array([without_and_with(Converter(seed, *sizes), signals) for seed in range(converters)])
        without, with_curves = figures[:, 0], figures[:, 1]
        gains = with_curves - without
        met = with_curves.min() >= least and gains.min() >= least_gain
        missed |= not met
        ranges = (f"{each.min():.1f} to {each.max():.1f}" for each in (without, with_curves, gains))
        print(f"| {name} | {' | '.join(ranges)} | {'met' if met else 'MISSED'} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 10))
