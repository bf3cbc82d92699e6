"""Quantities as people type and read them."""

import math
import re

from tiadc._errors import TiadcError

_PREFIXES = {"T": 12, "G": 9, "M": 6, "k": 3, "": 0, "m": -3, "µ": -6, "n": -9, "p": -12, "f": -15}
_FREQUENCY = re.compile(
    r"(?P<number>\+?(?:\d+\.?\d*|\.\d+))(?:e(?P<exponent>[+-]?\d{1,3}))?\s*"
    r"(?P<prefix>[tgmk]?)(?P<unit>hz|sa?/s|sps|s)?",
    re.IGNORECASE | re.ASCII,
)


def parse_frequency(value: str | float, *, allow_zero: bool = False) -> float:
    """Read a frequency or sample rate such as `5GHz`, `2.5 GS/s`, `500 Msps`, `100M` or `5e9`."""
    frequency = _read_frequency(value) if isinstance(value, str) else float(value)
    if not math.isfinite(frequency) or frequency < 0 or (frequency == 0 and not allow_zero):
        raise TiadcError(f"{value!r} is not a usable frequency. Give a finite number above zero.")
    return frequency


def _read_frequency(text: str) -> float:
    match = _FREQUENCY.fullmatch(text.strip())
    if match is None or match["unit"] == "s":
        raise TiadcError(f"Cannot read {text!r} as a frequency. Write it like 5GHz, 2.5 GS/s or 5e9.")
    prefix = match["prefix"]
    if prefix == "m" and match["unit"] in (None, "Hz", "S/s", "Sa/s"):
        raise TiadcError(f"{text!r} could mean milli or mega. Write a capital M for mega, or plain digits.")
    power = _PREFIXES["k" if prefix in ("k", "K") else prefix.upper()]
    # One decimal conversion, so that 2.6GHz is exactly 2.6e9.
    return float(f"{match['number']}e{int(match['exponent'] or 0) + power}")


def parse_band(text: str) -> tuple[float, float]:
    """Read a band written as `LO:HI`, such as `0:2.2GHz`."""
    edges = text.split(":")
    if len(edges) != 2:
        raise TiadcError(f"Cannot read {text!r} as a band. Write LO:HI, like 0:2.2GHz or 0.55:0.95.")
    return parse_frequency(edges[0], allow_zero=True), parse_frequency(edges[1])


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """Write a value with an SI prefix, such as `2.5 GS/s` or `110 fs`."""
    rounded = float(f"{value:.{digits}g}")
    fitting = (prefix for prefix, power in _PREFIXES.items() if abs(rounded) >= float(f"1e{power}"))
    prefix = next(fitting, "f") if rounded else ""
    return f"{rounded / 10.0 ** _PREFIXES[prefix]:.{digits}g} {prefix}{unit}"


def format_frequency(cycles_per_sample: float, sample_rate: float | None, digits: int = 6) -> str:
    """Write a frequency in Hz where the rate is known, and as a fraction of it otherwise."""
    if sample_rate is None:
        return f"{cycles_per_sample:.{digits}g} fs"
    return format_quantity(cycles_per_sample * sample_rate, "Hz", digits)


def decibels(power_ratio: float) -> float:
    """Express a power ratio in dB, held to ±400 so that JSON never meets an infinity."""
    return 10 * math.log10(min(max(power_ratio, 1e-40), 1e40))


def format_with_error(value: float, error: float) -> str:
    """Write `value ± error`, to two digits of the error."""
    if not error > 0:
        return f"{value:.6g}"
    places = min(max(1 - math.floor(math.log10(error)), 0), 12)
    return f"{value:.{places}f} ± {error:.{places}f}"
