"""The bench file's tables for instruments: where each is, and how it lays out its data."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tiadc.bench._protocols import TrimKind
from tiadc.bench._tables import MAX_SAMPLES, FilePath, Line, Register, Seconds, Table, Taps, Word

Shift = Annotated[int, Field(ge=0, le=31)]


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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.driver == "manual") != (self.address is None):
            raise ValueError('give either an address, or driver = "manual" for a generator set by hand.')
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
    read_twice: bool = False


class DumpTable(Table):
    """`[board.dump]`: a command that is answered with the samples."""

    command: str = Field(min_length=1, max_length=200, pattern=r"^[\x00-\xff]+$")
    format: Literal["decimal", "hex", "binary"]
    word_bits: Literal[8, 16, 32] = 16
    byte_order: Literal["little", "big"] = "little"
    digits: int | None = Field(default=None, ge=1, le=11)
    checksum: bool = False
    header: str = Field(default="", max_length=200, pattern=r"^[\x00-\xff]*$")
    trailer: str = Field(default="", max_length=200, pattern=r"^[\x00-\xff]*$")


class SelectTable(Table):
    """A write that picks the branch before its trim is reached."""

    address: Register
    values: list[Word]


class CommitTable(Table):
    """A write that makes a trim take effect."""

    address: Register
    value: Word


class TrimTable(Table):
    """`[[board.trims]]`: one kind of trim, for each branch in time order."""

    kind: TrimKind
    registers: list[Register] = Field(min_length=1)
    branches: list[int] | None = None
    bits: int = Field(ge=2, le=32)
    shifts: list[Shift] | None = None
    coding: Literal["unsigned", "twos_complement", "ones_complement", "sign_magnitude"] = "unsigned"
    step: float | None = Field(default=None, gt=0)
    write_only: bool = False
    start: list[int] | None = None
    select: SelectTable | None = None
    commit: CommitTable | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The lowest and highest value."""
        half = 1 << self.bits - 1
        if self.coding == "unsigned":
            return 0, 2 * half - 1
        return (-half if self.coding == "twos_complement" else 1 - half), half - 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        values = self.select.values if self.select else None
        lists = {
            "branches": self.branches,
            "shifts": self.shifts,
            "start": self.start,
            "select.values": values,
        }
        for name, items in lists.items():
            if items is not None and len(items) != len(self.registers):
                raise ValueError(f"{name} needs one entry for each of the {len(self.registers)} registers.")
        if self.write_only != (self.start is not None):
            raise ValueError("write_only and start go together: start lists the values that cannot be read.")
        if not all(self.span[0] <= value <= self.span[1] for value in self.start or ()):
            raise ValueError(f"start must lie from {self.span[0]} to {self.span[1]}.")
        if max(self.shifts or [0]) + self.bits > 32:
            raise ValueError("shifts and bits reach past a register's 32 bits.")
        return self


class CorrectorTable(Table):
    """`[board.corrector]`: a corrector in the board's logic. The widths are those of `tiadc.fpga.Layout`."""

    memory: Register
    enable: Register
    taps: Taps
    coefficient_bits: int = 18
    coefficient_fraction_bits: int | None = None
    output_bits: int | None = None
    output_fraction_bits: int | None = None


class BoardTable(Table):
    """`[board]`: an FPGA board on a serial link."""

    port: Line
    baud: int = Field(default=115200, ge=1200, le=100_000_000)
    dtr: bool = False
    timeout: Seconds = 2.0
    depth: int = Field(ge=1, le=MAX_SAMPLES)
    packing: PackingTable
    uartbone: UartBoneTable | None = None
    dump: DumpTable | None = None
    trims: list[TrimTable] = Field(default_factory=list)
    corrector: CorrectorTable | None = None

    @property
    def word_bits(self) -> int:
        """The width of the words that the board sends."""
        return self.dump.word_bits if self.dump else 32

    @property
    def lane_bits(self) -> int:
        """The room that each sample has in a word."""
        return self.packing.lane_bits or self.word_bits // self.packing.samples_per_word

    @model_validator(mode="after")
    def _check(self) -> Self:
        packing = self.packing
        if (self.uartbone is None) == (self.dump is None):
            raise ValueError("give either [board.uartbone] or [board.dump].")
        if self.dump and (self.trims or self.corrector):
            raise ValueError("trims and a corrector need registers, so they need [board.uartbone].")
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
        return self
