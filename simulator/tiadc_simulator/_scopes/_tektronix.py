"""A Tektronix 6 Series."""

from typing import ClassVar

from tiadc._core import Samples
from tiadc_simulator._scopes._scope import FULL_SCALE_VOLTS, SimulatedScope
from tiadc_simulator._scpi import Reply, block, on


class Tektronix(SimulatedScope):
    """`DAT:STOP` does not follow the record's length."""

    identity = "TEKTRONIX,MSO64,SIMULATED,CF:91.1CT FV:1.41.55.993"
    defaults: ClassVar = {
        "HEAD": "1",
        "ACQ:MOD": "AVERAGE",
        "ACQ:STOPA": "RUNSTOP",
        "ACQ:FASTA:STATE": "1",
        "HOR:FAST:STATE": "1",
        "HOR:MODE": "AUTO",
        "HOR:MODE:SAMPLER": "1E9",
        "DAT:SOU": "CH2",
        "DAT:ENC": "RIB",
        "DAT:WID": "1",
        "DAT:RES": "1",
        "DAT:STAR": "1",
        "DAT:STOP": "1250",
    }

    def _dispatch(self, command: str) -> Reply:
        reply = super()._dispatch(command)
        echoed = isinstance(reply, str) and self.settings["HEAD"] != "0" and not command.startswith("*")
        return f":{command[:-1]} {reply!s}" if echoed else reply

    @on(r"\*ESR\?")
    def event_status(self) -> Reply:
        return "32" if self.errors else "0"

    @on(r"ALLEV\?")
    def events(self) -> Reply:
        events, self.errors = self.errors, []
        return ",".join(events) or '0,"No events to report - queue empty"'

    @on(r"ACQ:MOD\?")
    def mode(self) -> Reply:
        return "SAMPLE" if self.settings["ACQ:MOD"] == "SAM" and not self.stuck_averaging else "AVERAGE"

    @on(r"HOR:MAI:INTERPR\?")
    def interpolation(self) -> Reply:
        return "2" if self.faults.processing == "interpolated" else "1"

    @on(r"HOR:MODE:RECO(?:\?| (\d+))")
    def record_length(self, points: str | None) -> Reply:
        if points is None:
            return str(self.depth)
        self.resize(points)
        return None

    @on(r"ACQ:STATE(?:\?| ([01]))")
    def state(self, value: str | None) -> Reply:
        if value == "1":
            self.arm()
        return None if value else str(int(self.busy() or self.settings["ACQ:STOPA"] != "SEQ"))

    def _selected(self) -> Samples:
        ends = sorted(int(self.settings[name]) for name in ("DAT:STAR", "DAT:STOP"))
        return self.codes(self.settings["DAT:SOU"], 8 * int(self.settings["DAT:WID"]))[ends[0] - 1 : ends[1]]

    @on(r"WFMO:(\w+)\?")
    def preamble(self, field: str) -> Reply:
        step = FULL_SCALE_VOLTS / 256 ** int(self.settings["DAT:WID"])
        values = {
            "NR_P": len(self._selected()),
            "XINCR": self.interval,
            "YMULT": step,
            "YOFF": 0.0,
            "YZERO": 0.0,
        }
        return str(values[field])

    @on(r"CURV\?")
    def curve(self) -> Reply:
        order = "<" if self.settings["DAT:ENC"] == "SRI" else ">"
        payload = self._selected().astype(f"{order}i{self.settings['DAT:WID']}").tobytes()
        return block(payload, len(str(len(payload))))


class Tektronix70000(Tektronix):
    identity = "TEKTRONIX,DPO73304DX,SIMULATED,CF:91.1CT FV:10.99.1 Build 20"
    bits = 8
    defaults: ClassVar = {key: value for key, value in Tektronix.defaults.items() if key != "DAT:RES"} | {
        "ACQ:SAMP": "ET",
        "ACQ:ENHANCEDE": "AUTO",
    }
