"""Reading the JSON that describes an export."""

import json
from pathlib import Path
from typing import Any

from tiadc._core import PathLike, TiadcError

FORMAT_VERSION = 1
_LARGEST_FILE = 2**26


def read_object(path: PathLike) -> dict[str, Any]:
    """Return the JSON object that a file holds, or an empty one if it holds anything else."""
    try:
        with Path(path).open("rb") as file:
            content = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise TiadcError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def read_description(path: PathLike) -> dict[str, Any]:
    """Return an export's description, if this version can read it and it holds a whole filter."""
    content = read_object(path)
    version = content.get("format_version")
    if not isinstance(version, int) or "skews" in content:
        raise TiadcError(f"{path} does not describe an export. Give the JSON that `tiadc export` wrote.")
    if version > FORMAT_VERSION:
        raise TiadcError(
            f"{path} is in export format {version}; this tiadc reads {FORMAT_VERSION}. Upgrade tiadc."
        )
    if content.get("biases", ()) is None:
        raise TiadcError(f"{path} has the taps but not the offsets. Export it again with --lsb.")
    return content
