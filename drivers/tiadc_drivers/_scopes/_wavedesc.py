"""The waveform descriptor that LeCroy defined and Siglent borrowed."""

import struct

LENGTH = 346
MOST = 4096


class Descriptor:
    """Little-endian fields, by their offset from the word WAVEDESC."""

    def __init__(self, block: bytes) -> None:
        self._bytes = block[max(block.find(b"WAVEDESC"), 0) :]
        self.whole = self._bytes.startswith(b"WAVEDESC") and len(self._bytes) >= LENGTH

    def short(self, offset: int) -> int:
        """Read a 16-bit integer."""
        return int(struct.unpack_from("<h", self._bytes, offset)[0])

    def long(self, offset: int) -> int:
        """Read a 32-bit integer."""
        return int(struct.unpack_from("<i", self._bytes, offset)[0])

    def real(self, offset: int) -> float:
        """Read a 32-bit float."""
        return float(struct.unpack_from("<f", self._bytes, offset)[0])
