"""Converter chips' trim registers. They are written apart from the profiles, so that each checks the other."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from tiadc_simulator._converter import Converter
from tiadc_simulator._rig import TRIM_CENTRE, Rig


class Chip(ABC):
    """A chip's registers, acting on a rig.

    Attributes:
        steps: What one step of each kind of trim does, in codes, as a fraction and in seconds.
        mismatch: The rms offset, gain and skew of a typical part, in the same units.
        write_flag: What its serial interface adds to an address for a write.
        readable: Whether it has a way to read its registers.
    """

    branches: ClassVar[int]
    bits: ClassVar[int] = 8
    sample_rate: ClassVar[float]
    steps: ClassVar[dict[str, float]]
    mismatch: ClassVar[tuple[float, float, float]]
    write_flag: ClassVar[int] = 0
    readable: ClassVar[bool] = True

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.registers: dict[int, int] = {}
        random = np.random.default_rng([rig.converter.seed, 3])
        for kind, step in self.steps.items():
            scale = rig.sample_rate if kind == "skew" else 1
            rig.steps[kind] = step * scale * random.uniform(0.9, 1.1, self.branches)

    @classmethod
    def typical(cls, seed: int) -> Converter:
        """Return a converter whose mismatches its trims can reach."""
        offset, gain, skew = cls.mismatch
        return Converter.random(
            cls.branches,
            seed=seed,
            bits=cls.bits,
            sample_rate=cls.sample_rate,
            offset_rms=offset,
            gain_rms=gain,
            skew_rms=skew * cls.sample_rate,
        )

    def read(self, address: int) -> int:
        """Return a register's word."""
        return self.registers.get(address, 0) if self.readable else 0

    def write(self, address: int, value: int) -> None:
        """Store a register's word, and act on it."""
        self.registers[address] = value
        self._act(address, value)

    @abstractmethod
    def _act(self, address: int, value: int) -> None: ...

    def _set(self, kind: str, branch: int, steps: int) -> None:
        self.rig.trims[kind][branch] = TRIM_CENTRE + steps


class Ev8aq160(Chip):
    """A trim reaches the selected core only when it is committed."""

    branches, sample_rate, write_flag = 4, 5e9, 0x80
    steps: ClassVar = {"offset": 0.2, "gain": 1.4e-3, "skew": -110e-15}
    mismatch = (2.0, 0.015, 3e-12)
    _BRANCH_OF_CORE: ClassVar = {1: 0, 3: 1, 2: 2, 4: 3}
    _TRIMS: ClassVar = {0x20: ("offset", 2), 0x22: ("gain", 4), 0x24: ("skew", 6)}

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._held: dict[tuple[int, int], int] = {}

    def read(self, address: int) -> int:
        if address in self._TRIMS:
            return self._held.get((self.registers.get(0x0F, 0), address), 1 << self.bits - 1)
        return super().read(address)

    def _act(self, address: int, value: int) -> None:
        core = self.registers.get(0x0F, 0)
        if address in self._TRIMS:
            self._held[core, address] = value % (1 << self.bits)
        for register, (kind, shift) in self._TRIMS.items():
            if address == 0x10 and value >> shift & 3 == 2 and core in self._BRANCH_OF_CORE:
                self._set(kind, self._BRANCH_OF_CORE[core], self.read(register) - (1 << self.bits - 1))


class Ev10aq190(Ev8aq160):
    """After a commit it ignores writes until it has been polled twice, and commits until the field is cleared."""

    bits = 10
    steps: ClassVar = {"offset": -0.16, "gain": 2e-4, "skew": 30e-15}
    mismatch = (8.0, 0.015, 3e-12)
    _polls_left = 0

    def read(self, address: int) -> int:
        if address == 0x11:
            self._polls_left = max(self._polls_left - 1, 0)
            return int(self._polls_left > 0)
        return super().read(address)

    def write(self, address: int, value: int) -> None:
        commits = address == 0x10 and value != 0
        if not (self._polls_left or (commits and self.registers.get(0x10))):
            super().write(address, value)
            self._polls_left = 2 * commits


class Hmcad1511(Chip):
    """Fine gains only, which act once they are enabled. Negative ones are in ones' complement."""

    branches, sample_rate, readable = 8, 1e9, False
    steps: ClassVar = {"gain": 2.0**-13}
    mismatch = (0.0, 0.0018, 0.0)

    def _act(self, address: int, value: int) -> None:
        enabled = self.registers.get(0x33, 0) >> 1 & 1
        for branch, number in enumerate((1, 6, 2, 5, 8, 3, 7, 4)):
            field = self.registers.get(0x34 + (number - 1) // 2, 0) >> 8 * (1 - number % 2) & 0x7F
            self._set("gain", branch, enabled * (field - 127 * (field >> 6)))


class Adc08d1520(Chip):
    """It ignores a word whose reserved bits are not ones."""

    branches, sample_rate, readable = 2, 3e9, False
    steps: ClassVar = {"offset": 0.0644, "gain": -7.8e-4}
    mismatch = (1.5, 0.01, 0.0)

    def _act(self, address: int, value: int) -> None:
        if value & 0x7F != 0x7F:
            return
        if address in (0x2, 0xA):
            self._set("offset", address // 8, (value >> 8) * (-1 if value & 0x80 else 1))
        if address in (0x3, 0xB):
            self._set("gain", address // 8, (value >> 7) - 0x100)


class Adc12dj3200(Chip):
    """Byte registers, which start at values of this part's own. Its steps are made up."""

    branches, bits, sample_rate = 2, 12, 6.4e9
    steps: ClassVar = {"offset": 0.05, "gain": 2e-4, "skew": -25e-15}
    mismatch = (12.0, 0.004, 0.6e-12)
    _FACTORY: ClassVar = {
        0x7A: 0x83,
        0x7B: 0x7C,
        0x80: 0x90,
        0x81: 0x77,
        0x8A: 0xF0,
        0x8B: 7,
        0x92: 0x11,
        0x93: 8,
    }

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.registers.update(self._FACTORY)

    def _act(self, address: int, value: int) -> None:
        self.registers[address] = value & 0xFF
        change = {each: self.registers[each] - factory for each, factory in self._FACTORY.items()}
        for branch, low in enumerate((0x8A, 0x92)):
            self._set("offset", branch, change[low] + 256 * change[low + 1])
            self._set("gain", branch, change[0x7A + branch])
            self._set("skew", branch, change[0x80 + branch])


class SpiWord:
    """A CASPER controller's word: the value, then the address, then 1 to start the transfer."""

    def __init__(self, chip: Chip) -> None:
        self._chip, self.word = chip, 0

    def write(self, word: int) -> None:
        """Carry out a transfer. After a read, `word` holds the answer."""
        address, flag = word >> 8 & 0xFF, self._chip.write_flag
        self.word = word
        if word & 1 and address & flag == flag:
            self._chip.write(address & ~flag, word >> 16)
        elif word & 1:
            self.word = self._chip.read(address) << 16 | word & 0xFFFF


CHIPS: dict[str, type[Chip]] = {
    "adc08d1520": Adc08d1520,
    "adc12dj3200": Adc12dj3200,
    "ev10aq190": Ev10aq190,
    "ev8aq160": Ev8aq160,
    "hmcad1511": Hmcad1511,
}
