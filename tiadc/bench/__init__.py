"""The closed loop, and the protocols of the instruments that it runs on."""

from tiadc.bench._drift import StoredCalibration as StoredCalibration
from tiadc.bench._file import (
    BenchFile,
    CalibrationTable as CalibrationTable,
    LimitsTable as LimitsTable,
    VerificationTable as VerificationTable,
)
from tiadc.bench._keys import as_bench_key as as_bench_key
from tiadc.bench._protocols import Digitizer, Instruments, Loadable, Source, Trim, Trimmable
from tiadc.bench._record import (
    Figure as Figure,
    RunError,
    RunRecord,
    Verdict as Verdict,
    now as now,
    read_record,
    upgrade_record as upgrade_record,
)
from tiadc.bench._run import capture_once as capture_once, prepare as prepare, run
from tiadc.bench._safety import turn_off as turn_off, with_alarms as with_alarms
from tiadc.bench._tables import BenchFileError as BenchFileError
from tiadc.bench._wiring import (
    BoardTable as BoardTable,
    CorrectorTable as CorrectorTable,
    ScopeTable as ScopeTable,
    SourceTable as SourceTable,
    TrimTable as TrimTable,
)

__all__ = [
    "BenchFile",
    "Digitizer",
    "Instruments",
    "Loadable",
    "RunError",
    "RunRecord",
    "Source",
    "Trim",
    "Trimmable",
    "read_record",
    "run",
]
