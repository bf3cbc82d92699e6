"""From a board's words to signed codes in time order."""

import numpy as np

from tiadc._core import Capture, Integers, TiadcError
from tiadc.bench import BoardTable


def checked_count(board: BoardTable, count: int | None) -> int:
    """Return the samples to deliver, which is all of them for None."""
    if count is not None and not 0 < count <= board.depth:
        raise TiadcError(
            f"Cannot capture {count} samples. Ask for 1 to {board.depth}, the board's depth.",
            code="invalid_option",
        )
    return count or board.depth


def words_for(board: BoardTable, count: int) -> int:
    """Return the words that hold the first `count` samples."""
    frame = len(board.lanes.order or [0])
    return -(-(-(-count // frame) * frame) // board.lanes.samples_per_word)


def unpack(board: BoardTable, words: Integers, count: int, name: str, *, bits: int | None = None) -> Capture:
    """Return the first `count` samples. Unsigned codes are centred on zero.

    `bits` is the width of a corrector's output, which grows down into any bits below the raw code.
    """
    packing = board.lanes
    bits = bits or packing.bits
    shift = max(packing.shift + packing.bits - bits, 0) if packing.shift else 0
    lanes = np.arange(packing.samples_per_word)[:: 1 if packing.first_lane == "low" else -1]
    half = 1 << bits - 1
    fields = (words[:, None] >> lanes * board.lane_bits + shift).reshape(-1) & 2 * half - 1
    codes = (fields ^ half if packing.signed else fields) - half
    if packing.order:
        frame = len(packing.order)
        codes = codes[: len(codes) // frame * frame].reshape(-1, frame)[:, packing.order].reshape(-1)
    samples = codes[:count].astype(np.int16 if bits <= 16 else np.int32)
    return Capture(samples, name=name, unit="code", full_scale=(-half, half - 1))
