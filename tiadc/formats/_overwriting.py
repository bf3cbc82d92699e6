"""No output replaces an input. Light to import: the command line uses it before it reads anything."""

import json
import os
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tiadc._core import PathLike, TiadcError
from tiadc.formats._pairs import SIGMF, other_half

_LARGEST_METADATA = 1 << 24


def files_read(path: Path) -> list[Path]:
    """Return `path`, and the files beside it that are read with it."""
    files = [path]
    with suppress(OSError, ValueError):
        files += filter(None, [other_half(path)])
    # SigMF metadata may keep its samples under any name.
    for meta in [file for file in files if file.suffix.lower() == SIGMF.first]:
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError), meta.open("rb") as file:
            files.append(meta.parent / json.loads(file.read(_LARGEST_METADATA))["global"]["core:dataset"])
    return files


def files_written(path: Path) -> list[Path]:
    """Return the files that saving under this name creates."""
    endings = (SIGMF.first, SIGMF.second)
    return [path.with_suffix(ending) for ending in endings] if path.suffix.lower() in endings else [path]


def _folded(path: PathLike) -> str:
    """Windows and macOS ignore letter case, and a command should do the same on every system."""
    try:
        name = os.path.realpath(path)
    except (OSError, ValueError):
        name = os.fspath(path)
    return unicodedata.normalize("NFC", name).casefold()


def _is_same_file(one: Path, other: PathLike) -> bool:
    with suppress(OSError, ValueError):
        if one.samefile(other):
            return True
    return _folded(one) == _folded(other)


def require_new_paths(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse outputs that would replace an input or one another, under any name."""
    taken = [(file, "reads") for path in filter(None, inputs) for file in files_read(path)]
    for output in filter(None, outputs):
        written = files_written(output)
        for file, use in taken:
            if any(_is_same_file(each, file) for each in written):
                cause = f"Writing {output} would replace {file}, which this command {use}."
                by_case = str(output) != str(file) and str(output).casefold() == str(file).casefold()
                reason = " Windows and macOS ignore letter case." if by_case else ""
                raise TiadcError(cause, reason, " Choose another name.", code="file_unwritable")
        taken += [(file, "also writes") for file in written]


def require_not_source(output: Path, sources: Iterable[str]) -> None:
    """Refuse to save a capture over a file that it was read from."""
    for source in filter(os.path.exists, sources):
        if any(_is_same_file(each, source) for each in files_written(output)):
            cause = f"Writing {output} would replace {source}, from which the capture was read."
            raise TiadcError(cause, " Choose another name.", code="file_unwritable")
