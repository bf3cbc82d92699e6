"""One capture from a random converter: the job behind `tiadc simulate capture` and the service's route."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tiadc._core import BandLike, Capture, TiadcError, as_bands, in_cycles, parse_frequency
from tiadc_simulator._converter import Converter
from tiadc_simulator._rig import mismatches
from tiadc_simulator._signals import Multitone, Noise, Signal, Tone

_DEFAULT_TONE = 0.3719  # Cycles per sample: high, and at no simple ratio.


def simulate_capture(
    *,
    branches: int,
    samples: int,
    sample_rate: float | str | None,
    tone: Sequence[float | str] | float | str | None,
    band: BandLike | None,
    level_dbfs: float,
    seed: int,
    bandwidth: float | str | None,
    drift: float,
    first_branch: int,
    **settings: Any,
) -> tuple[Capture, dict[str, list[float]]]:
    """Return the capture and the true mismatches. `settings` go to `Converter.random`."""
    if not math.isfinite(level_dbfs):
        raise TiadcError("The level is not a number. Give it in dBFS, such as -1.")
    rate = None if sample_rate is None else parse_frequency(sample_rate)
    listed = [tone] if isinstance(tone, str | float | int) else tone or []
    bands = as_bands(band, rate) if band else ()
    tones = [in_cycles(parse_frequency(each), rate, "tone") for each in listed] or (
        [] if bands else [_DEFAULT_TONE]
    )
    share = 10 ** (level_dbfs / 20) / (len(tones) + bool(bands))
    parts: list[Signal] = [
        Tone(frequency, share, phase=1.0 + index**2) for index, frequency in enumerate(tones)
    ]
    if bands:
        # Gaussian noise has no peak; five times its rms is passed once in two million samples.
        period = min(max(1 << (samples - 1).bit_length(), 2**16), 2**22)
        parts.append(Noise(bands, share / 5, seed, period))
    converter = Converter.random(
        branches,
        seed=seed,
        bandwidth=None if bandwidth is None else parse_frequency(bandwidth) / (rate or 1),
        skew_drift=Converter.random(branches, seed=seed + 1, skew_rms=drift / samples).skews,
        sample_rate=rate,
        **settings,
    )
    # One converter must not repeat its noise from one signal to the next.
    converter = replace(
        converter, seed=zlib.crc32(repr((seed, tones, bands, level_dbfs, first_branch)).encode())
    )
    return converter.capture(Multitone(parts), samples, first_branch=first_branch), mismatches(converter)
