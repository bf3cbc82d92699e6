"""A copy of the data folder as a zip, made while the service runs."""

import io
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from tiadc_api._service._database import FILE_NAME
from tiadc_api._service._store import Store

_PIECE_BYTES = 2**20


class _Pipe(io.RawIOBase):
    """Collects what the zip writes, so that the archive is sent as it grows and is never on the disk."""

    def __init__(self) -> None:
        self._written = bytearray()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._written += data
        return len(data)

    def take(self) -> bytes:
        taken, self._written = bytes(self._written), bytearray()
        return taken


def backup(store: Store, *, captures: bool) -> Iterator[bytes]:
    """Yield the zip in pieces. The first is empty, and comes once the database's snapshot is taken."""
    pipe = _Pipe()
    with (
        store.scratch() as folder,
        zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def add(file: BinaryIO, name: str) -> Iterator[bytes]:
            with file, archive.open(name, "w", force_zip64=True) as member:
                while piece := file.read(_PIECE_BYTES):
                    member.write(piece)
                    yield pipe.take()

        snapshot = Path(folder, FILE_NAME)
        # The pieces are asked for from several threads, one at a time.
        with closing(sqlite3.connect(snapshot, check_same_thread=False)) as copy:
            with closing(sqlite3.connect(store.folder / FILE_NAME)) as source:
                source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            yield b""
            # The database goes last, so that it lists just the captures that are in the zip.
            for (name,) in copy.execute("SELECT id FROM captures").fetchall():
                if file := captures and _open(store.samples_file(name)):
                    yield from add(file, f"captures/{name}.npy")
                else:
                    copy.execute("DELETE FROM captures WHERE id = ?", [name])
            copy.commit()
        yield from add(snapshot.open("rb"), FILE_NAME)
    yield pipe.take()


def _open(path: Path) -> BinaryIO | None:
    try:
        return path.open("rb")
    except FileNotFoundError:
        return None  # It was deleted after the snapshot.
