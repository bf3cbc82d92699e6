"""A converter with known mismatches, and what a calibration leaves of them."""

from dataclasses import dataclass

import numpy as np

from _campaign.signals import TAU

_PROBE_SAMPLES, _PROBE_MARGIN = 2048, 1100  # The margin is over half of the longest filter.


@dataclass(frozen=True)
class Converter:
    bits: int
    noise: float
    offsets: np.ndarray
    gains: np.ndarray
    skews: np.ndarray
    memory: float = 0.0  # The share of each sample that stays in the next one.

    @classmethod
    def draw(cls, random, counts):
        """A quarter are trees, in which a first stage shares its errors among the branches behind it."""
        branches, bits = int(random.choice(counts)), int(random.choice([6, 8, 8, 10, 12, 12, 14, 16]))
        patterns = random.normal(size=(3, branches))
        if branches % 4 == 0 and branches > 4 and random.random() < 0.25:
            patterns = 0.3 * patterns + np.tile(random.normal(size=(3, 4)), branches // 4)
        sizes = 10 ** random.uniform([-3.7, -3.3, -3.3], [-2.5, -1.8, -1.7]) * [2**bits, 1, 1]
        offsets, gains, skews = (patterns - patterns.mean(axis=1, keepdims=True)) * sizes[:, None]
        return cls(bits, 10 ** random.uniform(-0.5, 0.3) * (1 + (bits > 12)), offsets, 1 + gains, skews)

    @property
    def branches(self):
        return len(self.gains)

    @property
    def peak(self):
        return 2 ** (self.bits - 1)

    def analog(self, signal, count, first=0, late=0.0):
        """Return the samples before noise and rounding. `late` is added to their instants."""
        n = np.arange(count)
        k = (n + first) % self.branches
        held = signal(n + self.skews[k] + late)
        held[1:] += self.memory * held[:-1]
        return self.gains[k] * held + self.offsets[k]

    def digitise(self, random, values):
        codes = np.rint(values + random.normal(0, self.noise, len(values)))
        return np.clip(codes, -self.peak, self.peak - 1).astype(np.int16)

    def seen_at(self, frequency):
        """Return the gains and skews that a tone meets. Memory mixes in a little of the branch before."""
        turns = np.exp(1j * TAU * frequency * self.skews)
        phasors = self.gains * (turns + self.memory * np.exp(-1j * TAU * frequency) * np.roll(turns, 1))
        skews = np.angle(phasors) / (TAU * frequency)
        return abs(phasors) / abs(phasors).mean(), skews - skews.mean()

    def spurs_dbc(self, calibrations, frequency):
        """Return the worst spur of a large, noiseless tone after each calibration. None is no correction."""
        count = self.branches * -(-_PROBE_SAMPLES // self.branches)
        cycles = round(frequency * count)
        cycles += 2 * cycles * self.branches % count == 0  # Keep the images off the tone's own mirror.
        samples = self.analog(
            lambda t: 0.9 * self.peak * np.cos(TAU * cycles / count * t), count + 2 * _PROBE_MARGIN
        )
        found, at = [], min(cycles % count, -cycles % count)
        for calibration in calibrations:
            clean = samples if calibration is None else calibration.correct(samples, first_branch=0)
            lines = abs(np.fft.rfft(clean[_PROBE_MARGIN:-_PROBE_MARGIN]))
            found.append(20 * np.log10(np.delete(lines, [0, at]).max() / lines[at] + 1e-15))
        return found
