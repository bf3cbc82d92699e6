"""Which tones a run fits, and which it verifies on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np

from tiadc._core import Band, TiadcError, format_quantity, good_tone
from tiadc.bench._file import BenchFile

_DEFAULT_BAND = (0.0, 0.45)
# Below this, balun and coupling capacitors roll off, and images sit too near the offset spurs to tell apart.
_LOWEST_TONE = 0.015
# A tone that suits this count suits its divisors too, which are the counts that converters have.
_ANY_BRANCHES = 48
_FRESH_BINS = 4


@dataclass(frozen=True)
class TonePlan:
    """Frequencies in Hz."""

    calibration: list[float]
    verification: list[float]

    @property
    def trimming(self) -> float:
        """The calibration tone to trim at: high, where skew shows most, and yet inside the band."""
        return sorted(self.calibration)[math.ceil(2 * (len(self.calibration) - 1) / 3)]


def plan_tones(bench: BenchFile) -> TonePlan:
    """Spread tones over the band, and move each to the nearest that is coherent and clear of the spurs."""
    rate, wanted, checks = bench.device.sample_rate, bench.calibration.tones, bench.verification.tones
    bands = _bands(bench)
    if isinstance(wanted, int):
        wanted = _spread(bands, np.linspace(0, 1, wanted).tolist() if wanted > 1 else [0.7])
    calibration = list(dict.fromkeys(snap(bench, tone) for tone in wanted))
    near = _FRESH_BINS * rate / bench.samples

    def is_fitted(tone: float) -> bool:
        return any(abs(tone - fitted) < near for fitted in calibration)

    def fresh_tone(wanted: float) -> float:
        options = (
            snap(bench, wanted + step * near) for step in (0, -2, 2, -4, 4, 8) if wanted + step * near > 0
        )
        return next(filterfalse(is_fitted, options), None) or snap(bench, wanted)

    if isinstance(checks, int):
        verification = [fresh_tone(tone) for tone in _spread(bands, _between(len(calibration), checks))]
    else:
        verification = [snap(bench, tone) for tone in checks]
    for tone in filter(is_fitted, verification):
        raise TiadcError(
            f"The verification tone at {format_quantity(tone, 'Hz')} is also a calibration tone, so it would "
            "prove nothing. Choose another, or use fewer tones or more samples."
        )
    return TonePlan(calibration, list(dict.fromkeys(verification)))


def snap(bench: BenchFile, frequency: float) -> float:
    """Return the good tone nearest to `frequency`, in Hz."""
    rate = bench.device.sample_rate
    branches = bench.branches or (_ANY_BRANCHES if bench.samples >= 16384 else 8)
    return float(good_tone(frequency / rate, branches, bench.samples) * rate)


def _bands(bench: BenchFile) -> list[Band]:
    rate, tones = bench.device.sample_rate, bench.calibration.tones
    if bench.calibration.band:
        bands = bench.calibration.band
        if sum(high - low for low, high in bands) > rate / 2:
            raise TiadcError(
                f"calibration.band is wider than half the sample rate of {format_quantity(rate, 'S/s')}. "
                "Give it in Hz, within one Nyquist zone."
            )
    elif isinstance(tones, int):
        bands = [(_DEFAULT_BAND[0] * rate, _DEFAULT_BAND[1] * rate)]
    elif max(tones) - min(tones) > 0.01 * rate:
        return [(min(tones), max(tones))]
    else:
        zone = math.floor(2 * tones[0] / rate) / 2
        bands = [((zone + 0.05 if zone else 0) * rate, (zone + 0.45) * rate)]
    if bands[-1][1] < 16 * rate / bench.samples:
        raise TiadcError('calibration.band is too low to hold a tone. Give it in Hz, like [0, "2.2GHz"].')
    # Tones keep a little inside the edges, so that the move to a good tone does not widen the band.
    inner = [(max(low, min(_LOWEST_TONE * rate, high / 4)), high) for low, high in bands]
    return [(low + (high - low) / 200, high - (high - low) / 200) for low, high in inner]


def _between(fitted: int, count: int) -> list[float]:
    """Return places from 0 to 1, midway between fitted tones if there is room, and out to both ends."""
    gaps = fitted - 1
    if count > gaps:
        return [(index + 0.6) / count for index in range(count)]
    return [(round(gap) + 0.5) / gaps for gap in np.linspace(gaps - 1, 0, count)][::-1]


def _spread(bands: Sequence[Band], places: Sequence[float]) -> list[float]:
    """Map places from 0 to 1 onto the bands laid end to end."""
    ends = np.cumsum([high - low for low, high in bands])
    distances = [place * ends[-1] for place in places]
    homes = [min(int(np.searchsorted(ends, distance)), len(bands) - 1) for distance in distances]
    return [
        float(bands[home][1] - ends[home] + distance) for home, distance in zip(homes, distances, strict=True)
    ]
