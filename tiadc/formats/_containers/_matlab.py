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
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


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
        if kind not in _ELEMENT_TYPES or (start == position + 4 and size > 4):
            raise ValueError("an element has no valid tag")
        if start + size > len(content):
            raise truncated(size, len(content) - start, "bytes")
        yield kind, content[start : start + size]
        end = start + size
        position = end if kind == _COMPRESSED else end + (position - end) % 8


def _check_sizes(path: Path, options: ReadOptions) -> None:
    """SciPy allocates what a variable claims, and can crash on a false claim, so check each one first."""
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
    if not len(matrix):
        return
    flags, _ = struct.unpack(order + "II", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if kind != _OPAQUE and len(parts[1][1]) < 8:
        raise ValueError("a variable has no shape")
    count = 1
    if kind not in (_SPARSE, _FUNCTION, _OPAQUE):
        count = math.prod(np.frombuffer(parts[1][1], order + "u4").tolist())
        if count > len(matrix):
            raise truncated(count, len(matrix), "bytes or more")
        require_within_cap(count, options)
    # Each class has so many plain elements, and then so many matrices.
    plain, nested = {
        _CELL: (3, count),
        _STRUCT: (5, count),
        _OBJECT: (6, count),
        _CHAR: (4, 0),
        _SPARSE: (6 + is_complex, 0),
        _FUNCTION: (3, 1),
        _OPAQUE: (4, 1),
    }.get(kind, (4 + is_complex, 0))
    if kind in (_STRUCT, _OBJECT):
        nested *= len(parts[plain - 1][1]) // struct.unpack(order + "I", parts[plain - 2][1])[0]
    kinds = [inner_kind for inner_kind, _ in parts]
    if len(matrix) % 8 or {_MATRIX, _COMPRESSED} & set(kinds[:plain]) or len(kinds) != plain + nested:
        raise ValueError("a variable does not match its own header")
    for _, inner in parts[plain:]:
        _check_matrix(inner, order, options)
