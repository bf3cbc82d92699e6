"""Teledyne LeCroy MAUI scopes, after scopehal and libsigrok."""

from tiadc._core import Samples
from tiadc_drivers._scopes._scope import Scope, Waveform
from tiadc_drivers._scopes._wavedesc import MOST, Descriptor

_RAW_SETTINGS = ("AverageSweeps=1", 'EnhanceResType="None"', 'InterpolateType="Linear"')
_PROCESSING = {1: "filtered", 2: "interpolated", 3: "decimated"}
_RECORD_TYPES = {1: "interpolated (RIS)", 6: "peak-detected", 9: "peak-detected"}


class LeCroy(Scope):
    """The descriptor says what was done to the record."""

    name = "lecroy"
    # The WaveAce, the WaveJet and the scopes from before X-Stream have other commands.
    pattern = r"(TELEDYNE.?)?LECROY,(?!\s*(W[AJ] ?\d|WAVE ?(ACE|JET)|L[CT]\d|9\d{3}|WP9\d\d\b|T3))"

    def errors(self) -> list[str]:
        codes = {query: int(self.session.number(query)) for query in ("CMR?", "EXR?")}
        return [f"{query} {code}" for query, code in codes.items() if code]

    def _clear_errors(self) -> None:
        self.session.write("CHDR OFF")
        self.errors()

    def configure(self, points: int | None) -> None:
        raw = [
            f"VBS 'app.Acquisition.C{channel}.{item}'" for channel in self.channels for item in _RAW_SETTINGS
        ]
        self.send("CFMT DEF9,WORD,BIN", "CORD LO", *raw)

    def acquire(self) -> None:
        # Stop first, or a sweep that was already under way could set the flag.
        self.session.write("TRMD STOP")
        self.session.query("INR?")
        self.session.write("TRMD SINGLE")
        self.await_trigger("INR?", lambda reply: bool(int(reply) & 1))

    def describe(self, channel: int) -> Waveform:
        self.send("WFSU SP,0,NP,0,FP,0,SN,0")
        query = f"C{channel}:WF? DESC"
        found = Descriptor(self.session.block(query, most=MOST))
        if not found.whole or (found.short(32), found.short(34)) != (1, 1):
            raise self.garbled(query, "a descriptor that is not of little-endian words")
        kinds = {
            "averaged": found.long(148) > 1,
            "segmented": found.long(144) > 1,
            "decimated": found.long(136) > 1,
            _RECORD_TYPES.get(found.short(316), "processed"): found.short(316) != 0,
            _PROCESSING.get(found.short(318), "altered"): found.short(318) != 0,
        }
        for kind in filter(kinds.get, kinds):
            raise self.not_raw(kind, "its descriptor says so")
        return Waveform(
            points=found.long(116),
            interval=found.real(176),
            dtype="<i2",
            volts_per_code=found.real(156),
            offset_volts=-found.real(160),
        )

    def fetch(self, channel: int, waveform: Waveform, start: int, count: int) -> Samples:
        size = min(count, 4_000_000)
        self.session.write(f"WFSU SP,0,NP,{size},FP,{start},SN,0")
        return self.read_codes(f"C{channel}:WF? DAT1", waveform, size)
