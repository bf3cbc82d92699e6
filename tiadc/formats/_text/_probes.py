"""Words of bits in text: exports of Vivado's ILA and of SignalTap, and dumps in hex or binary."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TextIO

import numpy as np

from tiadc._core import Capture, Diagnostic, Integers, Option, TiadcError
from tiadc.formats._axis import climbs_steadily, may_name_axis
from tiadc.formats._codes import as_signed, filled_scale, is_cleaner, packing_of
from tiadc.formats._contents import Channel, Contents, require_within_cap
from tiadc.formats._errors import NoSamplesError, OptionError
from tiadc.formats._options import RADIXES, ReadOptions
from tiadc.formats._quantities import StatedRate, Unit, is_number
from tiadc.formats._table import Column, Table, channels_of
from tiadc.formats._text._body import Body, bad_cell
from tiadc.formats._text._layout import Layout
from tiadc.formats._text._lines import is_blank, is_value, split_cells

_ANALYSER = re.compile(
    r'(?:(sample in (?:buffer|window))|^[\s"]{0,8}time unit:[^,;\t"]{0,8})[ "]*([,;\t])', re.I
)
_BUS = re.compile(r"\[(\d{1,4})(?::|\.\.)(\d{1,4})\]\s*$")
_DIGITS = {16: "(?:0x)?([0-9a-f]+)h?", 10: r"([+-]?\d+)(?:\.0*)?", 8: "([0-7]+)", 2: "(?:0b)?([01]+)b?"}
_STATED_RADIXES = {"hex": "hex", "bin": "binary", "oct": "octal", "sign": "decimal", "dec": "decimal"}
_ILA_COLUMNS = ("sample in buffer", "sample in window", "trigger", "gap")
_NARROWEST_SAMPLE, _WIDEST_SAMPLE = 4, 32


@dataclass(frozen=True)
class _Probe:
    name: str
    cells: Sequence[str]
    radix: str | None = None

    @property
    def bits(self) -> int | None:
        match = _BUS.search(self.name)
        return abs(int(match[1]) - int(match[2])) + 1 if match else None

    @property
    def is_bit(self) -> bool:
        return self.bits in (None, 1) and set(self.cells) <= {"0", "1", "X", "x"}


def _radix_named(text: str) -> str | None:
    return next((radix for word, radix in _STATED_RADIXES.items() if word in text.lower()), None)


def read_analyser(text: TextIO, head: Sequence[str], options: ReadOptions) -> Contents | None:
    """Read the export of a logic analyser in an FPGA. None if it is not one."""
    matches = ((index, match) for index, line in enumerate(head) if (match := _ANALYSER.search(line)))
    index, match = next(matches, (0, None))
    if match is None:
        return None
    separator, is_ila = match[2], bool(match[1])
    names = split_cells(head[index], separator)
    while not names[-1]:
        names.pop()
    start = next((each for each in range(index + 1, len(head)) if not is_blank(head[each])), len(head))
    radixes: dict[str, str | None] = {}
    if start < len(head) and re.search("radix|unsigned", head[start], re.I):
        radixes = dict(zip(names, map(_radix_named, split_cells(head[start], separator)), strict=False))
        start += 1
    for group in (split_cells(line, separator) for line in head[:index] if "=" in line):
        last = next((cell for cell in reversed(group[1:]) if cell), "")
        radixes[group[0].rstrip(" =")] = _radix_named(last)
    positions = range(len(names))
    body = Body(text, Layout(separator, ".", start, len(names), positions, names, [], [], []), options)
    probes = [_Probe(name, cells, radixes.get(name)) for name, cells in zip(names, body.cells(), strict=True)]
    if not body.rows:
        raise NoSamplesError(
            "It names its probes but holds no samples. Trigger the analyser and export again."
        )

    own = [probe for probe in probes if probe.name.lower() in _ILA_COLUMNS] if is_ila else probes[:1]
    axes = []
    for probe in sorted(own, key=lambda each: each.name.lower()):
        if probe.name.lower() == "gap" and "1" in probe.cells:
            place = body.place(probe.cells.index("1"))
            raise TiadcError(f"The analyser marks a gap at {place}. Capture again.", code="samples_missing")
        if probe.name.lower() not in ("trigger", "gap"):
            axes.append(_counter(probe, body.place, "index" if is_ila else "time"))
    signals = [probe for probe in probes if not any(probe is each for each in own)]
    # SignalTap lists the bits of each bus again, one by one.
    buses = {_BUS.sub("", probe.name) for probe in signals if probe.bits}
    signals = [probe for probe in signals if probe.bits or re.sub(r"\[\d+\]$", "", probe.name) not in buses]
    # A window's count restarts where the buffer's runs on; where both are there, the window's says it all.
    channels = _channels(signals, Table(axes[-1:], body.place), options, strict=True)
    warnings = body.warnings
    for probe in signals:
        if probe.is_bit and re.search("valid|vld", probe.name, re.I) and {"0", "1"} <= set(probe.cells):
            cause = f"{probe.name} is low at {body.place(probe.cells.index('0'))}, but such rows were read."
            cure = " If they are not samples, make it the analyser's condition for storing."
            warnings.append(Diagnostic.severe("rows_not_valid", cause, cure))
    return Contents("Vivado ILA" if is_ila else "SignalTap", channels, warnings=warnings)


def _counter(probe: _Probe, place: Callable[[int], str], name: str) -> Column:
    for row, cell in enumerate(probe.cells):
        if not re.fullmatch(r"[+-]?\d{1,18}(\.\d*)?(e[+-]?\d\d?)?", cell, re.I | re.ASCII):
            raise TiadcError(bad_cell(cell, place(row), probe.name), code="invalid_cell")
    return Column(name, np.array(probe.cells, dtype=np.float64))


def _looks_binary(cells: Sequence[str]) -> bool:
    return len(cells[0]) >= 6 and all(
        re.fullmatch("(0b)?[01]+", cell) and len(cell) == len(cells[0]) for cell in cells
    )


def holds_words(layout: Layout, options: ReadOptions) -> bool:
    """Tell whether a table holds words of bits rather than decimal numbers."""
    if options.samples_per_word or options.radix not in (None, "decimal"):
        return True
    return options.radix is None and any(map(_are_words, filter(None, layout.examples)))


def _are_words(cells: Sequence[str]) -> bool:
    in_hex = sum(is_value(cell) and not is_number(cell) for cell in cells)
    return in_hex > max(len(cells) // 20, len(cells) > 8) or (_looks_binary(cells) and len(set(cells)) > 2)


def word_channels(
    body: Body, layout: Layout, rates: Sequence[StatedRate], options: ReadOptions
) -> list[Channel]:
    """Return the channels of a plain table of words, which may start with a decimal index or time."""
    probes = [_Probe(name, cells) for name, cells in zip(layout.names, body.cells(), strict=True)]
    axes = []
    if len(probes) > 1 and body.rows:
        first = probes[0]
        try:
            axis = _counter(first, body.place, first.name)
        except TiadcError:
            if not all(re.fullmatch("(0x)?[0-9a-f]{1,12}", cell, re.I) for cell in first.cells):
                raise
            axis = Column(first.name, np.array([int(cell, 16) for cell in first.cells]))
        if (first.name and may_name_axis(first.name) and first.name != "x") or climbs_steadily(axis.values):
            axes, probes = [replace(axis, unit=layout.units[0])], probes[1:]
    named = [replace(probe, name=probe.name or str(index)) for index, probe in enumerate(probes)]
    return _channels(named, Table(axes, body.place, rates, blanks=body.blanks), options, strict=False)


def _channels(probes: Sequence[_Probe], table: Table, options: ReadOptions, *, strict: bool) -> list[Channel]:
    has_clock = any(probe.is_bit and "01" * 8 in "".join(probe.cells) for probe in probes)
    return [
        Channel(
            probe.name,
            len(probe.cells) * (options.samples_per_word or 1),
            partial(_load, probe, table, options, strict=strict, has_clock=has_clock),
            idle=len(set(probe.cells) - {"X" * len(probe.cells[0])}) < 2,
            auxiliary=probe.is_bit or (probe.bits or _NARROWEST_SAMPLE) < _NARROWEST_SAMPLE,
        )
        for probe in probes
        if probe.cells
    ]


def _infer_radix(probe: _Probe, cells: Sequence[str], *, strict: bool) -> str:
    """Tell the radix from the digits. Analysers pad every radix but decimal to the probe's width."""
    bits, lengths = probe.bits, set(map(len, cells))
    joined = " ".join(cells).lower()
    fills_probe = lengths == {bits} and set(joined) <= set("01 ")
    if probe.is_bit or fills_probe or (_looks_binary(cells) and bits in (None, *lengths)):
        return "binary"
    lettered = sum(
        bool(re.fullmatch(r"0x\w+|[0-9a-f]*[a-f][0-9a-f]*h?", cell[:1100], re.I)) for cell in cells
    )
    if lettered and "-" not in joined and (lettered > len(cells) // 20 or len(lengths) == 1):
        return "hex"
    if "-" in joined or len(lengths) > 1 or not (strict or joined.startswith("0")):
        return "decimal"
    (length,) = lengths
    if bits is not None:
        fits_hex = length == -(-bits // 4) and all(
            cell[0] < str(2 ** ((bits - 1) % 4 + 1)) or bits % 4 == 0 for cell in cells
        )
        fits_octal = length == -(-bits // 3) and not set(joined) & set("89")
        if not fits_hex and not fits_octal:
            return "decimal"
    cause = f"No radix is stated, and values of {probe.name} such as {cells[0][:40]} could be hex or decimal."
    cure = (" Settle it with ", Option("radix", "hex"), " or ", Option("radix", "decimal"), ".")
    raise TiadcError(cause, *cure, code="radix_needed")


def _parse(cells: Sequence[str], radix: str, name: str, place: Callable[[int], str]) -> list[int]:
    base = RADIXES[radix]
    pattern = re.compile(_DIGITS[base], re.I | re.ASCII)
    words = []
    for row, cell in enumerate(cells):
        match = pattern.fullmatch(cell.replace("−", "-")) if len(cell) < 4200 else None
        if match is None:
            message = bad_cell(cell, place(row), name, f"a {radix} number")
            hint = (" If the radix is another, give ", Option("radix"), ".") if cell else ()
            raise TiadcError(message, *hint, code="invalid_cell")
        words.append(int(match[1], base))
    return words


def _load(
    probe: _Probe, table: Table, options: ReadOptions, *, strict: bool, has_clock: bool
) -> list[Capture]:
    known = [row for row, cell in enumerate(probe.cells) if not re.fullmatch("[Xx]+h?", cell)]
    if not known:
        raise NoSamplesError(f"The probe {probe.name} holds no data, only X. Capture again.")
    first, stop = known[0], known[-1] + 1
    cells = probe.cells[first:stop]
    warnings = []
    if len(cells) < len(probe.cells):
        cause = f"{probe.name} has data only from {table.place(first)} to {table.place(stop - 1)}."
        warnings.append(Diagnostic.warning("data_left_out", cause))
    filled = [cell for cell in cells if cell] or ["0"]
    radix = options.radix or probe.radix or _infer_radix(probe, filled, strict=strict)
    words = _parse(cells, radix, probe.name, lambda row: table.place(first + row))
    bits = probe.bits or _implied_bits(cells, words, radix, options)
    for row, word in enumerate(words):
        if not -(1 << bits - 1) <= word < 1 << bits:
            cause = f"{cells[row][:40]} on {table.place(first + row)} does not fit the {bits} bits of {probe.name}"
            raise TiadcError(cause, f" as {radix}. Check ", Option("radix"), ".", code="invalid_cell")
    lanes, width = _unpack(words, bits, probe.name, options, warnings)
    codes = _signed_or_not(lanes, width, radix, min(words) < 0, options, warnings)

    # The table checks the axis and finds the segments; it is given each word's row to carry through.
    rows = Column("rows (code)", np.arange(len(words)), Unit("code"), first_row=first)
    carrier = replace(rows, values=codes[:, 0]) if not table.columns else rows
    captures = []
    for segment in channels_of(replace(table, columns=[*table.columns, carrier]))[-1].load():
        part = codes[segment.samples] if table.columns else codes
        remarks = [*warnings, *segment.diagnostics]
        if has_clock and (held := _once_per_clock(part)) is not None:
            part = held
            done = "Each value stands on two rows, one for each level of a clock. It was read once."
            remarks.append(Diagnostic.warning("samples_repeated", done))
        rate = segment.sample_rate and segment.sample_rate * codes.shape[1] * len(part) / len(segment)
        capture = Capture(part.ravel(), None if strict else rate, unit="code", warnings=tuple(remarks))
        captures.append(replace(capture, full_scale=filled_scale(codes, width)))
    return captures


def _implied_bits(cells: Sequence[str], words: Sequence[int], radix: str, options: ReadOptions) -> int:
    """Return the width of a word whose name states none."""
    if radix == "decimal":
        stated = options.signed_bits or options.unsigned_bits
        if options.samples_per_word and not stated:
            cure = ("Give each sample's with ", Option("signed_bits"), " or ", Option("unsigned_bits"), ".")
            raise TiadcError("The words' width is not stated. ", *cure, code="words_packed")
        if options.samples_per_word and stated:
            return stated * options.samples_per_word
        return max(max(words), -min(words)).bit_length() + 1
    digits = max(len(re.sub("^0x|h$" if radix == "hex" else "^0b|b$", "", cell.lower())) for cell in cells)
    return digits * (RADIXES[radix].bit_length() - 1)


def _lanes(words: Sequence[int], count: int, width: int) -> Integers:
    mask = (1 << width) - 1
    return np.array([[word >> lane * width & mask for lane in range(count)] for word in words], np.int64)


def _unpack(
    words: Sequence[int], bits: int, name: str, options: ReadOptions, warnings: list[Diagnostic]
) -> tuple[Integers, int]:
    """Return a row of unsigned samples for each word, and their width."""
    count = options.samples_per_word
    if count is None:
        start = words[:1024]
        likely = packing_of(bits, lambda lanes: _lanes(start, lanes, bits // lanes))
        cure = ("Give " if likely else "Say how many with ", Option("samples_per_word", likely), ".")
        if bits > _WIDEST_SAMPLE:
            cause = f"{name} is {bits} bits wide, so each word holds several samples. "
            raise TiadcError(cause, *cure, code="words_packed")
        if likely:
            cause = f"Each {bits}-bit word of {name} seems to hold {likely} samples. "
            warnings.append(Diagnostic.severe("words_packed", cause, *cure))
        count = 1
    if bits % count or bits // count > 62:
        raise OptionError(Option("samples_per_word", count), f" does not divide the {bits} bits of {name}.")
    require_within_cap(len(words) * count, options)
    return _lanes(words, count, bits // count), bits // count


def _signed_or_not(
    lanes: Integers, width: int, radix: str, has_minus: bool, options: ReadOptions, warnings: list[Diagnostic]
) -> Integers:
    """Bits are two's complement unless the signal shows otherwise. A decimal sample is as it is written."""
    signed = as_signed(lanes, width)
    if radix == "decimal" and lanes.shape[1] == 1:
        return signed if has_minus else lanes
    if width == 1:
        return lanes
    if options.signed_bits or options.unsigned_bits:
        return signed if (options.signed_bits or width) < width and signed.min() < 0 else lanes
    if is_cleaner(lanes[:, 0], signed[:, 0]):
        done = "The codes were read as unsigned (offset binary): as two's complement they wrap around."
        unsigned, other = Option("unsigned_bits", width), Option("signed_bits", width)
        cure = (" Confirm it with ", unsigned, ", or overrule it with ", other, ".")
        warnings.append(Diagnostic.warning("sign_assumed", done, *cure))
        return lanes
    return signed


def _once_per_clock(codes: Integers) -> Integers | None:
    changes = np.flatnonzero((codes[1:] != codes[:-1]).any(axis=1))
    if len(changes) < 8 or len(set((changes % 2).tolist())) > 1:
        return None
    return codes[::2] if changes[0] % 2 else np.concatenate([codes[:1], codes[1::2]])
