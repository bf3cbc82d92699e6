"""The acquisition that every simulated scope shares."""

import struct
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from tiadc._core import Samples
from tiadc_simulator._rig import Rig
from tiadc_simulator._scpi import ScpiDevice

FULL_SCALE_VOLTS = 1.0
DEEPEST = 2**25


class SimulatedScope(ScpiDevice):
    """With several channels, each takes its share of the converter's branches in turn.

    Attributes:
        bits: The most that the family's transfer format can carry.
        depth: The record's length on each channel.
    """

    bits: ClassVar[int] = 12

    def __init__(self, rig: Rig, *, depth: int, channels: int) -> None:
        super().__init__(rig)
        self.depth, self.channels = depth // channels, channels
        self._record: Samples = np.zeros(0, np.int16)
        self._polls_left = 0
        self.armed = False

    @property
    def interval(self) -> float:
        """The seconds between the samples of one channel."""
        stretch = {"interpolated": 0.5, "decimated": 2.0}.get(self.faults.processing or "", 1.0)
        return stretch * self.channels / self.rig.sample_rate

    @property
    def stuck_averaging(self) -> bool:
        """Whether it averages, whatever it is told."""
        return self.faults.processing == "averaged"

    def resize(self, points: str) -> None:
        """Set the record's length."""
        self.depth = min(max(int(float(points)), 16), DEEPEST)

    def arm(self) -> None:
        """Begin a shot. The old record stays until the host has waited for the new one."""
        self._polls_left, self.armed = 2, True

    def busy(self) -> bool:
        """Answer a poll, which brings the shot nearer to its end."""
        if self._polls_left == 1:
            self._record = self.rig.acquire(self.depth * self.channels)
        self._polls_left = max(self._polls_left - 1, 0)
        return self._polls_left > 0

    def has_finished(self) -> bool:
        """Answer a poll of a flag that is set when a shot ends, and cleared by being read."""
        finished = not self.busy() and self.armed
        self.armed &= not finished
        return finished

    def codes(self, channel: int | str, width: int = 16) -> Samples:
        """Return a channel's signed codes, left-aligned in `width` bits."""
        index = int(str(channel)[-1]) - 1
        record = self._record[index :: self.channels] if 0 <= index < self.channels else self._record[:0]
        shift = width - self.rig.converter.bits
        return record << shift if shift >= 0 else record >> -shift


def descriptor(fields: Mapping[int, tuple[str, float]]) -> bytes:
    """Build a WAVEDESC block from each offset's struct code and value."""
    data = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    for offset, (code, value) in {34: ("h", 1), 36: ("i", 346), **fields}.items():
        struct.pack_into(f"<{code}", data, offset, value)
    return bytes(data)
