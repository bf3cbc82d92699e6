"""Keysight InfiniiVision and Infiniium, after their programmer's guides."""

import re

from tiadc._core import Samples
from tiadc_drivers._scopes._scope import Scope, Waveform

_MAKER = r"(KEYSIGHT|AGILENT)[^,]*,\s*"
_RUNNING = 1 << 3
_INFINIIUM_HOLE = 31232
_HOLES = "has holes in its record, where no sample was taken. Set it to real-time sampling."


class InfiniiVision(Scope):
    """It sends the whole record at once: asking for fewer points would decimate."""

    name = "keysight-infiniivision"
    pattern = _MAKER + r"((DSO|MSO|EDU)-?X ?[1-6]\d{3}[A-Z]|(DSO|MSO)[5-7]\d{3}[A-Z]|HD3\d\d)"
    error_query = ":SYST:ERR?"

    def configure(self, points: int | None) -> None:
        self.send(":ACQ:TYPE NORM", ":ACQ:MODE RTIM")
        self.require(":ACQ:TYPE?", ["NORM"], "averaged or peak-detected")

    def acquire(self) -> None:
        self.session.write(":SING")
        if re.search(r",\s*HD3", self.identity):
            self.await_trigger(":RSTate?", lambda reply: reply.upper().startswith("STOP"))
        else:
            self.await_trigger(":OPER:COND?", lambda reply: not int(reply) & _RUNNING)

    def describe(self, channel: int) -> Waveform:
        self.send(
            f":WAV:SOUR CHAN{channel}",
            ":WAV:POIN:MODE RAW",
            ":WAV:POIN MAX",
            ":WAV:FORM WORD",
            ":WAV:BYT LSBF",
            ":WAV:UNS 1",
        )
        # A DSO-X 2022A sometimes answers with a lone +0.
        self.session.wait_for(":WAV:PRE?", lambda reply: "," in reply, 1.0)
        form, kind, points, _, interval, _, _, step, origin, reference = self.session.numbers(":WAV:PRE?", 10)
        if form != 1:
            raise self.garbled(":WAV:PRE?", f"format {form:g}")
        if kind != 0:
            raise self.not_raw(
                "peak-detected" if kind == 1 else "averaged", f"its preamble has type {kind:g}"
            )
        return Waveform(
            points=int(points),
            interval=interval,
            dtype="<u2",
            zero=32768,
            volts_per_code=step,
            offset_volts=origin + (32768 - reference) * step,
        )

    def fetch(self, channel: int, waveform: Waveform, start: int, count: int) -> Samples:
        codes = self.read_whole(":WAV:DATA?", waveform, waveform.points)
        if not codes[:count].all():
            raise self.refusal(_HOLES)
        return codes


class Infiniium(Scope):
    """Pages are asked for by size, so the length of a `#0` block is known."""

    name = "keysight-infiniium"
    pattern = _MAKER + r"((DSO|MSO|DSA)-?([SVZ]\d{3}|X ?9\d{4}|[89]\d{3,4})[A-Z]|(MXR|EXR|UXR)\d)"
    error_query = ":SYST:ERR? STR"

    def configure(self, points: int | None) -> None:
        self.send(":SYST:HEAD OFF", ":ACQ:MODE RTIM", ":ACQ:AVER 0", ":ACQ:INT 0")
        self.send(f":ACQ:SRAT {self.channel_rate:.12g}", *([f":ACQ:POIN {points}"] if points else []))

    def acquire(self) -> None:
        # Stop first, or a sweep that was already under way could set the flag.
        self.session.write(":STOP")
        self.session.synchronise()
        self.session.query(":ADER?")
        self.session.write(":SING")
        self.await_trigger(":ADER?", lambda reply: int(reply) == 1)

    def describe(self, channel: int) -> Waveform:
        self.send(f":WAV:SOUR CHAN{channel}", ":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:STR OFF")
        form, kind, points, _, interval, _, _, step, origin, reference = self.session.numbers(":WAV:PRE?", 10)
        if form != 2:
            raise self.garbled(":WAV:PRE?", f"format {form:g}")
        if kind != 1:
            named = {2: "averaged", 6: "interpolated", 10: "peak-detected"}.get(int(kind), "processed")
            raise self.not_raw(named, f"its preamble has type {kind:g}")
        return Waveform(
            points=int(points),
            interval=interval,
            dtype="<i2",
            # The codes above this are markers, of which only the hole's is documented.
            limit=_INFINIIUM_HOLE - 256,
            volts_per_code=step,
            offset_volts=origin - reference * step,
        )

    def fetch(self, channel: int, waveform: Waveform, start: int, count: int) -> Samples:
        size = min(count, 4_000_000)
        codes = self.read_codes(f":WAV:DATA? {start + 1},{size}", waveform, size)
        if (codes == _INFINIIUM_HOLE).any():
            raise self.refusal(_HOLES)
        return codes
