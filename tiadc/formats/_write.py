"""From captures to files, chunk by chunk and atomically."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tiadc._capture import Capture, as_capture
from tiadc._errors import TiadcError
from tiadc._files import PathLike, atomic_writer
from tiadc._types import Samples
from tiadc.formats._chunks import pieces, read_chunks


def write(path: PathLike, capture: Capture | ArrayLike) -> None:
    """Save a capture in the format that the extension names: .npy, .csv, .bin (raw) or .sigmf-meta."""
    capture = as_capture(capture)
    write_chunks(path, read_chunks(capture), like=capture, count=len(capture))


def write_chunks(path: PathLike, chunks: Iterable[Samples], *, like: Capture, count: int) -> None:
    """Save `count` samples that arrive in chunks, in the first chunk's type, with the facts of `like`."""
    target = Path(path)
    writer = _WRITERS.get(target.suffix.lower())
    if writer is None:
        raise TiadcError(
            f"Cannot tell a format from the name {target.name}. End it in {', '.join(_WRITERS)}."
        )
    writer(target, _uniform(chunks, count), like, count)


def _uniform(chunks: Iterable[Samples], count: int) -> Iterator[Samples]:
    """Yield contiguous little-endian chunks of one type, and fail before the file is kept if any is missing."""
    dtype, seen = None, 0
    for chunk in filter(len, chunks):
        if dtype is None:
            dtype = chunk.dtype.newbyteorder("<")
        seen += len(chunk)
        yield np.ascontiguousarray(chunk, dtype)
    if not seen:
        raise TiadcError("There are no samples to write. Pass a capture that has some.")
    if seen != count:
        raise TiadcError(f"{count} samples were to be written, but {seen} came. Nothing was saved.")


def _write_raw(path: Path, chunks: Iterator[Samples], like: Capture, count: int) -> None:
    with atomic_writer(path) as file:
        file.writelines(chunk.data for chunk in chunks)


def _write_npy(path: Path, chunks: Iterator[Samples], like: Capture, count: int) -> None:
    first = next(chunks)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": (int(count),)}
    with atomic_writer(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(chunk.data for chunk in itertools.chain([first], chunks))


def _write_csv(path: Path, chunks: Iterator[Samples], like: Capture, count: int) -> None:
    with atomic_writer(path) as file:
        file.write(b"value\n")
        for chunk in chunks:
            for piece in pieces(chunk, 1 << 16):
                file.write("\n".join([*map(repr, piece.tolist()), ""]).encode())


_WRITERS = {".npy": _write_npy, ".csv": _write_csv, ".bin": _write_raw, ".raw": _write_raw}
