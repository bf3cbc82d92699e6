"""The bench file: the device, its instruments, the procedure and the limits."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tiadc._core import PathLike, TiadcError, require_known_version
from tiadc.bench._tables import MAX_SAMPLES, Bands, FilePath, Frequency, Line, Table, Taps, Tones
from tiadc.bench._wiring import BoardTable, ScopeTable, SourceTable

if TYPE_CHECKING:
    from tiadc.fpga import Layout

FORMAT_VERSION = 1
_DEFAULT_SAMPLES = 65536
_LARGEST_FILE = 2**20


def _first_branch(value: Any) -> Any:
    if value != "auto" and not (type(value) is int and value >= 0):
        raise ValueError('give the branch that every capture starts on, or "auto" if it can be any.')
    return value


class DeviceTable(Table):
    """`[device]`: the converter under test."""

    serial: Line | None = None
    sample_rate: Frequency
    branches: int | None = Field(default=None, ge=2, le=256)
    first_branch: Annotated[int | Literal["auto"], BeforeValidator(_first_branch)] = "auto"


class CalibrationTable(Table):
    """`[calibration]`: what is captured and fitted."""

    samples: int | None = Field(default=None, ge=1024, le=MAX_SAMPLES)
    tones: Tones = 9
    repeats: int = Field(default=1, ge=1, le=64)
    level_dbfs: float = Field(default=-1.0, ge=-40, le=-0.1)
    band: Bands | None = None
    blind: bool = False
    taps: Taps | None = None
    dead_branches: list[Annotated[int, Field(ge=0)]] = Field(default_factory=list)
    trim: bool = True
    max_iterations: int = Field(default=8, ge=1, le=100)


class VerificationTable(Table):
    """`[verification]`: the tones that judge the result."""

    tones: Tones = 3


class LimitsTable(Table):
    """`[limits]`: the highest spur level, and the lowest of each other figure, that passes."""

    interleave_spur_dbc: float | None = Field(default=None, lt=0)
    sfdr_dbc: float | None = Field(default=None, gt=0)
    sinad_db: float | None = Field(default=None, gt=0)
    snr_db: float | None = Field(default=None, gt=0)
    enob: float | None = Field(default=None, gt=0)
    stored_spur_dbc: float | None = Field(default=None, lt=0)


class DriftTable(Table):
    """`[drift]`: an earlier calibration to compare the converter with."""

    calibration: FilePath


class BenchFile(Table):
    """A validated bench file. docs/bench-file.md describes each key."""

    format_version: Literal[1] = 1
    name: Line = "bench"
    device: DeviceTable
    source: SourceTable | None = None
    scope: ScopeTable | None = None
    board: BoardTable | None = None
    calibration: CalibrationTable = CalibrationTable()
    verification: VerificationTable = VerificationTable()
    limits: LimitsTable = LimitsTable()
    drift: DriftTable | None = None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file. Its name is the bench's unless it states one, and its paths start beside it."""
        file = Path(path)
        try:
            with file.open("rb") as stream:
                content = stream.read(_LARGEST_FILE + 1)
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except OSError as error:
            raise TiadcError(
                f"Cannot read {file}: {error.strerror}. `tiadc simulate bench` writes a bench file to "
                "start from."
            ) from error
        except UnicodeError:
            text = content.decode("cp1252", errors="replace")
        if len(content) > _LARGEST_FILE:
            raise TiadcError(f"{file} is too large to be a bench file. Give the TOML file of the bench.")
        return cls.from_toml(text, path=file)

    @classmethod
    def from_toml(cls, text: str, *, path: PathLike = "bench.toml") -> Self:
        """Read the text of a bench file, as if it were at `path`."""
        file = Path(path)
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            hint = " Write Windows paths in 'single quotes'." if "\\" in text and "\0" not in text else ""
            raise TiadcError(f"{file} is not valid TOML: {error}.{hint}") from None
        require_known_version(values.get("format_version", FORMAT_VERSION), FORMAT_VERSION, file)
        bench = cls.parse({"name": file.stem} | values, str(file))
        folder = file.absolute().parent
        if bench.board and bench.board.uartbone and bench.board.uartbone.csr_csv:
            values["board"]["uartbone"]["csr_csv"] = str(folder / bench.board.uartbone.csr_csv)
        if bench.drift:
            values["drift"]["calibration"] = str(folder / bench.drift.calibration)
        return cls.parse({"name": bench.name} | values, str(file))

    @property
    def branches(self) -> int | None:
        """The branch count, where the file gives or implies it."""
        return (
            len(self.scope.channels) if self.scope and len(self.scope.channels) > 1 else self.device.branches
        )

    @property
    def first_branch(self) -> int | None:
        """The branch that every capture starts on, or None if it can be any."""
        if self.scope and len(self.scope.channels) > 1:
            return 0
        return None if self.device.first_branch == "auto" else self.device.first_branch

    @property
    def samples(self) -> int:
        """The length of each capture of a run."""
        return self.calibration.samples or min(
            _DEFAULT_SAMPLES, self.board.depth if self.board else MAX_SAMPLES
        )

    @property
    def corrector_layout(self) -> "Layout | None":
        """The shape of the corrector in the board's logic, if it has one."""
        if not (self.board and self.board.corrector and self.branches):
            return None
        from tiadc.fpga import Layout

        return Layout(
            branches=self.branches,
            data_bits=self.board.packing.bits,
            offset_binary=not self.board.packing.signed,
            **self.board.corrector.model_dump(exclude={"memory", "enable"}),
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.scope is None) == (self.board is None):
            raise ValueError("give either a [scope] or a [board] table.")
        if self.device.branches not in (None, self.branches):
            raise ValueError("device.branches differs from the number of scope.channels. Leave it out.")
        if self.branches and (self.first_branch or 0) >= self.branches:
            raise ValueError(f"device.first_branch must be below the {self.branches} branches.")
        if self.limits.stored_spur_dbc is not None and self.drift is None:
            raise ValueError("limits.stored_spur_dbc judges a stored calibration. Name one in [drift].")
        dead = self.calibration.dead_branches
        if dead and (self.first_branch is None or self.branches is None):
            raise ValueError(
                "calibration.dead_branches names physical branches, so it needs device.branches, and "
                "captures that always start on one branch: state it as device.first_branch."
            )
        if dead and self.branches and (max(dead) >= self.branches or len(set(dead)) >= self.branches):
            raise ValueError(f"calibration.dead_branches must be some of 0 to {self.branches - 1}, not all.")
        if self.board:
            self._check_board(self.board)
        return self

    def _check_board(self, board: BoardTable) -> None:
        if self.samples > board.depth:
            raise ValueError(f"calibration.samples is more than the {board.depth} of board.depth. Lower it.")
        if not (board.trims or board.corrector):
            return
        if self.branches is None or self.first_branch is None:
            raise ValueError(
                "trims and a board's corrector act on physical branches, so they need device.branches, and "
                "captures that always start on one branch: state it as device.first_branch. If captures can "
                "start on any branch, leave those tables out and correct in software."
            )
        self._check_corrector(board)
        seen: set[tuple[str, int]] = set()
        for table in board.trims:
            if table.branches is None and len(table.registers) != self.branches:
                raise ValueError(
                    f"board.trims: the {table.kind} trim needs a register for each of the {self.branches} "
                    "branches, or a list `branches` of those that have one."
                )
            for branch in table.branches or range(self.branches):
                if not 0 <= branch < self.branches or (table.kind, branch) in seen:
                    raise ValueError(
                        f"board.trims: {table.kind} of branch {branch} is repeated or out of range."
                    )
                seen.add((table.kind, branch))

    def _check_corrector(self, board: BoardTable) -> None:
        try:
            layout = self.corrector_layout
        except TiadcError as error:
            raise ValueError(f"board.corrector: {error}") from None
        if layout and layout.output_bits > min(board.lane_bits, 31):
            raise ValueError(
                f"board.corrector: its {layout.output_bits} output_bits do not fit the capture buffer's "
                f"lanes of {board.lane_bits} bits."
            )
