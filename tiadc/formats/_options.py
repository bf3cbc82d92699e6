"""Every choice that a reader of capture files offers. Light to import: the command line's help uses it."""

import codecs
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from tiadc._core import TiadcError, parse_frequency

RADIXES = {"hex": 16, "decimal": 10, "octal": 8, "binary": 2}
_RANGES = {
    "segment": (0, 2**62),
    "header_bytes": (0, 2**62),
    "raw_channels": (1, 1024),
    "header_lines": (0, 10**6),
    "signed_bits": (2, 62),
    "unsigned_bits": (2, 62),
    "samples_per_word": (1, 1024),
    "max_samples": (1, 2**62),
}


def _option(metavar: str, description: str, default: Any = None) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": description})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a capture file. Each field is a keyword of `read` and a flag of the command line.

    A field's `metadata["help"]` describes it.
    """

    channel: str | int | None = _option(
        "NAME", "The channel or column: its name, or its index from 0 among the data channels."
    )
    sample_rate: float | str | None = _option(
        "RATE", "The rate of all branches together, such as 5GHz. Overrides the file's."
    )
    segment: int | None = _option("N", "The one segment or row to read, counted from 0.")
    interleave: bool = _option(
        "",
        "Take each file, or else each column or row, as one branch. A,B,... as the channel picks columns.",
        False,
    )
    branch_order: str | None = _option(
        "ORDER", "The stored branches in the order that they sample, such as A,C,B,D or 0,2,1,3."
    )
    dtype: str | None = _option("TYPE", "Read raw binary of this type, such as int16, float32 or int16be.")
    header_bytes: int | None = _option("N", "Bytes to skip at the start of raw binary.")
    raw_channels: int | None = _option("N", "How many channels take turns in raw binary.")
    swap_bytes: bool = _option("", "Reverse the bytes of each sample.", False)
    signed_bits: int | None = _option("N", "Take the codes as two's complement of this width.")
    unsigned_bits: int | None = _option("N", "Take the codes as offset binary of this width.")
    samples_per_word: int | None = _option(
        "N", "How many samples each word of a logic analyser's probe holds, the earliest in the lowest bits."
    )
    header_lines: int | None = _option("N", "How many lines of text stand above the samples.")
    radix: str | None = _option("RADIX", "How text writes its codes: hex, decimal, octal or binary.")
    decimal_mark: str | None = _option("MARK", "The decimal mark of text: point or comma.")
    encoding: str | None = _option("NAME", "The code page of text, such as cp1251.")
    max_samples: int | None = _option("N", "Refuse to read more samples than this.")

    def __post_init__(self) -> None:
        if self.sample_rate is not None:
            object.__setattr__(self, "sample_rate", parse_frequency(self.sample_rate))
        for name, (lowest, highest) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and lowest <= int(value) <= highest):
                limit = f"from {lowest} to {highest}" if highest < 2**62 else f"of {lowest} or more"
                raise TiadcError(f"{flag(name)} is {value!r}. Give a whole number {limit}.")
        if self.signed_bits and self.unsigned_bits:
            raise TiadcError("--signed-bits and --unsigned-bits contradict each other. Give one of them.")
        if self.radix is not None:
            object.__setattr__(self, "radix", _radix(self.radix))
        if self.decimal_mark is not None:
            object.__setattr__(self, "decimal_mark", _decimal_mark(self.decimal_mark))
        if self.branch_order is not None and not isinstance(self.branch_order, str):
            object.__setattr__(self, "branch_order", ",".join(map(str, self.branch_order)))
        if self.encoding is not None:
            _require_encoding(self.encoding)


def flag(name: str) -> str:
    """Return the command line's spelling of an option."""
    return "--" + name.replace("_", "-")


def _radix(given: object) -> str:
    for name, base in RADIXES.items():
        if str(given).lower() in (name, name[:3], str(base)):
            return name
    raise TiadcError(f"--radix is {given!r}. Give hex, decimal, octal or binary.")


def _decimal_mark(given: str) -> str:
    mark = {".": "point", ",": "comma"}.get(given, str(given).lower())
    if mark not in ("point", "comma"):
        raise TiadcError(f"--decimal-mark is {given!r}. Give point or comma.")
    return mark


def _require_encoding(name: str) -> None:
    try:
        "0".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError) as error:
        raise TiadcError(f"--encoding is {name!r}. Give a code page such as cp1252 or utf-8.") from error
