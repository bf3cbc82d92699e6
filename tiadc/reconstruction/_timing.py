"""Random timing error, and what the noise floor that it leaves says of the signal."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import Floats, TiadcError, as_samples, require_finite

_LEAKED_BINS = 16
_WINDOW_SPREAD = 2.63  # How many bins of a sin⁴ window's periodogram make one independent one.


@dataclass(frozen=True)
class Jitter:
    """Independent timing errors of zero mean: the paper's ξₙ.

    Attributes:
        rms: In sample periods.
        shape: Their distribution.
    """

    rms: float
    shape: Literal["gaussian", "uniform"] = "gaussian"

    def __post_init__(self) -> None:
        if not 0 <= self.rms <= 2:
            raise TiadcError(f"The jitter is {self.rms!r}. Give its rms in sample periods, from 0 to 2.")
        if self.shape not in ("gaussian", "uniform"):
            raise TiadcError(f'The shape is {self.shape!r}. Give "gaussian" or "uniform".')

    @classmethod
    def uniform(cls, peak: float) -> "Jitter":
        """Return jitter that is even from −peak to peak: the paper's Δ."""
        return cls(peak / math.sqrt(3), "uniform")

    def characteristic(self, frequencies: ArrayLike) -> Floats:
        """Return Φ: how much of a tone's amplitude stays in the tone, by frequency in cycles per sample."""
        cycles = self.rms * np.asarray(frequencies, dtype=float)
        if self.shape == "uniform":
            return np.asarray(np.sinc(2 * math.sqrt(3) * cycles))
        return np.asarray(np.exp(-2 * (np.pi * cycles) ** 2))

    def _quadrature(self, count: int) -> tuple[Floats, Floats]:
        """Return errors, and weights that average any polynomial of degree below 2·count exactly."""
        if self.shape == "uniform":
            nodes, weights = np.polynomial.legendre.leggauss(count)
            return nodes * self.rms * math.sqrt(3), weights / 2
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return nodes * self.rms, weights / weights.sum()


@dataclass(frozen=True, kw_only=True)
class Undersampling:
    """What `detect_undersampling` found. Powers are in the samples' unit, squared.

    Attributes:
        undersampled: Whether the floor is higher than a signal within the band can explain.
        floor: The white noise that was measured.
        expected_floor: What the jitter makes of the spectrum that was seen, if nothing has aliased.
        frequency: The frequency of a tone that would leave this floor, in cycles per sample: the true one
            if the signal is a tone. None if the floor is too low or too high to tell.
        warnings: Reasons to doubt the result.
    """

    undersampled: bool
    floor: float
    expected_floor: float
    frequency: float | None
    warnings: tuple[str, ...]


def detect_undersampling(
    samples: ArrayLike, jitter: Jitter, *, highest: float = 0.45, noise_rms: float = 0.0
) -> Undersampling:
    """Tell from the noise floor whether a jittered record has aliased: equations (15) to (17).

    Jitter turns more of a fast signal into noise than of a slow one, whatever frequency it appears at.
    A floor within 10 % and four standard errors of the expected one passes.

    Args:
        samples: At least 1,024, with the converter's mismatches corrected.
        jitter: The clock's, which must be known.
        highest: The signal is supposed to lie below this, in cycles per sample. The floor is read above it.
        noise_rms: Additive noise.
    """
    values = as_samples(samples)
    require_finite(values)
    count = len(values)
    if not 0 < highest < 0.5 or not 0 <= noise_rms < math.inf:
        raise TiadcError("Give highest between 0 and 0.5 cycles per sample, and noise_rms of 0 or more.")
    edge = math.ceil(highest * count) + _LEAKED_BINS
    if count < 1024 or count // 2 - edge < 32:
        raise TiadcError(
            "Too few bins lie above the band to read the floor. Use more samples, or lower highest."
        )
    frequencies = np.fft.rfftfreq(count)
    coherent = jitter.characteristic(frequencies[:edge]) ** 2
    if not 0.01 < coherent.min() < 1:
        raise TiadcError("The test needs some jitter, yet little enough to leave the top of the band a tone.")
    window = np.sin(np.pi * np.arange(count) / count) ** 4
    centred = values - np.average(values, weights=window)
    density = abs(np.fft.rfft(centred * window)) ** 2 / np.sum(window**2)
    floor, spread = float(density[edge:].mean()), math.sqrt(_WINDOW_SPREAD / len(density[edge:]))
    scattered = 2 * (1 / coherent - 1) / count
    expected = max(float((density[:edge] - floor) @ scattered), 0) + noise_rms**2
    allowed = 0.1 * expected + 4 * spread * expected * (1 + float(scattered.sum()))
    warnings: tuple[str, ...] = ()
    if floor < expected - allowed:
        warnings = (
            "The floor is lower than this jitter and noise allow. Check both: the test rests on them.",
        )
    power = float(np.average(centred**2, weights=window**2)) - noise_rms**2
    clear = floor * (1 - 4 * spread) > noise_rms**2 and power > 0
    return Undersampling(
        undersampled=floor > expected + allowed,
        floor=floor,
        expected_floor=expected,
        frequency=_frequency_losing((floor - noise_rms**2) / power, jitter) if clear else None,
        warnings=warnings,
    )


def _frequency_losing(share: float, jitter: Jitter) -> float | None:
    """Invert 1 − Φ² where it still rises steadily."""
    frequencies = np.linspace(0, 0.25 / jitter.rms, 2000)
    losses = 1 - jitter.characteristic(frequencies) ** 2
    return float(np.interp(math.sqrt(share), np.sqrt(losses), frequencies)) if share < losses[-1] else None
