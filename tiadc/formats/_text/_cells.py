"""Cells as arrays of bytes, cut out and parsed by NumPy. Whatever is irregular is left to the caller."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tiadc._core import Integers

Cells = NDArray[np.bytes_]
"""One column of text, in UTF-8."""

_NEWLINE = ord("\n")
_NO_DIGIT = 255
_DIGIT_VALUES = np.full(256, _NO_DIGIT, np.uint8)
_DIGIT_VALUES[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


def as_text(cells: Cells) -> list[str]:
    """Return the cells as Python's strings."""
    return [cell.decode(errors="replace") for cell in cells.tolist()]


def _letters(cells: Cells) -> NDArray[np.uint8]:
    """Return a row of bytes for each cell, filled up with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def cut_columns(block: bytes, separator: bytes, width: int, longest: int) -> list[Cells] | None:
    """Return the columns of a block, if each of its lines has `width` cells of at most `longest` bytes."""
    raw = np.frombuffer(block + b"\n" + bytes(longest), np.uint8)
    is_newline = raw == _NEWLINE
    ends = np.flatnonzero(is_newline | (raw == separator[0]))
    if len(ends) != width * np.count_nonzero(is_newline) or not is_newline[ends[width - 1 :: width]].all():
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    lengths = ends - starts
    if lengths.max() > longest:
        return None
    columns = []
    for position in range(width):
        own = lengths[position::width]
        size = max(int(own.max()), 1)
        windows: Any = sliding_window_view(raw, size).view(f"S{size}")
        cells = windows[:, 0][starts[position::width]]
        if own.min() < size:
            _letters(cells)[np.arange(size) >= own[:, None]] = 0
        columns.append(np.strings.strip(cells) if b" " in block else cells)
    return columns


def start_with_digits(cells: Cells) -> bool:
    """Tell whether every cell starts as a value in some radix does, so that none is blank or a line of words."""
    letters = _letters(cells)[:, :2]
    first, second = letters[:, 0], letters[:, -1]
    starts = (_DIGIT_VALUES[first] != _NO_DIGIT) | (first == ord("-")) | (first == ord("'"))
    # `END` and `Done` start with a hex digit too.
    is_word = (first > ord("9")) & (second > 0) & (_DIGIT_VALUES[second] == _NO_DIGIT)
    return bool((starts & ~is_word).all())


def parse_words(cells: Cells, base: int, prefix: bytes) -> Integers | None:
    """Return the cells as whole numbers, if each is `prefix` and then digits, and all fit 62 bits."""
    letters = _letters(cells)
    if (letters[:, : len(prefix)] != np.frombuffer(prefix, np.uint8)).any():
        return None
    letters = letters[:, len(prefix) :]
    if not letters.shape[1] or base ** letters.shape[1] > 1 << 62 or not letters[:, 0].all():
        return None
    is_negative = letters[:, 0] == ord("-")
    if is_negative.any() and (base != 10 or letters.shape[1] < 2 or not letters[is_negative, 1].all()):
        return None
    words = np.zeros(len(cells), np.int64)
    for position, column in enumerate(letters.T):
        digits, is_digit = _DIGIT_VALUES[column], (column != 0) if position else ~is_negative
        if (is_digit & (digits >= base)).any():
            return None
        words = words * base + digits if is_digit.all() else np.where(is_digit, words * base + digits, words)
    return np.negative(words, out=words, where=is_negative)
