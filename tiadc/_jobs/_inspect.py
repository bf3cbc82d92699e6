"""What was understood of a file, for `tiadc inspect` and the service."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from tiadc._calibration import analyze
from tiadc._core import Capture, PathLike, TiadcError
from tiadc.formats import (
    ReadOptions,
    captures_of,
    fetch,
    list_contents,
    naming,
    obvious_channel,
    pick_channel,
    read_chunks,
)

_MOST_SUMMARISED = 16
_WEAKEST_TONE_DB = -6
_TONE_SAMPLES = 1 << 16
_FACTS = (
    "count",
    "sample_rate",
    "unit",
    "minimum",
    "maximum",
    "first_samples",
    "full_scale",
    "branches",
    "first_branch",
    "tone",
)


def describe(path: PathLike, options: ReadOptions | None = None) -> dict[str, Any]:
    """Return what a file holds, fit for JSON.

    The facts from `count` to `tone` are those of the chosen channel's first or chosen segment. Where several
    channels leave the choice open they are None, and each entry of `channels` has its own.
    """
    file, options = Path(path), options or ReadOptions()
    with naming(file):
        contents = list_contents(file, options)
        channels: list[dict[str, Any]] = [
            {"index": index, "name": channel.name, "count": channel.count}
            for index, channel in enumerate(contents.channels)
        ]
        result: dict[str, Any] = {
            "name": file.name,
            "format": contents.format,
            "channels": channels,
            "channel": None,
            "segments": None,
            **dict.fromkeys(_FACTS),
            "metadata": dict(contents.metadata),
            "warnings": list(contents.warnings),
        }
        if options.interleave or options.channel is not None or obvious_channel(contents.channels):
            captures = captures_of(file, contents, options)
            if not options.interleave:
                result["channel"] = pick_channel(contents.channels, options.channel).name
            chosen = captures[0]
            return (
                result
                | _summary(captures)
                | {"metadata": dict(chosen.metadata), "warnings": list(chosen.warnings)}
            )
        for entry in channels[:_MOST_SUMMARISED]:
            try:
                captures = captures_of(file, contents, replace(options, channel=entry["index"]))
                entry |= _summary(captures)
                doubts = [warning for warning in captures[0].warnings if warning not in contents.warnings]
            except TiadcError as error:
                doubts = [str(error)]
            result["warnings"] += [f"{entry['name']}: {doubt}" for doubt in doubts]
    return result


def _summary(captures: list[Capture]) -> dict[str, Any]:
    capture = captures[0]
    lowest, highest = math.inf, -math.inf
    for chunk in read_chunks(capture):
        lowest, highest = min(lowest, _plain(chunk.min())), max(highest, _plain(chunk.max()))
    return {
        "segments": len(captures),
        "count": len(capture),
        "sample_rate": capture.sample_rate,
        "unit": capture.unit,
        "minimum": lowest,
        "maximum": highest,
        "first_samples": [_plain(value) for value in fetch(capture.samples, 0, 8)],
        "full_scale": capture.full_scale and list(capture.full_scale),
        "branches": capture.branches,
        "first_branch": capture.first_branch,
        "tone": _tone(capture),
    }


def _plain(value: Any) -> float:
    return int(value) if value.dtype.kind in "iu" else float(value)


def _tone(capture: Capture) -> dict[str, float] | None:
    """Return the strongest tone at the start of the record, in Hz or else in cycles per sample."""
    try:
        analysis = analyze(replace(capture, samples=fetch(capture.samples, 0, _TONE_SAMPLES)))
    except TiadcError:
        return None
    if analysis.sinad_db < _WEAKEST_TONE_DB:
        return None
    return {"frequency": float(analysis.tone_frequency), "amplitude": float(analysis.tone_amplitude)}
