"""Siglent SDS2000X."""

from collections.abc import Set
from typing import ClassVar

from tiadc_simulator._scopes._scope import FULL_SCALE_VOLTS, SimulatedScope, descriptor
from tiadc_simulator._scpi import Reply, block, on

_STATED_PAGE = 1_000_000
_SCREEN_POINTS = 1000


class Siglent(SimulatedScope):
    """Its pages are shorter than it says, text comes before a block, and two line feeds come after."""

    identity = "Siglent Technologies,SDS2354X HD,SIMULATED,1.2.3.1"
    counts_samples = False
    page = 625_000
    # At each of these starts, it once sends its screen buffer.
    screen_at: Set[int] = frozenset()
    defaults: ClassVar = {
        "ACQ:TYPE": "AVERAGE,16",
        "ACQ:SEQ": "ON",
        "ACQ:INT": "ON",
        "WAV:SOUR": "C2",
        "WAV:INT": "10",
        "WAV:WIDT": "BYTE",
        "WAV:STAR": "0",
        "WAV:POIN": "0",
        "WAV:MAXP": str(_STATED_PAGE),
    }

    @on(r"ACQ:TYPE\?")
    def acquisition_type(self) -> Reply:
        return "NORMal" if self.settings["ACQ:TYPE"] == "NORM" and not self.stuck_averaging else "AVERage,16"

    @on("TRIG:MODE SINGLE")
    def single(self) -> None:
        self.arm()

    @on(r"TRIG:STAT\?")
    def status(self) -> Reply:
        return "Ready" if self.busy() else "Stop"

    @on(r"ACQ:POIN\?")
    def points(self) -> Reply:
        return f"{self.depth:.7E}"

    @on(r"WAV:PRE\?")
    def preamble(self) -> Reply:
        if not len(self.codes(self.settings["WAV:SOUR"])):
            return block(bytes(346))
        wide = self.settings["WAV:WIDT"] == "WORD"
        fields = {
            32: ("h", wide),
            116: ("i", self.depth),
            136: ("i", int(self.settings["WAV:INT"])),
            156: ("f", FULL_SCALE_VOLTS / 80),
            164: ("f", 8192 if wide else 32),
            172: ("h", self.rig.converter.bits),
            176: ("f", self.interval),
            328: ("f", 10.0),
        }
        return b"DESC," + block(descriptor(fields))

    @on(r"WAV:DATA\?")
    def data(self) -> Reply:
        settings = self.settings
        width = 2 if settings["WAV:WIDT"] == "WORD" else 1
        codes = self.codes(settings["WAV:SOUR"], 8 * width)[
            int(settings["WAV:STAR"]) :: int(settings["WAV:INT"])
        ]
        page = codes[: min(int(settings["WAV:POIN"]) or self.page, self.page)]
        if (start := int(settings["WAV:STAR"])) in self.screen_at:
            self.screen_at -= {start}
            page = self.codes(settings["WAV:SOUR"], 8 * width)[:: max(self.depth // _SCREEN_POINTS, 1)]
            page = page[:_SCREEN_POINTS]
        count = len(page) if self.counts_samples else None
        return b"DAT2," + block(page.astype(f"<i{width}").tobytes(), count=count) + b"\n"


class EarlySiglent(Siglent):
    """Its blocks of words give their length in samples."""

    identity = "Siglent Technologies,SDS2354X HD,SIMULATED,1.2.1.8"
    counts_samples = True
