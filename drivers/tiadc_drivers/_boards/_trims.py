"""Trims as bit fields of a board's registers."""

from collections.abc import Sequence
from dataclasses import dataclass

from tiadc._core import TiadcError
from tiadc.bench import BenchFileError, Trim, TrimTable
from tiadc_drivers._boards._registers import RegisterMap
from tiadc_drivers._boards._uartbone import Bus
from tiadc_drivers._recovery import FramingError

_Write = tuple[int, int]


@dataclass(frozen=True)
class _Register:
    """One word, which may hold several trims. `select` comes before each access, `commit` after a write."""

    address: int
    select: _Write | None
    commit: _Write | None
    write_only: bool


@dataclass(frozen=True)
class _Field:
    register: _Register
    shift: int
    table: TrimTable
    start: int | None

    @property
    def mask(self) -> int:
        return (1 << self.table.bits) - 1 << self.shift

    def encode(self, value: int) -> int:
        sign = 1 << self.table.bits - 1
        negative = {"twos_complement": value, "ones_complement": value - 1, "sign_magnitude": sign | -value}
        return (negative[self.table.coding] if value < 0 else value) << self.shift & self.mask

    def decode(self, word: int) -> int:
        raw, sign = (word & self.mask) >> self.shift, 1 << self.table.bits - 1
        if self.table.coding == "unsigned" or raw < sign:
            return raw
        return {"twos_complement": raw - 2 * sign, "ones_complement": raw - 2 * sign + 1}.get(
            self.table.coding, sign - raw
        )


class RegisterTrims:
    """Keeps the other bits of each register as they were, and reads back what can be read."""

    def __init__(self, tables: Sequence[TrimTable], bus: Bus, names: RegisterMap) -> None:
        self._bus = bus
        self.trims: list[Trim] = []
        self._fields: list[_Field] = []
        self._words: dict[_Register, int] = {}
        self._sound_until = -1
        for table in tables:
            for index, register in enumerate(table.registers):
                pick, latch = table.select, table.commit
                select = (names.address(pick.address), pick.values[index]) if pick else None
                commit = (names.address(latch.address), latch.value) if latch else None
                place = _Register(names.address(register), select, commit, table.write_only)
                field = _Field(
                    place,
                    table.shifts[index] if table.shifts else 0,
                    table,
                    table.start[index] if table.start else None,
                )
                self._require_apart(field)
                self._fields.append(field)
                branch = table.branches[index] if table.branches else index
                self.trims.append(Trim(table.kind, branch, *table.span, table.step, table.write_only))

    def read_trims(self) -> list[int]:
        """Return each trim's value. Write-only trims are set to their `start`, so that they are known."""
        registers = dict.fromkeys(field.register for field in self._fields)
        self._words = self._bus.link.transact(
            lambda: {place: 0 if place.write_only else self._read_twice(place) for place in registers},
            "reading the trims",
        )
        values = [
            field.decode(self._words[field.register]) if field.start is None else field.start
            for field in self._fields
        ]
        if any(place.write_only for place in registers):
            self._sound_until = -1
            self.write_trims(values)
        return values

    def write_trims(self, values: Sequence[int]) -> None:
        """Set every trim."""
        if not self._words:
            self.read_trims()
        words = dict(self._words)
        for trim, field, value in zip(self.trims, self._fields, values, strict=True):
            if not trim.lowest <= value <= trim.highest:
                raise TiadcError(
                    f"{value} is outside the {trim.kind} trim's range of {trim.lowest} to {trim.highest}.",
                    code="invalid_option",
                )
            words[field.register] = words[field.register] & ~field.mask | field.encode(value)
        self._bus.link.transact(lambda: self._write(words), "writing the trims")

    def _write(self, words: dict[_Register, int]) -> None:
        # A garbled write may have landed anywhere, so after any failure every trim is written again.
        known, self._sound_until = self._sound_until == self._bus.link.failures, -1
        for place, word in words.items():
            if known and self._words[place] == word:
                continue
            for step in (place.select, (place.address, word), place.commit):
                if step:
                    self._bus.write(step[0], [step[1]])
            if not place.write_only:
                self._confirm(place, word)
        self._words, self._sound_until = words, self._bus.link.failures

    def _confirm(self, place: _Register, word: int) -> None:
        mask = sum(field.mask for field in self._fields if field.register == place)
        found = self._read(place)
        with self._bus.link.exchange(f"read back {word:#x} at {place.address:#010x}"):
            if (found ^ word) & mask:
                raise FramingError(
                    f"read a trim back as {found:#x} (if it cannot be read, mark it write_only)"
                )

    def _read_twice(self, place: _Register) -> int:
        """The link has no checksum, and this is the value that a failed run goes back to."""
        word = self._read(place)
        self._confirm(place, word)
        return word

    def _read(self, place: _Register) -> int:
        if place.select:
            self._bus.write(place.select[0], [place.select[1]])
        return int(self._bus.read(place.address)[0])

    def _require_apart(self, new: _Field) -> None:
        for field in self._fields:
            old, place = field.register, new.register
            if (old.address, old.select) == (place.address, place.select) and (
                field.mask & new.mask or old != place
            ):
                raise BenchFileError(
                    f"board.trims: two trims clash in the register at {place.address:#x}. Separate them with "
                    "`shifts` or `select`, and give trims of one register the same commit and write_only."
                )
