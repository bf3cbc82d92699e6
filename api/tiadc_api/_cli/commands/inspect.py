"""`tiadc inspect`: what was understood of a capture file."""

from typing import Any

from tiadc._core import format_frequency, format_quantity
from tiadc.formats import ReadOptions
from tiadc_api._cli.files import CaptureFile
from tiadc_api._cli.output import JsonFlag, print_table, publish, say


def inspect(file: CaptureFile, reading: ReadOptions, as_json: JsonFlag = False) -> None:
    """Show what a capture file holds: format, channels, count, rate, range, first samples and tone."""
    from tiadc._jobs import describe

    found = describe(file, reading)
    publish(found, as_json)
    if not as_json:
        (_show_channels if found["count"] is None else _show_capture)(found)


def _rate(facts: dict[str, Any]) -> str:
    return format_quantity(facts["sample_rate"], "S/s", 9) if facts["sample_rate"] else "not stated"


def _number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.7g}"


def _span(low: float, high: float, unit: str) -> str:
    return f"{_number(low)} to {_number(high)} {unit}".strip()


def _tone(facts: dict[str, Any]) -> str:
    tone, rate = facts["tone"], facts["sample_rate"]
    if tone is None:
        return "none found"
    frequency = format_frequency(tone["frequency"] / (rate or 1), rate)
    return f"{frequency}, amplitude {tone['amplitude']:.4g} {facts['unit']}".strip()


def _show_capture(found: dict[str, Any]) -> None:
    several = found["segments"] > 1
    rows = {
        "Format": found["format"],
        "Instrument": found["metadata"].get("instrument"),
        "Channels": ", ".join(channel["name"] for channel in found["channels"]),
        "Channel read": len(found["channels"]) > 1 and (found["channel"] or "interleaved"),
        "Segments": several and f"{found['segments']}; the first is shown (pick another with --segment)",
        "Samples": found["count"],
        "Sample rate": _rate(found),
        "Range": _span(found["minimum"], found["maximum"], found["unit"]),
        "Full scale": found["full_scale"]
        and _span(found["full_scale"][0], found["full_scale"][1], found["unit"]),
        "Branches": found["branches"],
        "First samples": ", ".join(map(_number, found["first_samples"])),
        "Tone": _tone(found),
    }
    print_table(found["name"], ["", ""], [(label, str(text)) for label, text in rows.items() if text], left=2)


def _show_channels(found: dict[str, Any]) -> None:
    rows = []
    for entry in found["channels"]:
        facts = ["", "", "", ""]
        if "minimum" in entry:
            first = ", ".join(map(_number, entry["first_samples"][:3]))
            span = _span(entry["minimum"], entry["maximum"], entry["unit"])
            facts = [_rate(entry), span, first, _tone(entry)]
        count = (
            f"{entry['segments']} x {entry['count']}" if entry.get("segments", 1) > 1 else str(entry["count"])
        )
        rows.append([str(entry["index"]), entry["name"], count, *facts])
    headings = ["Index", "Channel", "Samples", "Sample rate", "Range", "First samples", "Tone"]
    print_table(f"{found['name']}: {found['format']}", headings, rows, left=len(headings))
    say("Pick one with --channel, or give --interleave if each is a branch.")
