"""A capture from the converter model, the same that `tiadc simulate capture` writes."""

import zlib
from dataclasses import replace
from typing import Any

from tiadc._capture import Capture
from tiadc._units import parse_frequency
from tiadc_api._cli.simulate_capture import _signal
from tiadc_api._service import _limits
from tiadc_api._service._requests import SimulatedCapture
from tiadc_simulator import Converter


def simulate(asked: SimulatedCapture) -> tuple[Capture, dict[str, list[float]]]:
    """Return the capture, and the converter's true mismatches."""
    rate = None if asked.sample_rate is None else parse_frequency(asked.sample_rate)
    tones = [str(tone) for tone in _listed(asked.tone)]
    bands = _listed(asked.band)
    bands = [bands] if bands and isinstance(bands[0], float) else bands
    bands = [band if isinstance(band, str) else f"{band[0]}:{band[1]}" for band in bands]
    if bands:
        # Noise is evaluated over its whole period for each branch.
        _limits.require_at_most(
            asked.samples * asked.branches, 4 * _limits.SIMULATED_SAMPLES, "samples times branches"
        )
    converter = Converter.random(
        **asked.model_dump(
            exclude={
                "samples",
                "sample_rate",
                "tone",
                "band",
                "level",
                "bandwidth",
                "drift",
                "first_branch",
                "serial",
            }
        ),
        bandwidth=None if asked.bandwidth is None else parse_frequency(asked.bandwidth) / (rate or 1),
        skew_drift=Converter.random(
            asked.branches, seed=asked.seed + 1, skew_rms=asked.drift / asked.samples
        ).skews,
        sample_rate=rate,
    )
    # One converter must not repeat its noise from one signal to the next.
    signature = asked.seed, tones or None, bands or None, asked.level, asked.first_branch
    converter = replace(converter, seed=zlib.crc32(repr(signature).encode()))
    signal = _signal(tones, bands, 10 ** (asked.level / 20), rate, asked.samples, asked.seed)
    truth = {name: list(map(float, getattr(converter, name))) for name in ("offsets", "gains", "skews")}
    return converter.capture(signal, asked.samples, first_branch=asked.first_branch), truth


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]
