"""Text exports of scopes, logic analysers, spreadsheets and scripts."""

from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from tiadc._core import Diagnostic, Option, Samples, TiadcError
from tiadc.formats._arrays import channels_of_rows
from tiadc.formats._contents import Channel, Contents, require_within_cap
from tiadc.formats._options import ReadOptions
from tiadc.formats._pairs import ROHDE_SCHWARZ_TEXT, companion, with_ending
from tiadc.formats._table import Column, Table, channels_of, jumps_at
from tiadc.formats._text._body import Body, bad_cell
from tiadc.formats._text._header import Header, read_header
from tiadc.formats._text._layout import Layout, find_layout
from tiadc.formats._text._lines import find_separator, read_head, split_cells
from tiadc.formats._text._probes import holds_words, read_analyser, word_channels

_MOST_CHANNELS = 16


def read_text(path: Path, encoding: str, options: ReadOptions) -> Contents:
    """Read a text file."""
    with path.open(encoding=encoding, errors="replace") as text:
        return read_lines(text, options, _separate_header(path))


def _separate_header(path: Path) -> list[str]:
    """Rohde & Schwarz save the header of x.Wfm.csv as x.csv."""
    header = with_ending(path, ROHDE_SCHWARZ_TEXT.first, ROHDE_SCHWARZ_TEXT.second)
    if header is None or not header.is_file():
        return []
    with companion(path, header.name).open(encoding="utf-8-sig", errors="replace") as text:
        return [line for line in text.read(1 << 16).splitlines() if line.startswith("SignalResolution")]


def read_lines(text: TextIO, options: ReadOptions, more_header: Sequence[str] = ()) -> Contents:
    """Read a table from text that can be rewound."""
    head = read_head(text, options.header_lines or 0)
    if analyser := read_analyser(text, head, options):
        return analyser
    separator = find_separator(head, options)
    require_within_cap(len(split_cells(max(head, key=len, default=""), separator)), options)
    layout = find_layout(head, separator, options)
    header = read_header(head, layout, more_header)
    body = Body(text, layout, options)
    warnings = [*layout.warnings, *header.warnings]
    if holds_words(layout, options):
        channels = word_channels(body, layout, header.rates, options)
    else:
        channels = _number_channels(body, layout, header, options, warnings)
    if header.count not in (None, body.rows, *(channel.count for channel in channels)):
        cause = f"The header states {header.count} samples, but there are {body.rows}."
        warnings.append(Diagnostic.warning("samples_missing", cause, " Check that the file is whole."))
    return Contents(
        f"{header.maker} text" if header.maker else "text",
        channels,
        {"instrument": header.instrument} if header.instrument else {},
        [*warnings, *body.warnings],
    )


def read_columns(path: Path, encoding: str, options: ReadOptions) -> list[Column]:
    """Return every column of numbers as it stands, with none taken for an axis."""
    with path.open(encoding=encoding, errors="replace") as text:
        head = read_head(text, options.header_lines or 0)
        layout = find_layout(head, find_separator(head, options), options)
        body = Body(text, layout, options)
        numbers = body.numbers()
    faults = {
        index: f"{cell[:40]!r} on {body.place(row)} is not a finite number. Correct or delete that line."
        for index, (row, cell) in body.faults.items()
    }
    return [
        Column(layout.names[index], values, layout.units[index], faults.get(index))
        for index, values in enumerate(numbers)
    ]


def _number_channels(
    body: Body, layout: Layout, header: Header, options: ReadOptions, warnings: list[Diagnostic]
) -> list[Channel]:
    numbers = body.numbers()
    is_wide = len(numbers) > max(body.rows, _MOST_CHANNELS) or (body.rows == 1 and len(numbers) > 2)
    if is_wide and not all(layout.names):
        for column, (row, cell) in body.faults.items():
            raise TiadcError(
                bad_cell(cell, body.place(row), str(layout.positions[column] + 1)), code="invalid_cell"
            )
        rows = _as_codes(np.stack(numbers, axis=1))
        return channels_of_rows("", rows, Table([], rates=header.rates), options, alone=True)
    columns = [_column(body, layout, header, index, numbers, options) for index in range(len(numbers))]
    if len(columns) == 1 and options.header_lines is None and _starts_with_header(columns[0].values):
        cause = f"The number on {body.place(0)} does not fit the signal, so it may be a heading or a count."
        cure = (" If so, say how long the header is with ", Option("header_lines"), ".")
        warnings.append(Diagnostic.warning("header_uncertain", cause, *cure))
    units = (header.time_unit, header.value_unit)
    return channels_of(Table(columns, body.place, header.rates, *units, header.segment_size, body.blanks))


def _column(
    body: Body, layout: Layout, header: Header, index: int, numbers: list[Samples], options: ReadOptions
) -> Column:
    name, unit, values = layout.names[index], layout.units[index], numbers[index]
    if index not in body.faults:
        numbers[index] = _as_codes(values)
        return Column(name, numbers[index], unit)
    present = np.flatnonzero(~np.isnan(values))
    first, stop = (int(present[0]), int(present[-1]) + 1) if len(present) else (0, 0)
    only_ends = len(present) == stop - first > 0 and body.empty_counts[index] == len(values) - len(present)
    if only_ends and options.interleave and (first, stop) == (0, len(values) - 1):
        return Column(name, _as_codes(values[:stop]), unit)
    # These scopes leave a channel's cells empty where the screen reaches beyond its record.
    if only_ends and header.maker == "Keysight" and index:
        remark = Diagnostic.warning(
            "data_left_out",
            f"Column {name} has values only from {body.place(first)} to {body.place(stop - 1)}.",
        )
        return Column(name, values[first:stop], unit, first_row=first, warnings=(remark,))
    row, cell = body.faults[index]
    label = name or (str(layout.positions[index] + 1) if len(numbers) > 1 else "")
    return Column(name, values, unit, bad_cell(cell, body.place(row), label))


def _as_codes(values: Samples) -> Samples:
    """Return whole numbers as integers, however they were written."""
    if values.dtype.kind == "f" and all(
        ((part == np.rint(part)) & (np.abs(part) < 2**53)).all() for part in (values[:64], values)
    ):
        return values.astype(np.int64)
    return values


def _starts_with_header(values: Samples) -> bool:
    """Notice a count of the samples, or the 0 that pandas writes above an unnamed column."""
    if len(values) < 32:
        return False
    is_count = 0 < len(values) - values[0] <= 8 and values[0] > values[8:].max()
    return bool(is_count or (values[0] == 0 and jumps_at(values, 1)))
