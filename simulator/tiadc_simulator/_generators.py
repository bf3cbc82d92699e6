"""Simulated CW generators. Each starts as a careless user might leave it."""

import math
from typing import ClassVar

from tiadc_simulator._scpi import Reply, ScpiDevice, on

_MOST_DBM = 20.0


def _dbm(volts_pp: float) -> float:
    return 10 * math.log10(1000 * volts_pp**2 / 8 / 50)


class _Rf(ScpiDevice):
    headers: ClassVar[tuple[str, str, str]] = ("SOUR:FREQ", "SOUR:POW", "OUTP:STAT")

    def _dispatch(self, command: str) -> Reply:
        rig, (header, _, value) = self.rig, command.partition(" ")
        frequency, level, output = self.headers
        if header == frequency:
            rig.frequency = min(max(float(value), 9e3), 40e9)
        elif header == level:
            rig.level_dbm = min(max(float(value.removesuffix("DBM")), -130.0), _MOST_DBM)
        elif header == output:
            rig.output_on = {"ON": True, "1": True, "OFF": False, "0": False}[value]
        elif header[:-1] in self.headers:
            replies = (self.show_frequency(), f"{rig.level_dbm:+.8E}", str(int(rig.output_on)))
            return replies[self.headers.index(header[:-1])]
        else:
            return super()._dispatch(command)
        rig.note_level()
        return None

    def show_frequency(self) -> str:
        return f"{self.rig.frequency:+.13E}"


class Keysight(_Rf):
    identity = "Agilent Technologies, N5183B, SIMULATED, B.01.86"
    defaults: ClassVar = {"OUTP:MOD": "ON", "STAT:QUES:COND": "+0"}


class Rohde(_Rf):
    identity = "Rohde&Schwarz,SMB100A,SIMULATED,3.1.19.15"
    headers = ("SOUR:FREQ:CW", "SOUR:POW:POW", "OUTP:STAT")


class RigolDsg(_Rf):
    identity = "Rigol Technologies,DSG3060,SIMULATED,00.01.08"
    headers = ("FREQ", "LEV", "OUTP")

    def show_frequency(self) -> str:
        return f"{self.rig.frequency / 1e6:.8f}MHz"


class SiglentSsg(_Rf):
    identity = "Siglent Technologies,SSG3032X,SIMULATED,03.01.16r2"
    headers = ("SOUR:FREQ", "SOUR:POW", "OUTP")


class RigolDg(ScpiDevice):
    identity = "Rigol Technologies,DG832,SIMULATED,00.02.06"
    defaults: ClassVar = {
        "SOUR1:FUNC": "SQU",
        "SOUR1:FREQ": "1000",
        "SOUR1:VOLT": "5",
        "SOUR1:VOLT:UNIT": "VRMS",
        "OUTP1:IMP": "9.9E37",
        "OUTP1:STAT": "OFF",
    }

    def changed(self) -> None:
        rig, settings = self.rig, self.settings
        volts = float(settings["SOUR1:VOLT"]) * (1 if settings["SOUR1:VOLT:UNIT"] == "VPP" else math.sqrt(8))
        rig.level_dbm = _dbm(volts if float(settings["OUTP1:IMP"]) == 50 else volts / 2)
        rig.frequency, rig.output_on = float(settings["SOUR1:FREQ"]), settings["OUTP1:STAT"] == "ON"
        rig.note_level()

    @on(r"(SOUR1:FREQ|SOUR1:VOLT|OUTP1:IMP)\?")
    def seven_digits(self, header: str) -> Reply:
        return f"{float(self.settings[header]):.6E}"


class SiglentSdg(ScpiDevice):
    identity = "Siglent Technologies,SDG1032X,SIMULATED,1.01.01.33R1"
    defaults: ClassVar = {"WVTP": "SQUARE", "FRQ": "1000", "AMP": "4", "LOAD": "HZ", "STATE": "OFF"}

    @on(r"C1:(?:BSWV (WVTP|FRQ|AMP),|OUTP (LOAD),|OUTP (?=O))(\S+)")
    def set_pair(self, wave: str | None, load: str | None, value: str) -> None:
        rig, settings = self.rig, self.settings
        settings[wave or load or "STATE"] = value
        rig.level_dbm = _dbm(float(settings["AMP"]) / (1 if settings["LOAD"] == "50" else 2))
        rig.frequency, rig.output_on = float(settings["FRQ"]), settings["STATE"] == "ON"
        rig.note_level()

    @on(r"C1:BSWV\?")
    def wave(self) -> Reply:
        return "C1:BSWV WVTP,{WVTP},FRQ,{FRQ}HZ,PERI,0.001S,AMP,{AMP}V,AMPVRMS,1Vrms,OFST,0V".format(
            **self.settings
        )

    @on(r"C1:OUTP\?")
    def output(self) -> Reply:
        return "C1:OUTP {STATE},LOAD,{LOAD},PLRT,NOR".format(**self.settings)


GENERATORS: dict[str, type[ScpiDevice]] = {
    "keysight": Keysight,
    "rohde": Rohde,
    "rigol-dsg": RigolDsg,
    "rigol-dg": RigolDg,
    "siglent-ssg": SiglentSsg,
    "siglent-sdg": SiglentSdg,
}
