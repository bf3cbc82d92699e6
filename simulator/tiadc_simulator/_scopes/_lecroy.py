"""A Teledyne LeCroy WavePro."""

from typing import ClassVar

from tiadc_simulator._scopes._scope import FULL_SCALE_VOLTS, SimulatedScope, descriptor
from tiadc_simulator._scpi import Reply, block, on


class LeCroy(SimulatedScope):
    """It echoes each query's header until told not to, and gives its interval as a float32."""

    identity = "LECROY,WP760ZI,SIMULATED,5.9.0"
    defaults: ClassVar = {
        "CHDR": "SHORT",
        "CFMT": "DEF9,BYTE,BIN",
        "CORD": "HI",
        "WFSU": "SP,4,NP,500,FP,0,SN,0",
    }

    def _dispatch(self, command: str) -> Reply:
        reply = super()._dispatch(command)
        return (
            f"{command[:-1]} {reply}" if isinstance(reply, str) and self.settings["CHDR"] != "OFF" else reply
        )

    @on(r"(CMR|EXR)\?")
    def error_register(self, name: str) -> Reply:
        if name == "EXR" or not self.errors:
            return "0"
        self.errors.clear()
        return "1"

    @on(r"VBS 'APP\.ACQUISITION\.(C\d\.(?:AVERAGESWEEPS|ENHANCERESTYPE|INTERPOLATETYPE))=(.+)'")
    def script(self, name: str, value: str) -> None:
        self.settings[name] = value

    @on("TRMD (SINGLE|STOP)")
    def trigger_mode(self, mode: str) -> None:
        self.armed = mode == "SINGLE"
        if self.armed:
            self.arm()

    @on(r"INR\?")
    def changes(self) -> Reply:
        return str(8192 + self.has_finished())

    @on(r"(C\d):WF\? (DESC|DAT1)")
    def waveform(self, channel: str, part: str) -> Reply:
        width, little = 1 + ("WORD" in self.settings["CFMT"]), self.settings["CORD"] == "LO"
        stride, count, first = (int(field) for field in self.settings["WFSU"].split(",")[1:6:2])
        codes = self.codes(channel, 8 * width)[first :: stride or 1][: count or None]
        if part == "DAT1":
            return b"DAT1," + block(codes.astype(f"{'<' if little else '>'}i{width}").tobytes())
        sinc = self.settings.get(f"{channel}.INTERPOLATETYPE") != '"LINEAR"'
        fields = {
            32: ("h", width - 1),
            34: ("h", little),
            60: ("i", width * len(codes)),
            116: ("i", len(codes)),
            136: ("i", stride or 1),
            144: ("i", 1),
            148: (
                "i",
                16 if self.stuck_averaging else int(self.settings.get(f"{channel}.AVERAGESWEEPS", 16)),
            ),
            156: ("f", FULL_SCALE_VOLTS / 256**width),
            172: ("h", self.rig.converter.bits),
            176: ("f", self.interval),
            318: ("h", 2 * (sinc or self.faults.processing == "interpolated")),
        }
        return b"DESC," + block(descriptor(fields))
