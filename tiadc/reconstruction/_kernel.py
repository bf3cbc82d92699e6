"""The inner loop: a periodically varying FIR filter as banded matrix products on cache-sized pieces."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import as_strided

from tiadc._types import Floats, Samples

_BLOCK = 16  # Outputs for each banded matrix: few enough that little of it is zeros.
_PIECE = 2**16
_THREADED_FROM = 2**20
_MOST_THREADS = 4


class BlockFilter:
    """Applies taps of shape (K, outputs, L) and then adds `bias`, of shape (K, outputs).

    The record is cut into rows that hold whole frames and whole blocks, so a block has the same matrix in
    every row and its inputs form a strided matrix that BLAS reads in place. Pieces are tied to sample
    numbers, which makes the rounding the same however the record arrives.
    """

    def __init__(self, taps: Floats, bias: Floats, dtype: np.dtype[np.floating]) -> None:
        branches, self._outputs, length = taps.shape
        self._dtype, self._half, self._span = dtype, length // 2, _BLOCK + length - 1
        unit = math.lcm(branches, _BLOCK)
        self._row = unit * -(-self._span // unit)
        self._rows = max(_PIECE // self._row, 8)
        self._piece = self._rows * self._row
        block, place = np.divmod(np.arange(self._row), _BLOCK)
        matrices = np.zeros((self._row // _BLOCK, self._span, _BLOCK, self._outputs), dtype)
        phases = np.arange(self._row) % branches
        matrices[block[:, None], place[:, None] + np.arange(length), place[:, None]] = taps[
            phases, :, ::-1
        ].mT
        self._matrices = matrices.reshape(len(matrices), self._span, -1)
        self._bias = np.tile(bias.astype(dtype).ravel(), self._piece // branches)

    def run(self, window: Samples, start: int, first: int, last: int) -> Samples:
        """Return the outputs of samples `first` to `last`, given the samples from number `start` on."""
        result = np.empty((last - first) * self._outputs, self._dtype)
        pieces = range(first // self._piece * self._piece, last, self._piece)
        threads = min(os.cpu_count() or 1, _MOST_THREADS) if last - first >= _THREADED_FROM else 1
        if threads == 1:
            self._fill(result, pieces, window, start, first)
            return result
        share = -(-len(pieces) // threads)
        shares = [pieces[index : index + share] for index in range(0, len(pieces), share)]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda part: self._fill(result, part, window, start, first), shares))
        return result

    def _fill(self, result: Samples, pieces: range, window: Samples, start: int, first: int) -> None:
        size, outputs = self._dtype.itemsize, self._outputs
        buffer = np.zeros(self._piece + 2 * self._half, self._dtype)
        inputs = as_strided(
            buffer, (len(self._matrices), self._rows, self._span), (_BLOCK * size, self._row * size, size)
        )
        for begin in pieces:
            origin = begin - self._half - start
            present = window[max(origin, 0) : origin + len(buffer)]
            buffer[max(-origin, 0) :][: len(present)] = present
            place = (begin - first) * outputs
            wanted = result[max(place, 0) : place + len(self._bias)]
            piece = wanted if len(wanted) == len(self._bias) else np.empty_like(self._bias)
            np.matmul(
                inputs, self._matrices, out=piece.reshape(self._rows, len(self._matrices), -1).swapaxes(0, 1)
            )
            piece += self._bias
            if piece is not wanted:
                wanted[:] = piece[max(-place, 0) :][: len(wanted)]
