"""The tables that describe trims, in a bench file and in a chip's profile."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tiadc.bench._protocols import Trim, TrimKind
from tiadc.bench._tables import Address, Command, Line, Shift, Table, Word
from tiadc.bench._templates import check_placeholders

Coding = Literal["unsigned", "twos_complement", "ones_complement", "sign_magnitude"]
Value = Annotated[int, Field(ge=-(2**31), lt=2**32)]
_REGISTER_KEYS = ("bits", "shifts", "sign_bit", "high", "constant", "select", "commit", "busy")


class SelectTable(Table):
    """A write that picks the branch before its trim is reached."""

    address: Address
    values: list[Word]


class WriteTable(Table):
    """One word for one register."""

    address: Address
    value: Word


class CommitTable(WriteTable):
    """A write that makes a trim take effect. `release` is written after it, once the chip is not busy."""

    release: Word | None = None


class BusyTable(Table):
    """A flag that is polled after each trim, until the masked bits are all `until`."""

    address: Address
    mask: Word = Field(default=1, ge=1)
    until: Literal["clear", "set"] = "clear"


class HighTable(Table):
    """The top `bits` of a value that lies in two registers."""

    registers: list[Address]
    bits: int = Field(ge=1, le=31)
    shift: Shift = 0


class TrimTable(Table):
    """One kind of trim, for each branch in time order: fields of registers, or else plain numbers."""

    kind: TrimKind
    name: Annotated[str, Field(pattern=r"^\w{0,20}$")] = ""
    branches: list[int] | None = Field(default=None, min_length=1)
    step: float | None = Field(default=None, gt=0)
    lowest: Value | None = None
    highest: Value | None = None
    preferred: list[Value] | None = Field(default=None, min_length=2, max_length=2)
    write_only: bool = False
    start: list[int] | None = None
    registers: list[Address] | None = Field(default=None, min_length=1)
    bits: int | None = Field(default=None, ge=2, le=32)
    shifts: list[Shift] | None = None
    coding: Coding = "unsigned"
    sign_bit: Shift | None = None
    sign_means: Literal["negative", "positive"] = "negative"
    high: HighTable | None = None
    constant: Word | list[Word] | None = None
    select: SelectTable | None = None
    commit: CommitTable | None = None
    busy: BusyTable | None = None
    command: Command | None = None
    query: Command | None = None

    @property
    def key(self) -> str:
        """What options call it: its kind, after its name if it has one."""
        return f"{self.name}_{self.kind}".lstrip("_")

    @property
    def span(self) -> tuple[int, int]:
        """The lowest and highest value that can be written."""
        if self.bits is None:
            return -(2**31), 2**32 - 1
        half = 1 << self.bits - 1
        if self.coding == "unsigned":
            return 0, 2 * half - 1
        return (-half if self.coding == "twos_complement" else 1 - half), half - 1

    @property
    def limits(self) -> tuple[int, int]:
        """The lowest and highest value that a run may choose."""
        low, high = self.span
        return low if self.lowest is None else self.lowest, high if self.highest is None else self.highest

    def trims(self, branches: int) -> list[Trim]:
        """Return its trims, for a converter with so many branches."""
        preferred = (self.preferred[0], self.preferred[1]) if self.preferred else None
        return [
            Trim(self.kind, branch, *self.limits, self.step, self.write_only, self.name, preferred)
            for branch in self.branches or range(len(self.registers) if self.registers else branches)
        ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.registers:
            self._check_fields(len(self.registers))
        elif self.lowest is None or self.highest is None or any(getattr(self, key) for key in _REGISTER_KEYS):
            raise ValueError(
                "give registers and bits; or, for a trim that is a plain number, lowest and highest."
            )
        if self.write_only != (self.start is not None):
            raise ValueError("write_only and start go together: start lists the values that cannot be read.")
        (low, high), (least, most) = self.limits, self.span
        if not least <= low < high <= most:
            raise ValueError(f"lowest must be below highest, and both must lie from {least} to {most}.")
        if not all(low <= value <= high for value in self.start or ()):
            raise ValueError(f"start must lie from {low} to {high}.")
        if self.preferred and not low <= self.preferred[0] < self.preferred[1] <= high:
            raise ValueError(f"preferred must be a range within {low} to {high}.")
        if self.command:
            check_placeholders("command", [self.command], ["value"], "branch")
        if self.query:
            check_placeholders("query", [self.query], [], "branch")
        return self

    def _check_fields(self, count: int) -> None:
        if self.bits is None or self.command or self.query:
            raise ValueError("a trim in registers needs bits, and takes no command or query.")
        lists = {
            "branches": self.branches,
            "shifts": self.shifts,
            "start": self.start,
            "constant": self.constant,
            "select.values": self.select and self.select.values,
            "high.registers": self.high and self.high.registers,
        }
        for name, items in lists.items():
            if isinstance(items, list) and len(items) != count:
                raise ValueError(f"{name} needs one entry for each of the {count} registers.")
        if self.coding != "sign_magnitude" and (self.sign_bit is not None or self.sign_means != "negative"):
            raise ValueError('sign_bit and sign_means need coding = "sign_magnitude".')
        low_bits = self.bits - (self.sign_bit is not None) - (self.high.bits if self.high else 0)
        if low_bits < 1:
            raise ValueError("bits counts the whole value, so it must be more than high.bits and the sign.")
        if max(self.shifts or [0]) + low_bits > 32 or (self.high and self.high.shift + self.high.bits > 32):
            raise ValueError("shifts and bits reach past a register's 32 bits.")


class BridgeTable(Table):
    """`[board.bridge]`: how the board's registers reach the converter's own.

    Either one word holds the address and the value, or each address has a word of its own, `stride` apart.
    """

    address: Address
    stride: int | None = Field(default=None, ge=1, le=2**16)
    address_shift: Shift | None = None
    value_shift: Shift = 0
    value_bits: int = Field(default=16, ge=1, le=32)
    constant: Word = 0
    write_flag: Word | None = None
    readable: bool | None = None
    busy: BusyTable | None = None
    pause: float = Field(default=0.0, ge=0, le=10)

    @property
    def can_read(self) -> bool:
        """Whether the converter's registers can be read through it."""
        return self.stride is not None if self.readable is None else self.readable

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.stride is None) == (self.address_shift is None):
            raise ValueError("give either address_shift for a word that holds both, or stride.")
        if self.value_shift + self.value_bits > 32:
            raise ValueError("value_shift and value_bits reach past a register's 32 bits.")
        return self


class ChipTable(Table):
    """`chip`: a profile's name or file, and what is different on this board."""

    name: Annotated[str, Field(min_length=1)]
    kinds: list[TrimKind] | None = Field(default=None, min_length=1)
    order: list[int] | None = None
    coding: Literal["twos_complement", "ones_complement", "sign_magnitude"] | None = None
    start: dict[Line, list[int]] = Field(default_factory=dict)
    setup: list[WriteTable] | None = None
