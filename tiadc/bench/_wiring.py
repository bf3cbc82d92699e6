"""The bench file's tables for instruments: where each is, and how it lays out its data."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tiadc.bench._chips import Chip, TrimSet, chip_trims
from tiadc.bench._tables import (
    MAX_SAMPLES,
    Command,
    FilePath,
    Line,
    Register,
    Seconds,
    Shift,
    Table,
    Taps,
    Word,
)
from tiadc.bench._templates import check_placeholders
from tiadc.bench._trim_tables import BridgeTable, TrimTable, WriteTable

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_:.-]{1,100}$")]
_HOST = re.compile(r"(?:ip:)?(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::(\d{1,5}))?")
_KATCP_PORT, _IIO_PORT = 7147, 30431


class SecondSourceTable(Table):
    """`[source.second]`: another generator, or with no address another channel of the first."""

    address: Line | None = None
    driver: Line = "auto"
    channel: int | None = Field(default=None, ge=1, le=8)


class SourceTable(Table):
    """`[source]`: the generator."""

    address: Line | None = None
    driver: Line = "auto"
    max_level_dbm: float = Field(ge=-120, le=40)
    start_level_dbm: float | None = Field(default=None, ge=-140)
    channel: int = Field(default=1, ge=1, le=8)
    settle: float = Field(default=0.1, ge=0, le=60)
    timeout: Seconds = 10.0
    visa_library: Line = "@py"
    second: SecondSourceTable | None = None

    @property
    def outputs(self) -> dict[str, "SourceTable"]:
        """A table for each output alone, by its role: "source", and "second_source" if there is one."""
        first = self.model_copy(update={"second": None})
        if (second := self.second) is None:
            return {"source": first}
        own: dict[str, object] = {"channel": second.channel or 1}
        if second.address not in (None, self.address):
            own |= {"address": second.address, "driver": second.driver}
        return {"source": first, "second_source": first.model_copy(update=own)}

    def _check_second(self, second: SecondSourceTable) -> None:
        if self.driver == "manual" or second.driver in ("manual", "program"):
            raise ValueError(
                "second: a run switches both outputs to hold their sum to max_level_dbm, so neither can be set "
                "by hand, and the second needs an address or a channel."
            )
        if second.address in (None, self.address) and (
            self.address is None or second.channel in (None, self.channel)
        ):
            raise ValueError("second: give another generator's address, or another channel of this one.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.second:
            self._check_second(self.second)
        if (self.driver in ("manual", "program")) != (self.address is None):
            raise ValueError(
                'give either an address, or driver = "manual" for a generator set by hand, or driver = '
                '"program" for one that [program] sets.'
            )
        if self.start_level_dbm is not None and self.start_level_dbm > self.max_level_dbm:
            raise ValueError("start_level_dbm is above max_level_dbm. Lower it.")
        return self


class ScopeTable(Table):
    """`[scope]`: a scope or digitizer. Several channels are the branches, in time order."""

    address: Line
    driver: Line = "auto"
    channels: list[Annotated[int, Field(ge=1, le=64)]] = Field(default=[1], min_length=1)
    timeout: Seconds = 10.0
    visa_library: Line = "@py"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names a channel twice. List each once, in time order.")
        return self


class PackingTable(Table):
    """`[board.packing]`: how samples sit in words."""

    bits: int = Field(ge=2, le=31)
    signed: bool
    samples_per_word: int = Field(default=1, ge=1, le=16)
    lane_bits: int | None = Field(default=None, ge=2, le=32)
    shift: Shift = 0
    first_lane: Literal["low", "high"] = "low"
    order: list[int] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.order and sorted(self.order) != list(range(len(self.order))):
            raise ValueError(f"order must hold each of 0 to {len(self.order) - 1} once.")
        return self


class UartBoneTable(Table):
    """`[board.uartbone]`: the capture buffer and its registers."""

    csr_csv: FilePath | None = None
    buffer: Register
    start: Register
    start_value: Word = 1
    done: Register
    done_mask: Word = Field(default=1, ge=1)
    done_when: Literal["set", "clear"] = "set"
    read_twice: bool = False


class DumpTable(Table):
    """`[board.dump]`: a command that is answered with the samples."""

    command: Command
    format: Literal["decimal", "hex", "binary"]
    word_bits: Literal[8, 16, 32] = 16
    byte_order: Literal["little", "big"] = "little"
    digits: int | None = Field(default=None, ge=1, le=11)
    checksum: bool = False
    header: str = Field(default="", max_length=200, pattern=r"^[\x00-\xff]*$")
    trailer: str = Field(default="", max_length=200, pattern=r"^[\x00-\xff]*$")
    write_register: Command | None = None
    read_register: Command | None = None
    acknowledgement: Command | None = None
    reply_format: Literal["decimal", "hex"] = "decimal"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, needed in (("write_register", ["address", "value"]), ("read_register", ["address"])):
            if command := getattr(self, key):
                check_placeholders(key, [command], needed)
        return self


class KatcpTable(Table):
    """`[board.katcp]`: a CASPER snapshot block."""

    snapshot: Name
    word_bits: Literal[8, 16, 32] | None = None
    force_trigger: bool = True
    force_valid: bool = True


class IioTable(Table):
    """`[board.iio]`: one channel of a device that iiod serves."""

    device: Name
    channel: Name = "voltage0"
    register_device: Name | None = None


class CascadeTable(Table):
    """`[board.corrector.cascade]`: what an export's JSON has under `cascade`. `tiadc.fpga.Cascade` checks it."""

    differentiator: list[int]
    constant_fraction_bits: int
    first_differentiator: list[int] = Field(default_factory=list)
    curvature_terms: int = 0
    slope_curvature_terms: int = 0
    curvature_tail: int = 0


class CorrectorTable(Table):
    """`[board.corrector]`: a corrector in the board's logic. The widths are those of `tiadc.fpga.Layout`."""

    memory: Register
    enable: Register
    taps: Taps | None = None
    cascade: CascadeTable | None = None
    interface: Literal["plain", "axi"] = "plain"
    coefficient_bits: int = 18
    coefficient_fraction_bits: int | None = None
    output_bits: int | None = None
    output_fraction_bits: int | None = None


class BoardTable(Table):
    """`[board]`: an FPGA board on a serial link or a network."""

    port: Line
    baud: int = Field(default=115200, ge=1200, le=100_000_000)
    dtr: bool = False
    timeout: Seconds = 2.0
    depth: int = Field(ge=1, le=MAX_SAMPLES)
    packing: PackingTable | None = None
    uartbone: UartBoneTable | None = None
    dump: DumpTable | None = None
    katcp: KatcpTable | None = None
    iio: IioTable | None = None
    bridge: BridgeTable | None = None
    chip: Chip | None = None
    trims: list[TrimTable] = Field(default_factory=list)
    setup: list[WriteTable] = Field(default_factory=list)
    corrector: CorrectorTable | None = None

    @property
    def lanes(self) -> PackingTable:
        """The packing, which every board has but one that describes itself through libiio."""
        assert self.packing is not None
        return self.packing

    @property
    def word_bits(self) -> int:
        """The width of the words that the board sends."""
        if self.katcp:
            lanes = self.lanes
            used = (lanes.lane_bits or lanes.bits + lanes.shift) * lanes.samples_per_word
            return self.katcp.word_bits or (8 if used <= 8 else 16 if used <= 16 else 32)
        return self.dump.word_bits if self.dump else 32

    @property
    def lane_bits(self) -> int:
        """The room that each sample has in a word."""
        return self.lanes.lane_bits or self.word_bits // self.lanes.samples_per_word

    @property
    def endpoint(self) -> tuple[str, int] | None:
        """The host and the TCP port of a KATCP or libiio board."""
        match = _HOST.fullmatch(self.port)
        if not (match and (self.katcp or self.iio)) or int(match[3] or 0) >= 2**16:
            return None
        return match[1] or match[2], int(match[3] or (_KATCP_PORT if self.katcp else _IIO_PORT))

    @property
    def can_read(self) -> bool:
        """Whether the registers that hold trims can be read."""
        return not (self.dump and not self.dump.read_register) and (not self.bridge or self.bridge.can_read)

    def trim_set(self, branches: int) -> TrimSet:
        """Return the board's trims."""
        if self.chip:
            return chip_trims(self.chip, can_read=self.can_read)
        return TrimSet(tuple(self.trims), branches, tuple(self.setup))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(table is not None for table in (self.uartbone, self.dump, self.katcp, self.iio)) != 1:
            raise ValueError("give either [board.uartbone] or [board.dump], [board.katcp] or [board.iio].")
        if (self.katcp or self.iio) and self.endpoint is None:
            raise ValueError('port must be a host, or a host and its TCP port, such as "192.168.2.1:7147".')
        if self.corrector and not self.uartbone:
            raise ValueError("a corrector needs [board.uartbone].")
        if (self.packing is None) != (self.iio is not None):
            raise ValueError("packing is required, except with [board.iio], whose device states its own.")
        if self.packing:
            self._check_packing(self.packing)
        self._check_trims()
        return self

    def _check_packing(self, packing: PackingTable) -> None:
        if (
            packing.bits + packing.shift > self.lane_bits
            or self.lane_bits * packing.samples_per_word > self.word_bits
        ):
            raise ValueError(
                f"packing does not fit in {self.word_bits}-bit words. Check bits, shift, lane_bits and "
                "samples_per_word."
            )
        if self.depth % packing.samples_per_word or self.depth % len(packing.order or [0]):
            raise ValueError("depth must be a whole number of words, and of rounds of packing.order.")

    def _check_trims(self) -> None:
        plain = [table for table in self.trims if not table.registers]
        if self.chip and (self.trims or self.setup):
            raise ValueError("give either a chip, or trims and their setup.")
        if self.chip and (self.uartbone or self.katcp) and not self.bridge:
            raise ValueError("a chip needs [board.bridge], which says how its registers are reached.")
        if plain and not (
            self.dump and len(plain) == len(self.trims) and all(each.command for each in plain)
        ):
            raise ValueError("trims need registers and bits. Or, on [board.dump], all can have a command.")
        if self.dump and not self.dump.write_register and (self.chip or len(plain) < len(self.trims)):
            raise ValueError("trims in registers need dump.write_register, or [board.uartbone].")
        for table in self.trims:
            if not (table.write_only or (self.can_read if table.registers else table.query)):
                raise ValueError(
                    f"the {table.kind} trim cannot be read here, so it needs write_only and start."
                )
