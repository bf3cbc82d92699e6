"""From a path to captures."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tiadc._capture import Capture, as_capture, require_finite
from tiadc._errors import TiadcError
from tiadc._files import PathLike
from tiadc.formats._chunks import CHUNK, fetch, stored_array
from tiadc.formats._contents import Channel, Contents, parsing
from tiadc.formats._options import ReadOptions
from tiadc.formats._raw import read_raw


def read(
    path: PathLike,
    channel: str | int | None = None,
    sample_rate: float | str | None = None,
    *,
    dtype: str | None = None,
    **options: Any,
) -> Capture:
    """Read one capture from a file. The further options are the fields of `ReadOptions`."""
    return read_one(path, ReadOptions(channel=channel, sample_rate=sample_rate, dtype=dtype, **options))


def read_all(
    paths: PathLike | Sequence[PathLike],
    channel: str | int | None = None,
    sample_rate: float | str | None = None,
    *,
    dtype: str | None = None,
    **options: Any,
) -> list[Capture]:
    """Read every segment of one file or several, each as a capture of its own."""
    return read_many(paths, ReadOptions(channel=channel, sample_rate=sample_rate, dtype=dtype, **options))


def read_many(paths: PathLike | Sequence[PathLike], options: ReadOptions) -> list[Capture]:
    """`read_all`, with the options in one object."""
    return [read_one(path, options) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def read_one(path: PathLike, options: ReadOptions) -> Capture:
    """`read`, with the options in one object."""
    path = Path(path)
    if not path.is_file():
        raise TiadcError(f"There is no file {path}. Check the name.")
    with parsing("capture"):
        contents = _open(path, options)
    names = [channel.name for channel in contents.channels]
    wanted = str(options.channel)
    if options.channel is None and len(names) == 1:
        index = 0
    elif wanted in names:
        index = names.index(wanted)
    elif wanted.isdigit() and int(wanted) < len(names):
        index = int(wanted)
    else:
        raise TiadcError(f"{path.name} has the channels {', '.join(names)}. Pick one with --channel.")
    capture = contents.channels[index].load()[0]
    require_finite(fetch(capture.samples, 0, CHUNK))
    return as_capture(
        replace(capture, name=path.name, metadata={"format": contents.format}), options.sample_rate
    )


def _open(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        if file.read(6) == b"\x93NUMPY":
            array = np.load(path, mmap_mode="r")
            samples = stored_array(path, array.dtype, array.shape, array.offset)
            return Contents("npy", [Channel("0", array.size, lambda: [Capture(samples)])])
    if options.dtype is not None:
        return read_raw(path, options)
    with path.open(encoding="utf-8-sig") as text:
        first = text.readline()
    delimiter = "," if "," in first else None
    names = [name.strip() for name in first.split(delimiter)] if first[:1].isalpha() else []
    columns = list(
        np.loadtxt(path, delimiter=delimiter, skiprows=int(bool(names)), ndmin=2, encoding="utf-8-sig").T
    )
    if len(columns) > 1 and (np.diff(columns[0]) > 0).all():
        columns, names = columns[1:], names[1:]
    channels = [
        Channel(names[index] if names else str(index), len(column), lambda column=column: [Capture(column)])  # type: ignore[misc]
        for index, column in enumerate(columns)
    ]
    return Contents("text", channels)
