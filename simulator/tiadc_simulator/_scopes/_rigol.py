"""Rigol DS1000Z and DHO."""

from typing import ClassVar

import numpy as np

from tiadc_simulator._scopes._scope import FULL_SCALE_VOLTS, SimulatedScope
from tiadc_simulator._scpi import Reply, block, on


class Ds1000z(SimulatedScope):
    """Its preamble says 1200 points, and the first poll after `:SING` still says STOP."""

    identity = "RIGOL TECHNOLOGIES,DS1104Z,SIMULATED,00.04.04.SP3"
    bits = 8
    defaults: ClassVar = {
        "ACQ:TYPE": "AVER",
        "WAV:SOUR": "CHAN2",
        "WAV:MODE": "NORM",
        "WAV:FORM": "ASC",
        "WAV:STAR": "1",
        "WAV:STOP": "1200",
    }
    _just_armed = False

    @on(r"ACQ:TYPE\?")
    def acquisition_type(self) -> Reply:
        return "AVER" if self.stuck_averaging else self.settings["ACQ:TYPE"]

    @on(r"ACQ:MDEP\?")
    def memory_depth(self) -> Reply:
        return self.settings.get("ACQ:MDEP", str(self.depth))

    @on("SING")
    def single(self) -> None:
        self._just_armed = True
        self.arm()

    @on(r"TRIG:STAT\?")
    def status(self) -> Reply:
        stale, self._just_armed = self._just_armed, False
        return "WAIT" if not stale and self.busy() else "STOP"

    @on(r"WAV:PRE\?")
    def preamble(self) -> Reply:
        wide, kind = self.settings["WAV:FORM"] == "WORD", 2 * (self.settings["WAV:MODE"] == "RAW")
        step, reference = (FULL_SCALE_VOLTS / 65536, 32768) if wide else (FULL_SCALE_VOLTS / 256, 127)
        return f"{wide:d},{kind},1200,1,{self.interval:.6e},0,0,{step:.6e},{int(not wide)},{reference}"

    @on(r"WAV:DATA\?")
    def data(self) -> Reply:
        width = 2 if self.settings["WAV:FORM"] == "WORD" else 1
        start, stop = int(self.settings["WAV:STAR"]), int(self.settings["WAV:STOP"])
        if stop - start >= 250_000 or self.settings["WAV:MODE"] != "RAW":
            return block(b"")
        codes = self.codes(self.settings["WAV:SOUR"], 8 * width)[start - 1 : stop].astype(np.int32)
        return block((codes + (1 << 8 * width - 1)).astype(f"<u{width}").tobytes())


class Dho(Ds1000z):
    identity = "RIGOL TECHNOLOGIES,DHO924S,SIMULATED,00.01.04"
    bits = 12

    @on(r"ACQ:MDEP\?")
    def memory_depth(self) -> Reply:
        return f"{self.depth:.7E}"
