"""The one place where the command line and the service get at benches.

    bench = apply(load("lab.toml"), Overrides(serial="SN7"))
    record = run(bench, progress=show, cancel=event, folder="runs/7")

    with simulate(Simulation(seed=3)) as simulated:
        record = run(apply(simulated.bench, overrides))
        truth = simulated.truth()

Everything here blocks, and is safe to call from any thread for different benches. Bad input raises
TiadcError before an instrument is touched. A run that fails or is cancelled raises RunError, whose
`record.state` says which.
"""

import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

import tiadc.bench
import tiadc_drivers
from tiadc._core import BenchError, Capture, PathLike, Progress, TiadcError
from tiadc.bench import BenchFile, RunError, RunRecord, StoredCalibration, capture_once, prepare
from tiadc_drivers import check_names, open_digitizer, open_source, require_operator
from tiadc_simulator import Converter, SimulatedBench

__all__ = [
    "BenchFile",
    "Check",
    "Limits",
    "Overrides",
    "RunError",
    "RunRecord",
    "Simulation",
    "apply",
    "capture",
    "check",
    "load",
    "run",
    "simulate",
    "turn_off",
    "validate",
]

Operator = Callable[[str, bool], None]
"""Shown an instruction for the person at the bench, and told whether to wait until it is carried out."""

_SIMULATED_RATE = 5e9
_Hertz = Annotated[float, Field(gt=0, le=1e12)]
_Tones = Annotated[int, Field(ge=1, le=64)] | Annotated[list[_Hertz], Field(min_length=1, max_length=64)]
_Edges = Annotated[list[Annotated[float, Field(ge=0, le=1e12)]], Field(min_length=2, max_length=2)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Limits(_Request):
    """Limits for one run. Each that is given replaces the bench file's."""

    interleave_spur_dbc: float | None = Field(
        default=None, lt=0, description="The highest that passes, such as -80."
    )
    stored_spur_dbc: float | None = Field(
        default=None, lt=0, description="The highest that the bench's stored calibration may leave."
    )
    sfdr_dbc: float | None = Field(default=None, gt=0, description="The lowest that passes.")
    sinad_db: float | None = Field(default=None, gt=0, description="The lowest that passes.")
    snr_db: float | None = Field(default=None, gt=0, description="The lowest that passes.")
    enob: float | None = Field(default=None, gt=0, description="The lowest that passes.")


class Overrides(_Request):
    """What one run may change. Nothing here names an address or a path, or moves the level limit."""

    serial: str | None = Field(
        default=None, min_length=1, max_length=200, description="The device's serial number."
    )
    samples: int | None = Field(default=None, ge=1024, le=2**22, description="The length of each capture.")
    tones: _Tones | None = Field(default=None, description="Calibration tones: a count, or a list in Hz.")
    verification_tones: _Tones | None = Field(default=None, description="A count, or a list in Hz.")
    repeats: int | None = Field(default=None, ge=1, le=16, description="Captures of each calibration tone.")
    level_dbfs: float | None = Field(
        default=None, ge=-40, le=-0.1, description="The tone's level at the converter."
    )
    band: Annotated[list[_Edges], Field(min_length=1, max_length=16)] | None = Field(
        default=None, description="The bands to correct, each as [low, high] in Hz."
    )
    blind: bool | None = Field(default=None, description="Estimate without a model of the signal.")
    taps: int | None = Field(default=None, ge=3, le=1025, description="The corrector's length; odd.")
    dead_branches: Annotated[list[Annotated[int, Field(ge=0, le=255)]], Field(max_length=255)] | None = None
    trim: bool | None = Field(default=None, description="False leaves the trim registers alone.")
    limits: Limits | None = None


class Simulation(_Request):
    """A simulated bench. Mismatches that are left out are drawn from the seed."""

    branches: int = Field(default=4, ge=2, le=64)
    seed: int = Field(default=0, ge=0, lt=2**32)
    offsets: list[Annotated[float, Field(ge=-100, le=100)]] | None = Field(
        default=None, description="In codes."
    )
    gains: list[Annotated[float, Field(ge=0.8, le=1.2)]] | None = None
    skews: list[Annotated[float, Field(ge=-0.25, le=0.25)]] | None = Field(
        default=None, description="In samples."
    )
    bandwidth: Annotated[float, Field(ge=1.5e9, le=5e11)] | None = Field(
        default=None, description="The branches' mean corner, in Hz. The converter runs at 5 GS/s."
    )
    noise: float = Field(default=0.3, ge=0, le=30, description="In codes rms.")
    jitter: float = Field(default=0.0, ge=0, le=0.01, description="In sample periods rms.")
    trims: bool = Field(default=True, description="Whether the converter has trim registers.")


@dataclass(frozen=True)
class Finding:
    """One instrument: its driver and identity if it answered, and otherwise the problem."""

    role: str
    driver: str | None = None
    identity: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class Check:
    """What is connected."""

    bench: str
    instruments: list[Finding]

    @property
    def ok(self) -> bool:
        """Whether every instrument answered."""
        return not any(finding.problem for finding in self.instruments)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values."""
        return asdict(self) | {"ok": self.ok}


def load(path: PathLike) -> BenchFile:
    """Read and validate a bench file. `.name` is the one it states, or else the file's stem."""
    bench = BenchFile.load(path)
    check_names(bench)
    return bench


def apply(bench: BenchFile, overrides: Overrides) -> BenchFile:
    """Return the bench with these changes, validated as a whole."""
    values = bench.model_dump(exclude_none=True)
    changes = overrides.model_dump(exclude_none=True)
    if "serial" in changes:
        values["device"]["serial"] = changes.pop("serial")
    if "verification_tones" in changes:
        values["verification"]["tones"] = changes.pop("verification_tones")
    values["limits"] |= changes.pop("limits", {})
    values["calibration"] |= changes
    return BenchFile.parse(values, "The run's settings")


def validate(bench: BenchFile, *, operator: Operator | None = None) -> None:
    """Raise now what `run` would raise before it starts, such as tones that cannot be planned."""
    require_operator(bench, operator)
    prepare(bench)
    if bench.drift:
        StoredCalibration(bench)


def check(bench: BenchFile) -> Check:
    """Ask each instrument who it is. No output is switched and no trim is written."""
    if bench.source:
        prepare(bench)
    if bench.drift:
        StoredCalibration(bench)
    findings = []
    openers: dict[str, Callable[[BenchFile], Any]] = {"source": open_source} if bench.source else {}
    for role, opener in (openers | {"digitizer": open_digitizer}).items():
        try:
            with opener(bench) as instrument:
                findings.append(Finding(role, instrument.name, instrument.identity))
        except BenchError as error:
            findings.append(Finding(role, problem=str(error)))
    return Check(bench.name, findings)


def capture(
    bench: BenchFile,
    *,
    tone: float | None = None,
    samples: int | None = None,
    progress: Progress | None = None,
    on_capture: Callable[[Capture], None] | None = None,
    operator: Operator | None = None,
) -> Capture:
    """Take one capture of `samples`, or of all the digitizer holds.

    With a `tone` in Hz, the generator is levelled first and turned off after. Otherwise it is not touched.
    """
    if tone is None:
        bench = bench.model_copy(update={"source": None})
    elif bench.source is None:
        raise TiadcError(
            "The bench file has no [source], so it cannot set a tone. Add one, or leave the tone out."
        )
    with tiadc_drivers.connect(bench, operator=operator) as instruments:
        return capture_once(
            bench, instruments, tone=tone, samples=samples, progress=progress, on_capture=on_capture
        )


def run(
    bench: BenchFile,
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    folder: PathLike | None = None,
    on_capture: Callable[[Capture], None] | None = None,
    operator: Operator | None = None,
) -> RunRecord:
    """Run the closed loop, and leave the RF output off.

    The record has `.verdict` ("pass", "fail", or None without limits), `.calibration`, `.before`, `.after`,
    `.warnings` and `.to_dict()`. `.verifications` has each tone's analyses and captures, and `.worst` is the
    one that `.before` and `.after` come from: plot its `.before_capture` and `.after_capture`.

    `folder` gets each capture as SigMF as it is taken, then calibration.json, and run.json however it ends.
    `on_capture` gets each capture too; its `.metadata["role"]` says what it was for.
    """
    require_operator(bench, operator)
    return tiadc.bench.run(
        bench,
        tiadc_drivers.connect(bench, operator=operator),
        progress=progress,
        cancel=cancel,
        folder=folder,
        on_capture=on_capture,
    )


def turn_off(bench: BenchFile) -> None:
    """Turn the RF output off, touching nothing else. Raise BenchError if that cannot be confirmed."""
    if bench.source is None:
        return
    if bench.source.driver == "manual":
        raise BenchError(f"The generator of bench {bench.name} is set by hand. Turn its output off yourself.")
    with open_source(bench) as source:
        source.off()


def simulate(simulation: Simulation | None = None, **options: Any) -> SimulatedBench:
    """Return a context manager that serves simulated instruments on free loopback ports.

    Bad settings raise at once, before it is entered. Inside it, `.bench` is its BenchFile. `.truth()` gives
    the `offsets`, `gains` and `skews` under the present trims, which a run's calibration estimates, and
    under `untrimmed` the same three as they were at the start. `options` go to SimulatedBench.
    """
    wanted = simulation or Simulation()
    converter = Converter.random(
        **wanted.model_dump(exclude_none=True, exclude={"trims", "bandwidth"}),
        bandwidth=wanted.bandwidth and wanted.bandwidth / _SIMULATED_RATE,
        harmonics={3: -95.0},  # An even one would add DC that the true offsets lack.
        sample_rate=_SIMULATED_RATE,
    )
    return SimulatedBench(converter, trims=wanted.trims, **options)
