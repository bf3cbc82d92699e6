"""Siglent SDS scopes with the `:WAVeform` command set, after scopehal and PyMeasure."""

import re

from tiadc._core import Samples
from tiadc_drivers._scopes._scope import Scope, Waveform
from tiadc_drivers._scopes._wavedesc import MOST, Descriptor

_ARMING_SECONDS = 0.3
_LAST_FIRMWARE_COUNTING_SAMPLES = (1, 3, 9, 6)


class Siglent(Scope):
    """No error query is known for these, so each setting is read back."""

    name = "siglent"
    pattern = r"SIGLENT[^,]*,\s*SDS(\d{3,4}X ?(PLUS|HD)|5\d{3}X|[67]\d{3})"
    error_query = None

    def configure(self, points: int | None) -> None:
        self.send(":ACQ:TYPE NORM", ":ACQ:SEQ OFF", ":ACQ:INT OFF")
        self.require(":ACQ:TYPE?", ["NORM"], "averaged or peak-detected")
        self.require(":ACQ:SEQ?", ["OFF"], "segmented")
        self.require(":ACQ:INT?", ["OFF"], "interpolated")

    def acquire(self) -> None:
        self.session.write(":TRIG:MODE SINGLE")
        self.session.wait_for(":TRIG:STAT?", lambda reply: reply != "Stop", _ARMING_SECONDS)
        self.await_trigger(":TRIG:STAT?", lambda reply: reply == "Stop")

    def describe(self, channel: int) -> Waveform:
        self.send(f":WAV:SOUR C{channel}", ":WAV:INT 1", ":WAV:WIDT WORD", ":WAV:STAR 0")
        if (source := self.session.query(":WAV:SOUR?")) != f"C{channel}":
            raise self.garbled(":WAV:SOUR?", source)
        points = int(self.session.number(":ACQ:POIN?"))
        self._page = max(int(self.session.number(":WAV:MAXP?")), 1)
        found = Descriptor(self.session.block(":WAV:PRE?", most=MOST))
        if not found.whole or not found.real(164):
            raise self.refusal(f"has no record on channel {channel}. Turn that channel on.")
        if found.short(32) != 1:
            raise self.garbled(":WAV:WIDT WORD", "that it still sends bytes")
        if found.long(136) > 1:
            raise self.not_raw("decimated", f"it sends one sample in {found.long(136)}")
        probe = found.real(328)
        return Waveform(
            points=points,
            interval=found.real(176),
            dtype="<i2",
            volts_per_code=found.real(156) / found.real(164) * probe,
            offset_volts=-found.real(160) * probe,
        )

    def fetch(self, channel: int, waveform: Waveform, start: int, count: int) -> Samples:
        size = min(count, self._page)
        self.session.write(f":WAV:STAR {start}", f":WAV:POIN {size}")
        if (found := self.session.number(":WAV:STAR?")) != start:
            raise self.garbled(":WAV:STAR?", found)
        return self.read_codes(":WAV:DATA?", waveform, size, unit=self._bytes_per_count(), terminators=2)

    def _bytes_per_count(self) -> int:
        """Early SDS2000X Plus firmware gives the length of a block of words in samples."""
        early = re.search(r"SDS2\d{3}X ?Plus.*?(\d+)\.(\d+)\.(\d+)R(\d+)$", self.identity, re.IGNORECASE)
        return 2 if early and tuple(map(int, early.groups())) <= _LAST_FIRMWARE_COUNTING_SAMPLES else 1
