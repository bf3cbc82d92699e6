"""Tektronix 4, 5 and 6 Series and DPO/MSO70000, after tm_devices and the maker's examples."""

from typing import ClassVar

from tiadc._core import Samples
from tiadc_drivers._scopes._scope import Scope, Waveform

# Query, device, execution and command errors.
_ERROR_BITS = 0b111100


class Tektronix(Scope):
    """The preamble is read a field at a time, since its layout differs between models."""

    name = "tektronix"
    pattern = r"TEKTRONIX,\s*(MSO[456]\d(B|LP)?|LPD64),"
    sampling_commands: ClassVar[tuple[str, ...]] = ()
    transfer_commands: ClassVar[tuple[str, ...]] = ("DAT:RES 1",)

    def errors(self) -> list[str]:
        return [self.session.query("ALLEV?")] if int(self.session.number("*ESR?")) & _ERROR_BITS else []

    def configure(self, points: int | None) -> None:
        self.send("HEAD 0", "ACQ:STATE 0", "ACQ:MOD SAM", "ACQ:FASTA:STATE 0", "HOR:FAST:STATE 0")
        self.send(*self.sampling_commands, "HOR:MODE MAN", f"HOR:MODE:SAMPLER {self.channel_rate:.12g}")
        if points:
            self.send(f"HOR:MODE:RECO {points}")
        self.require("ACQ:MOD?", ["SAM"], "averaged or peak-detected")
        if (ratio := self.session.number("HOR:MAI:INTERPR?")) != 1:
            raise self.not_raw("interpolated", f"its interpolation ratio is {ratio:g}")

    def acquire(self) -> None:
        self.session.write("ACQ:STOPA SEQ", "ACQ:STATE 1")
        self.await_trigger("ACQ:STATE?", lambda reply: int(reply) == 0)

    def describe(self, channel: int) -> Waveform:
        points = int(self.session.number("HOR:MODE:RECO?"))
        self.send(
            f"DAT:SOU CH{channel}",
            "DAT:ENC SRI",
            "DAT:WID 2",
            *self.transfer_commands,
            "DAT:STAR 1",
            f"DAT:STOP {points}",
        )
        sent, interval, step, level, origin = (
            self.session.number(f"WFMO:{field}?") for field in ("NR_P", "XINCR", "YMULT", "YOFF", "YZERO")
        )
        return Waveform(
            points=int(sent),
            interval=interval,
            dtype="<i2",
            volts_per_code=step,
            offset_volts=origin - level * step,
        )

    def fetch(self, channel: int, waveform: Waveform, start: int, count: int) -> Samples:
        size = min(count, 4_000_000)
        self.session.write(f"DAT:STOP {start + size}", f"DAT:STAR {start + 1}")
        return self.read_codes("CURV?", waveform, size)


class Tektronix70000(Tektronix):
    """It can sample in equivalent time, and filters its samples unless it is told not to."""

    name = "tektronix-70000"
    pattern = r"TEKTRONIX,\s*(DPO|MSO|DSA)7\d{4}[A-Z]*,"
    sampling_commands = ("ACQ:SAMP RT", "ACQ:ENHANCEDE OFF")
    transfer_commands = ()
