"""Test signals, known at any instant. Frequencies are in cycles per sample; full scale is ±1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from tiadc._core import Complexes, Floats, Integers
from tiadc_simulator._errors import SimulationError


class Signal(Protocol):
    """An analogue waveform."""

    def at(self, indices: Integers, delay: Floats | float = 0.0, corner: float = math.inf) -> Floats:
        """Return the values at the instants `indices + delay`, behind a first-order low-pass at `corner`."""


def _low_pass(frequencies: Floats, corner: float) -> Complexes:
    return np.asarray(1 / (1 + 1j * frequencies / corner), dtype=np.complex128)


@dataclass(frozen=True)
class Tone:
    """`amplitude · cos(2π · frequency · t + phase)`."""

    frequency: float
    amplitude: float = 0.9
    phase: float = 0.0

    def at(self, indices: Integers, delay: Floats | float = 0.0, corner: float = math.inf) -> Floats:
        """See `Signal.at`."""
        response = _low_pass(np.array(self.frequency), corner)
        cycles = (self.frequency * indices) % 1 + self.frequency * delay
        angles = 2 * np.pi * cycles + self.phase + np.angle(response)
        return np.asarray(self.amplitude * abs(response) * np.cos(angles))


@dataclass(frozen=True)
class Multitone:
    """The sum of tones, or of any other signals."""

    parts: Sequence[Signal]

    def at(self, indices: Integers, delay: Floats | float = 0.0, corner: float = math.inf) -> Floats:
        """See `Signal.at`."""
        return sum((part.at(indices, delay, corner) for part in self.parts), np.zeros(len(indices)))


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, flat within `bands` and absent elsewhere. It repeats after `period` samples."""

    bands: Sequence[tuple[float, float]] = ((0.0, 0.45),)
    rms: float = 0.2
    seed: int = 0
    period: int = 2**18

    @cached_property
    def _lines(self) -> tuple[Integers, Complexes]:
        spans = [np.arange(int(lo * self.period) + 1, int(hi * self.period) + 1) for lo, hi in self.bands]
        bins = np.unique(np.concatenate(spans))
        if not bins.size:
            raise SimulationError(f"The noise bands {self.bands} are empty. Give each as (low, high).")
        amplitudes = np.random.default_rng(self.seed).normal(size=(bins.size, 2)) @ np.array([1, 1j])
        return bins, amplitudes * self.rms / np.sqrt(np.sum(abs(amplitudes) ** 2) / 2)

    def at(self, indices: Integers, delay: Floats | float = 0.0, corner: float = math.inf) -> Floats:
        """See `Signal.at`. The mean delay is a phase ramp; the rest is a Taylor series, summed to 1e-12."""
        if not len(indices):
            return np.zeros(0)
        bins, amplitudes = self._lines
        radians = 2 * np.pi * bins / self.period
        centre = float(np.mean(delay))
        wobble = np.asarray(delay) - centre
        # Evenly spaced instants need only one short transform of the folded spectrum.
        start = int(indices[0]) % self.period
        steps = indices - indices[0]
        stride = math.gcd(int(np.gcd.reduce(steps)), self.period)
        length = self.period // stride
        term = amplitudes * _low_pass(bins / self.period, corner) * np.exp(1j * radians * (start + centre))
        values = np.zeros(len(indices))
        reach, order = float(radians[-1] * np.max(abs(wobble))), 0
        while reach**order / math.factorial(order) > 1e-12:
            folded = np.bincount(bins % length, term.real, length) + 1j * np.bincount(
                bins % length, term.imag, length
            )
            values += np.fft.ifft(folded, norm="forward").real[steps // stride % length] * wobble**order
            order += 1
            term = term * 1j * radians / order
        return values
