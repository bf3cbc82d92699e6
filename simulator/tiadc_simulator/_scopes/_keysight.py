"""Keysight InfiniiVision and Infiniium."""

from typing import ClassVar

import numpy as np

from tiadc_simulator._scopes._scope import FULL_SCALE_VOLTS, SimulatedScope
from tiadc_simulator._scpi import Reply, block, on

_STEP = FULL_SCALE_VOLTS / 65536


class InfiniiVision(SimulatedScope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,SIMULATED,07.20.2017102614"
    defaults: ClassVar = {
        "ACQ:TYPE": "AVER",
        "ACQ:MODE": "ETIM",
        "WAV:SOUR": "CHAN2",
        "WAV:POIN:MODE": "NORM",
        "WAV:POIN": "1000",
        "WAV:FORM": "BYTE",
        "WAV:BYT": "MSBF",
        "WAV:UNS": "1",
    }
    _preambles = 0

    @on(r"ACQ:TYPE\?")
    def acquisition_type(self) -> Reply:
        return "AVER" if self.stuck_averaging else self.settings["ACQ:TYPE"]

    @on("SING")
    def single(self) -> None:
        self.arm()

    @on(r"OPER:COND\?")
    def condition(self) -> Reply:
        return "+4136" if self.busy() else "+4128"

    def _stride(self) -> int:
        most = self.depth if self.settings["WAV:POIN"] == "MAX" else int(self.settings["WAV:POIN"])
        return -(-self.depth // min(most, self.depth if self.settings["WAV:POIN:MODE"] == "RAW" else 62_500))

    @on(r"WAV:PRE\?")
    def preamble(self) -> Reply:
        self._preambles += 1
        if self._preambles % 5 == 1:
            return "+0"
        wide, kind = self.settings["WAV:FORM"] == "WORD", 2 * (self.acquisition_type() == "AVER")
        points = len(self.codes(self.settings["WAV:SOUR"])[:: self._stride()])
        interval = self.interval * self._stride()
        return f"{wide:+d},{kind:+d},{points:+d},+1,{interval:+.8E},0,+0,{_STEP:+.8E},0,+32768"

    @on(r"WAV:DATA\?")
    def data(self) -> Reply:
        codes = self.codes(self.settings["WAV:SOUR"])[:: self._stride()].astype(np.int32) + 32768
        codes[codes == 0] = 1
        codes[codes == 65536 - (1 << 16 - self.rig.converter.bits)] = 0xFFFF
        if self.settings["WAV:FORM"] != "WORD":
            return block((codes >> 8).astype("u1").tobytes(), 8)
        return block(codes.astype("<u2" if self.settings["WAV:BYT"] == "LSBF" else ">u2").tobytes(), 8)


class Hd3(InfiniiVision):
    """It tells its run state by another query."""

    identity = "KEYSIGHT TECHNOLOGIES,HD304MSO,SIMULATED,10.0"

    @on(r"RST(?:ATE)?\?")
    def condition(self) -> Reply:
        return "SING" if self.busy() else "STOP"


class Infiniium(SimulatedScope):
    """It streams `#0` blocks whatever `:WAV:STR` says, which is the harder case for a driver."""

    identity = "KEYSIGHT TECHNOLOGIES,DSOS254A,SIMULATED,05.50.0004"
    defaults: ClassVar = {
        "SYST:HEAD": "ON",
        "ACQ:MODE": "HRES",
        "ACQ:AVER": "1",
        "ACQ:INT": "1",
        "ACQ:SRAT": "AUTO",
        "WAV:SOUR": "CHAN2",
        "WAV:FORM": "BYTE",
        "WAV:BYT": "MSBF",
        "WAV:STR": "ON",
    }

    @on(r"SYST:ERR\?( STR)?")
    def next_error(self, text: str | None = None) -> Reply:
        entry = str(super().next_error())
        return entry if text else entry.split(",")[0]

    @on(r"ACQ:POIN (\d+)")
    def points(self, points: str) -> None:
        self.resize(points)

    @on("STOP")
    def stop(self) -> None:
        self.armed = False

    @on("SING")
    def single(self) -> None:
        self.arm()

    @on(r"ADER\?")
    def done(self) -> Reply:
        return f"{self.has_finished():+d}"

    @on(r"WAV:PRE\?")
    def preamble(self) -> Reply:
        settings = self.settings
        kind = 6 if settings["ACQ:INT"] != "0" or self.faults.processing == "interpolated" else 1
        kind = 2 if settings["ACQ:AVER"] != "0" or self.stuck_averaging else kind
        form, points = 1 + (settings["WAV:FORM"] == "WORD"), len(self.codes(settings["WAV:SOUR"]))
        header = "" if settings["SYST:HEAD"] == "OFF" else ":WAV:PRE "
        rest = '1,1E-6,0,1,0,"1 JAN 2026","00:00:00:00","DSOS254A:SIMULATED",0,100,2,1,2.5E9,0'
        return f"{header}{form},{kind},{points},1,{self.interval:.8E},0,0,{_STEP:.8E},0,0,{rest}"

    @on(r"WAV:DATA\?(?: (\d+)(?:,(\d+))?)?")
    def data(self, start: str | None, size: str | None) -> Reply:
        codes = self.codes(self.settings["WAV:SOUR"])[int(start or 1) - 1 :][: int(size or self.depth)]
        order = "<" if self.settings["WAV:BYT"] == "LSBF" else ">"
        return b"#0" + np.clip(codes, -30976, 30976).astype(f"{order}i2").tobytes() + b"\n"
