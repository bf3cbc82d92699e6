"""Files in and out. Each request gets an empty folder, so no upload can refer to any file but its own."""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

from fastapi import UploadFile
from starlette.responses import FileResponse
from starlette.types import Receive, Scope, Send

from tiadc._core import Capture, TiadcError, as_capture
from tiadc.formats import ReadOptions, read_many
from tiadc_api._service import _limits
from tiadc_api._service._problems import with_field_names
from tiadc_api._service._store import Store

BINARY = "application/octet-stream"
RESULT_HEADER = "Tiadc-Result"
_MOST_HEADER_WARNINGS = 8
_DEVICE = re.compile(r"(?:con|prn|aux|nul|com\d|lpt\d|conin\$|conout\$) *(?:\.|$)", re.IGNORECASE)
# The second file of a pair, and the one that is read in its place.
_COMPANIONS = {".sigmf-data": ".sigmf-meta", ".wfm.bin": ".bin"}


def safe_name(given: str | None) -> str:
    """Return a file's own name, fit for any system. Readers find a pair by name, so it is kept where it can be."""
    name = re.sub(r"[^\w .,()+=#@&~\[\]-]", "_", PureWindowsPath(given or "").name)
    name = name.encode()[-200:].decode(errors="ignore").strip(" .") or "capture"
    return f"_{name}" if _DEVICE.match(name) else name


def save(uploads: Sequence[UploadFile], folder: str) -> list[Path]:
    """Write uploaded files into a folder."""
    paths = [Path(folder, safe_name(upload.filename)) for upload in uploads]
    for upload, path in zip(uploads, paths, strict=True):
        if path.exists():
            raise TiadcError(f"Two files are named {path.name}. Rename one.")
        with path.open("xb") as file:
            shutil.copyfileobj(upload.file, file, 2**20)
    return paths


def digests(paths: Sequence[Path]) -> list[str]:
    """Tell one upload from another."""
    found = []
    for path in paths:
        with path.open("rb") as file:
            found.append(hashlib.file_digest(file, "sha256").hexdigest())
    return found


def without_companions(paths: Sequence[Path]) -> list[Path]:
    """Leave out the second file of each pair."""
    names = {path.name.lower() for path in paths}
    return [
        path
        for path in paths
        if not any(
            path.name.lower().endswith(second) and path.name.lower().removesuffix(second) + first in names
            for second, first in _COMPANIONS.items()
        )
    ]


def read(paths: Sequence[Path], options: ReadOptions) -> list[Capture]:
    """Read every segment of every file, holding all of them together to the limits."""
    files = without_companions(paths)
    captures: list[Capture] = []
    for group in [files] if options.interleave else [[path] for path in files]:
        captures += read_many(group, options)
        _limits.require_at_most(len(captures), _limits.CAPTURES, "captures")
        _limits.require_at_most(sum(map(len, captures)), _limits.CAPTURE_SAMPLES, "samples")
    return captures


def at_rate(capture: Capture, sample_rate: float | str | None) -> Capture:
    """Give a stored capture another rate, and drop its warning that it has none."""
    if sample_rate is None:
        return capture
    kept = tuple(warning for warning in capture.warnings if "--sample-rate" not in warning)
    return as_capture(replace(capture, warnings=kept), sample_rate)


def in_header(done: Mapping[str, Any]) -> str:
    """Return what was done as JSON that a header can hold. Clients refuse very long ones."""
    warnings = [with_field_names(warning)[:500] for warning in done["warnings"][:_MOST_HEADER_WARNINGS]]
    if left_out := len(done["warnings"]) - len(warnings):
        warnings.append(f"{left_out} more did not fit. See the calibration's and the capture's own warnings.")
    return json.dumps({**done, "warnings": warnings}).replace("\x7f", "?")


class _Download(FileResponse):
    folder: "TemporaryDirectory[str]"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self.folder:
            await super().__call__(scope, receive, send)


def download(
    store: Store, name: str, write: Callable[[Path], Mapping[str, str] | None], media_type: str = BINARY
) -> FileResponse:
    """Send the file that `write` makes, with the headers that it returns, and then delete it."""
    folder = store.scratch()
    path = Path(folder.name, name)
    try:
        response = _Download(path, headers=write(path), media_type=media_type, filename=name)
    except BaseException:
        folder.cleanup()
        raise
    response.folder = folder
    return response
