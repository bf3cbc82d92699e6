"""Bands of frequency: checking those that users give, and choosing the default."""

from collections.abc import Sequence

import numpy as np

from tiadc._errors import TiadcError
from tiadc._types import Bands
from tiadc._units import format_frequency, parse_band

BandLike = Sequence[float] | Sequence[Sequence[float]] | Sequence[str] | str
"""`(lo, hi)` or `"LO:HI"`, or a list of either."""

HIGHEST_FREQUENCY = 500.0  # Cycles per sample: Nyquist zone 1000.
_GUARD = 0.05


def as_bands(band: BandLike, sample_rate: float | None) -> Bands:
    """Return sorted, disjoint bands in cycles per sample, from bands in Hz where there is a rate."""
    try:
        listed = [band] if isinstance(band, str) else band
        edges = np.atleast_2d(
            np.array([parse_band(each) if isinstance(each, str) else each for each in listed], float)
        )
    except (TypeError, ValueError):
        edges = np.zeros((0, 0))
    if edges.shape[1:] != (2,) or not 1 <= len(edges) <= 64:
        raise TiadcError("Give the band as (low, high), or as a list of up to 64 such pairs.")
    merged: list[tuple[float, float]] = []
    for low, high in sorted(edges.tolist()):
        if not 0 <= low < high:
            raise TiadcError(
                f"The band {low:g} to {high:g} is not usable. Its edges must rise, from 0 or above."
            )
        low, high = low / (sample_rate or 1), in_cycles(high, sample_rate, "band edge")
        if merged and low <= merged[-1][1]:
            low, earlier_high = merged.pop()
            high = max(high, earlier_high)
        merged.append((low, high))
    return tuple(merged)


def in_cycles(frequency: float, sample_rate: float | None, name: str) -> float:
    """Convert to cycles per sample, catching frequencies that are plainly in the other unit."""
    cycles = frequency / (sample_rate or 1)
    if sample_rate is None and cycles > HIGHEST_FREQUENCY:
        raise TiadcError(
            f"The {name} {frequency:g} looks like Hz, but the sample rate is not known. "
            "Give sample_rate= (--sample-rate), or give frequencies in cycles per sample."
        )
    if not 1e-8 < cycles <= HIGHEST_FREQUENCY:
        raise TiadcError(
            f"The {name} {frequency:g} is {cycles:g} times the sample rate. "
            "Where the rate is known, frequencies are in Hz; check both."
        )
    return cycles


def default_band(zone: int, tones: Sequence[float] = ()) -> tuple[float, float]:
    """Return a Nyquist zone less a guard at each edge that is not DC, widened to hold the tones."""
    low, high = (zone - 1) / 2 + (_GUARD if zone > 1 else 0), zone / 2 - _GUARD
    return min([low, *tones]), max([high, *tones])


def format_bands(bands: Bands, sample_rate: float | None) -> str:
    """Write bands that are in cycles per sample for people."""
    return ", ".join(
        f"{format_frequency(lo, sample_rate, 4)} to {format_frequency(hi, sample_rate, 4)}"
        for lo, hi in bands
    )
