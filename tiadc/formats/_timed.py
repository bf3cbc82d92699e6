"""Samples with a time for each. The capture readers refuse uneven times, and keep only the rate."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tiadc._core import Capture, Option, Samples, TiadcError
from tiadc.formats._contents import parsing
from tiadc.formats._errors import UnsupportedError
from tiadc.formats._options import ReadOptions
from tiadc.formats._read import list_contents, naming, read_one, sources_of
from tiadc.formats._select import pick_channel
from tiadc.formats._table import Column
from tiadc.formats._text import find_encoding, read_columns


def read_timed(source: Path, times: Path | None, reading: ReadOptions) -> tuple[Capture, Samples]:
    """Return the samples, and their times in seconds.

    The times are the first column of `times`, or else the time column of `source`, or else its first column.
    """
    if times is None:
        with naming(source):
            contents = list_contents(source, reading)
            channels = [channel for channel in contents.channels if channel.timed]
            if channels and (load := pick_channel(channels, reading.channel).timed):
                capture, stamps = load()
                warnings = (*contents.warnings, *capture.warnings)
                return replace(capture, sources=sources_of(source), warnings=warnings), stamps
    with naming(times or source):
        clock, *others = _read_columns(times or source, reading if times is None else ReadOptions())
        stamps, unit = clock.in_base_unit()
        if unit not in ("", "s"):
            raise _times_needed(f"Its first column is in {unit}. Put the times first, or")
        if times is None:
            values, unit = _pick(others, reading.channel).in_base_unit()
            capture = Capture(values, unit=unit, sources=sources_of(source))
    if times is not None:
        capture = read_one(source, reading)
    return capture, stamps


def _times_needed(advice: str) -> TiadcError:
    return TiadcError(advice, " give their file with ", Option("times"), ".", code="times_needed")


def _read_columns(path: Path, options: ReadOptions) -> list[Column]:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if head.startswith(b"\x93NUMPY"):
        with parsing("NumPy"):
            table = np.load(path, allow_pickle=False)
        if table.ndim not in (1, 2) or not table.size:
            raise UnsupportedError(f"Its shape is {table.shape}. Save a column of times, and one of values.")
        rows = np.atleast_2d(table)
        return [Column("", values) for values in (rows.T if len(rows) > rows.shape[1] else rows)]
    encoding = find_encoding(head, options) if head else None
    if encoding is None:
        raise _times_needed("It has no time column. Save the times as text or .npy, and")
    return read_columns(path, encoding, options)


def _pick(columns: list[Column], channel: str | int | None) -> Column:
    if not columns:
        raise _times_needed("It has one column. Put the times before the samples, or")
    choices = {str(index): column for index, column in enumerate(columns)}
    choices |= {column.name.casefold(): column for column in columns if column.name}
    wanted = "0" if channel is None and len(columns) == 1 else str(channel).casefold()
    if wanted not in choices:
        names = ", ".join(column.name or str(index) for index, column in enumerate(columns[:16]))
        cause = f"After the times, it has the columns {names}."
        raise TiadcError(cause, " Pick one with ", Option("channel"), ".", code="channel_needed")
    return choices[wanted]
