"""MATLAB's .mat files before version 7.3, which is HDF5."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from tiadc.formats._arrays import Variable, channels_of_variables
from tiadc.formats._contents import (
    Contents,
    parsing,
    require_unpackable,
    require_within_cap,
    truncated,
    unpacking_limit,
)
from tiadc.formats._options import ReadOptions

_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 14, 15, 16, 17, 18}
_SPARSE, _OPAQUE = 5, 17
_NUMERIC = range(6, 16)


def read_mat(path: Path, options: ReadOptions) -> Contents:
    """Read the numeric variables, and those within structs and cells."""
    require_unpackable(path.stat().st_size, path, options)
    with parsing("MATLAB"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if file.read(6) == b"MATLAB":
            _check_sizes(path, options)
        else:
            for _, shape, _ in whosmat(str(path), appendmat=False):
                if math.prod(shape) > path.stat().st_size:
                    raise truncated(math.prod(shape), path.stat().st_size, "bytes or more")
                require_within_cap(math.prod(shape), options)
        content = loadmat(str(path), appendmat=False, simplify_cells=True)
        variables = list(_flatten("", {key: value for key, value in content.items() if key[:2] != "__"}))
    return Contents("MATLAB", channels_of_variables(variables, options))


def _flatten(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = list(value.flat)
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(f"{name}/{key}".lstrip("/"), inner)
    elif isinstance(value, np.ndarray | int | float | str):
        yield Variable.of(name, np.asarray(value))


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, position)
        start = position + 8
        if kind >> 16:  # a small element, packed into its own tag
            kind, size, start = kind & 0xFFFF, kind >> 16, position + 4
        if kind not in _ELEMENT_TYPES:
            raise ValueError(f"unknown element type {kind}")
        if start + size > len(content):
            raise truncated(size, len(content) - start, "bytes")
        yield kind, content[start : start + size]
        end = start + size
        position = end if kind == _COMPRESSED else end + (position - end) % 8


def _check_sizes(path: Path, options: ReadOptions) -> None:
    """SciPy allocates whatever a variable claims, so hold each claim against the bytes that are there."""
    content = memoryview(path.read_bytes())
    order = "<" if bytes(content[126:128]) == b"IM" else ">"
    unpacked = 0
    for kind, element in _elements(content[128:], order):
        if kind == _COMPRESSED:
            plain = zlib.decompressobj().decompress(element, unpacking_limit(path, options) - unpacked + 1)
            unpacked += len(plain)
            require_unpackable(unpacked, path, options)
            kind, element = next(_elements(memoryview(plain), order))
        if kind == _MATRIX:
            _check_matrix(element, order, options)


def _check_matrix(matrix: memoryview, order: str, options: ReadOptions) -> None:
    parts = list(_elements(matrix, order))
    if not parts:
        return
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if kind not in (_SPARSE, _OPAQUE):
        count = math.prod(np.frombuffer(parts[1][1], order + "u4").tolist())
        if count > len(matrix):
            raise truncated(count, len(matrix), "bytes or more")
        require_within_cap(count, options)
    if kind in _NUMERIC and (len(parts) != 4 + is_complex or parts[-1][0] >= _MATRIX):
        raise ValueError("an array lacks its values")
    for inner_kind, inner in parts:
        if inner_kind == _MATRIX:
            _check_matrix(inner, order, options)
