"""The closed loop, and the protocols of the instruments that it runs on."""

from tiadc.bench._file import BenchFile
from tiadc.bench._protocols import Digitizer, Instruments, Loadable, Source, Trim, Trimmable
from tiadc.bench._record import RunError, RunRecord, read_record
from tiadc.bench._run import run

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
