"""From a bench file to connected instruments."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import entry_points
from typing import TypeVar

from tiadc._core import BenchError, TiadcError
from tiadc.bench import (
    BenchFile,
    BenchFileError,
    Instruments,
    ScopeTable,
    SourceTable,
    Trimmable,
    hold,
    turn_off,
    with_alarms,
)
from tiadc_drivers._boards import Board, BoardCorrector, UartBoneBoard, board_of, board_trims
from tiadc_drivers._generators import GENERATORS, Generator, ManualSource, Operator
from tiadc_drivers._instrument import Instrument
from tiadc_drivers._program import ProgramDigitizer, ProgramSource, program_trims
from tiadc_drivers._recovery import LinkError, persist
from tiadc_drivers._scopes import SCOPES, Scope
from tiadc_drivers._session import Session

ENTRY_POINTS = "tiadc.drivers"
_Driver = TypeVar("_Driver", bound=Instrument)


@contextmanager
def connect(bench: BenchFile, *, operator: Operator | None = None) -> Iterator[Instruments]:
    """Connect the bench's instruments, and let go of them after.

    Args:
        bench: The bench file. If it has `[program]`, the instruments run the commands that it names.
        operator: Needed by a manual source. It is given each instruction, and whether to wait until that
            is done.

    Yields:
        The connected instruments, for `tiadc.bench.run` or for use on their own.

    Raises:
        BenchError: If an instrument cannot be reached, is not recognised, or is in use.
        TiadcError: If the file names a driver or a register that does not exist.
    """
    require_operator(bench, operator)
    notes: list[str] = []
    with ExitStack() as stack:
        stack.enter_context(hold(bench, "connection"))
        source = stack.enter_context(open_source(bench, operator, notes)) if bench.source else None
        try:
            digitizer = stack.enter_context(open_digitizer(bench, notes))
            trims, corrector = _adjustments(bench, digitizer, notes)
        except BaseException as error:
            alarms = turn_off(source)
            if alarms and isinstance(error, TiadcError):
                raise with_alarms(error, alarms) from error
            for alarm in alarms:
                error.add_note(alarm)
            raise
        yield Instruments(digitizer=digitizer, source=source, trims=trims, corrector=corrector, notes=notes)


def require_operator(bench: BenchFile, operator: Operator | None) -> None:
    """Refuse a manual source when nobody is there to set it."""
    if bench.source and bench.source.driver == "manual" and operator is None:
        raise TiadcError(
            f"The generator of bench {bench.name} is set by hand, and no operator is here. Run "
            "`tiadc bench run` in a terminal, or give [source] an address.",
            code="operator_needed",
        )


def check_names(bench: BenchFile) -> None:
    """Refuse a driver or register that does not exist, before anything is connected."""
    if bench.source and bench.source.driver not in ("auto", "manual", "program"):
        _named(bench.source.driver, _drivers(GENERATORS, Generator))
    if bench.scope and bench.scope.driver != "auto":
        _named(bench.scope.driver, _drivers(SCOPES, Scope))
    _adjustments(bench, board_of(bench, []) if bench.board else None, [])


@contextmanager
def open_source(
    bench: BenchFile, operator: Operator | None = None, notes: list[str] | None = None
) -> Iterator[Generator | ManualSource | ProgramSource]:
    """Connect the generator alone. Its output stays as it is."""
    table = bench.source
    assert table is not None
    if table.driver == "manual":
        yield ManualSource(operator, table.max_level_dbm)
        return
    if bench.program and table.driver == "program":
        yield ProgramSource(bench.program, table)
        return
    with closing(_session(table, "generator", notes)) as session:
        driver, identity = _identify(session, table.driver, _drivers(GENERATORS, Generator))
        yield driver(
            session, identity, max_level_dbm=table.max_level_dbm, channel=table.channel, settle=table.settle
        )


@contextmanager
def open_digitizer(
    bench: BenchFile, notes: list[str] | None = None
) -> Iterator[Scope | Board | ProgramDigitizer]:
    """Connect the scope or the board alone."""
    if bench.scope:
        with closing(_session(bench.scope, "scope", notes)) as session:
            driver, identity = _identify(session, bench.scope.driver, _drivers(SCOPES, Scope))
            yield driver(
                session, identity, channels=bench.scope.channels, sample_rate=bench.device.sample_rate
            )
        return
    if bench.program and bench.program.capture:
        yield ProgramDigitizer(bench.program, bench.samples, bench.device.sample_rate)
        return
    board = board_of(bench, [] if notes is None else notes)
    with closing(board.access.link):
        board.greet()
        yield board


def _adjustments(
    bench: BenchFile, digitizer: object, notes: list[str]
) -> tuple[Trimmable | None, BoardCorrector | None]:
    trims: Trimmable | None = None
    corrector, board, program = None, bench.board, bench.program
    if wanted := bench.trim_set:
        notes += wanted.notes if bench.calibration.trim else ()
        if program and (program.trims or program.chip):
            trims = program_trims(program, wanted)
        elif board and isinstance(digitizer, Board):
            trims = board_trims(board, wanted, digitizer.access)
    if (
        board
        and board.corrector
        and isinstance(digitizer, UartBoneBoard)
        and (layout := bench.corrector_layout)
    ):
        corrector = BoardCorrector(board.corrector, layout, digitizer.bus, digitizer.registers)
    return trims, corrector


def _session(table: SourceTable | ScopeTable, role: str, notes: list[str] | None) -> Session:
    session = Session(table.address or "", role=role, timeout=table.timeout, visa_library=table.visa_library)
    session.notes = [] if notes is None else notes
    return session


def _drivers(built_in: Sequence[type[_Driver]], base: type) -> list[type[_Driver]]:
    """Return the installed drivers first, so that one can take over a model from ours."""
    added = []
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            driver = entry.load()
            if not (issubclass(driver, Scope | Generator) and driver.name and re.compile(driver.pattern)):
                raise TypeError("it is not a Scope or Generator")
        except Exception as error:
            raise TiadcError(
                f"The driver {entry.value} cannot be loaded: {error}. Repair or uninstall it.",
                code="driver_not_loaded",
            ) from error
        if issubclass(driver, base):
            added.append(driver)
    return [*added, *built_in]


def _named(name: str, drivers: Sequence[type[_Driver]]) -> type[_Driver]:
    for driver in drivers:
        if driver.name == name:
            return driver
    raise BenchFileError(
        f"There is no driver {name!r}. Choose from: auto, {', '.join(d.name for d in drivers)}."
    )


def _identify(session: Session, name: str, drivers: Sequence[type[_Driver]]) -> tuple[type[_Driver], str]:
    def ask() -> str:
        reply = session.query("*IDN?")
        if reply.count(",") < 2:
            session.close()
            raise LinkError(session.label, "*IDN?", f"answered {reply!r:.80}")
        return reply.removeprefix("*IDN ")

    identity = persist(ask, session.notes)
    if name != "auto":
        return _named(name, drivers), identity
    for driver in drivers:
        if re.match(driver.pattern, identity, re.IGNORECASE):
            return driver, identity
    raise BenchError(
        f"{session.label} answers `*IDN?` with {identity!r:.120}, which no driver knows. Check the address. "
        "If it takes the commands of one of these, name that as `driver`: "
        f"{', '.join(d.name for d in drivers)}.",
        code="instrument_unknown",
    )
