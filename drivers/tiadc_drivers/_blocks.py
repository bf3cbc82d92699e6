"""IEEE 488.2 binary blocks, with the vendors' additions."""

from collections.abc import Callable

from tiadc_drivers._recovery import FramingError

_LONGEST_PREFIX = 128


def read_block(read: Callable[[int], bytes], most: int, size: int | None = None, unit: int = 1) -> bytes:
    """Return one block's payload. `Session.block` describes the arguments."""

    def exactly(count: int) -> bytes:
        data = read(count)
        if len(data) < count:
            raise FramingError("sent a block that was cut short")
        return data

    def until(mark: bytes, limit: int) -> bytes:
        text = b""
        while (letter := exactly(1)) != mark:
            text += letter
            if len(text) > limit or (letter == b"\n" and text.strip()):
                raise FramingError(f"answered {text!r:.60} in place of a binary block")
        return text

    until(b"#", _LONGEST_PREFIX)
    kind = exactly(1)
    if kind == b"0":
        if size is None:
            raise FramingError("sent a block that does not state its length")
        return exactly(size)
    if kind not in b"(123456789ABCDEF":
        raise FramingError(f"began a block with {b'#' + kind!r}")
    digits = until(b")", 20) if kind == b"(" else exactly(int(kind, 16))
    if not digits.isdigit() or int(digits) * unit > most:
        raise FramingError(f"gave a block's length as {digits!r}, where at most {most} bytes were due")
    return exactly(int(digits) * unit)
