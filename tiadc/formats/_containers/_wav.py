"""WAV files, whose codes are kept as they are."""

import struct
import warnings
from pathlib import Path

from scipy.io import wavfile

from tiadc._core import Capture
from tiadc.formats._codes import filled_scale
from tiadc.formats._contents import Contents, loaded, parsing, require_within_cap, truncated
from tiadc.formats._options import ReadOptions


def _check_size(path: Path, options: ReadOptions) -> int:
    """Return the bytes in a sample. SciPy would allocate what the header claims, and accept less."""
    with path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        channels, frame, long_size = 1, 1, None
        while True:
            name, size = struct.unpack(order + "4sI", file.read(8))
            start = file.tell()
            if name == b"data":
                break
            if name == b"fmt ":
                channels, frame = struct.unpack(order + "2xH8xH", file.read(14))
            elif name == b"ds64":
                (long_size,) = struct.unpack("<8xQ", file.read(16))
            file.seek(start + size + size % 2)
    claimed = (size if long_size is None else long_size) // frame
    held = (path.stat().st_size - start) // frame
    if claimed > held:
        raise truncated(claimed, held)
    require_within_cap(claimed, options)
    return frame // channels


def read_wav(path: Path, options: ReadOptions) -> Contents:
    """Read each channel."""
    with parsing("WAV"), warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)
        width = _check_size(path, options)
        rate, frames = wavfile.read(path)
        columns = frames.reshape(len(frames), -1).T
    are_codes = columns.dtype.kind in "iu"
    if are_codes:
        columns = columns >> 8 * (columns.itemsize - width)  # SciPy pads 24 bits to 32 at the low end
    captures = [
        Capture(column, rate or None, full_scale=filled_scale(column, 8 * width) if are_codes else None)
        for column in columns
    ]
    return Contents("WAV", [loaded(str(index), [capture]) for index, capture in enumerate(captures)])
