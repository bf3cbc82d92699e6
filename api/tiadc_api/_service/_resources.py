"""What the service returns. The client gives these same types."""

import json
import uuid
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from tiadc._model import CalibrationFile
from tiadc.analysis import Analysis
from tiadc.bench import Figure, Verdict, now
from tiadc_api._service._problems import Holder

RunState = Literal["running", "completed", "failed", "cancelled", "interrupted"]
Item = TypeVar("Item")


def plain(value: Any) -> Any:
    """Return what a file stated as strict JSON values: NaN becomes null, and broken text question marks."""
    text = json.dumps(value, ensure_ascii=False, default=str).encode(errors="replace")
    return json.loads(text, parse_constant=lambda _: None)


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class _Stored(_Model):
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    created: str = Field(default_factory=now, description="In UTC, as ISO 8601.")
    serial: str | None = Field(default=None, description="The device's serial number.")


class Page(_Model, Generic[Item]):
    """Part of a list, newest first."""

    items: list[Item]
    total: int = Field(description="In all pages together.")
    next_cursor: int | None = Field(description="The `cursor` of the next page; null on the last.")


class Health(_Model):
    """The service is up."""

    status: Literal["ok"] = "ok"
    version: str


class Mismatches(_Model):
    """A value for each branch. Offsets are in codes, and skews in sample periods."""

    offsets: list[float]
    gains: list[float]
    skews: list[float]


class RunMismatches(Mismatches):
    """The mismatches under the run's final trims, which is what its calibration holds."""

    untrimmed: Mismatches | None = Field(default=None, description="The same, before any trimming.")


class StoredCapture(_Stored):
    """A capture. Whatever is not known is null."""

    name: str
    samples: int = Field(description="How many.")
    sample_rate: float | None
    unit: str
    full_scale: tuple[float, float] | None
    branches: int | None
    first_branch: int | None
    tone: float | None
    sha256: str = Field(description="Of the samples, as a calibration's provenance lists it.")
    metadata: dict[str, Any]
    warnings: list[str]
    capture_ids: list[str] = Field(
        default_factory=list,
        description="All captures of the same upload: several if it held segments or files.",
    )
    run_id: str | None = None
    truth: Mismatches | None = Field(default=None, description="Of a simulated capture.")


class MeasuredOn(_Model):
    """The capture behind `before` and `after`."""

    name: str
    fitted: bool = Field(description="True if the calibration was fitted to it, which flatters `after`.")
    first_branch: int | None


class _CalibrationHead(_Stored):
    run_id: str | None = None
    verdict: Verdict | None = Field(default=None, description="That of the run, if one made it.")


class StoredCalibration(_CalibrationHead):
    """A calibration, and what it did to one capture."""

    calibration: CalibrationFile
    before: Analysis | None = None
    after: Analysis | None = None
    measured_on: MeasuredOn | None = None
    taps: int | None = Field(default=None, description="The corrector's length for `after`, if it was given.")
    capture_ids: list[str] = Field(default_factory=list, description="Those that were fitted.")
    warnings: list[str] = Field(description="Every reason to doubt the calibration or the figures.")


class CalibrationSummary(_CalibrationHead):
    """A line of a device's history."""

    method: str
    branches: int
    spur_before_dbc: float | None = Field(description="The worst interleave spur.")
    spur_after_dbc: float | None
    fitted: bool = Field(description="True if those are of a capture that was fitted, which flatters them.")
    warning_count: int


class Run(_Stored):
    """One closed loop. `state` tells how the bench did, and `verdict` how the converter did."""

    bench: str
    state: RunState = "running"
    progress: float = Field(default=0.0, description="From 0 to 1.")
    step: str = "starting"
    verdict: Verdict | None = Field(default=None, description="Null without limits, or unless it completed.")
    calibration_id: str | None = None
    finished: str | None = None
    error: str | None = None
    unsafe: list[str] = Field(
        default_factory=list, description="What could not be turned off or put back. Go to the bench."
    )
    warnings: list[str] = Field(default_factory=list)
    figures: list[Figure] = Field(default_factory=list)
    drift: dict[str, Any] | None = Field(
        default=None,
        description="With `[drift]` in the bench file: `still_good`, and the branches that `moved`.",
    )
    estimate: RunMismatches | None = None
    truth: RunMismatches | None = Field(default=None, description="On the simulator only.")


class Bench(_Model):
    """A bench that the service was started with. Its addresses are never shown."""

    name: str
    simulated: bool = Field(description="True for the built-in bench, whose runs take `simulation`.")
    busy: bool
    holder: Holder | None
    alarm: str | None = Field(description="Set while the RF output could not be confirmed off.")
    max_level_dbm: float | None
    settings: dict[str, Any] = Field(description="The device, calibration, verification and limits tables.")


class Finding(_Model):
    """One instrument: its driver and identity if it answered, and otherwise the problem."""

    role: str
    driver: str | None
    identity: str | None
    problem: str | None


class BenchCheck(_Model):
    """What is connected."""

    bench: str
    ok: bool
    instruments: list[Finding]


class Moved(_Model):
    """A branch that moved by more than four standard errors."""

    branch: int
    quantities: list[str]


class DriftCheck(_Model):
    """A fresh capture against a calibration. Changes are fresh less stored, with their standard errors."""

    still_good: bool
    moved: list[Moved]
    offset_changes: list[float]
    gain_changes: list[float]
    skew_changes: list[float]
    offset_errors: list[float]
    gain_errors: list[float]
    skew_errors: list[float]
    spur_dbc: float = Field(description="The worst image that the calibration now leaves of this signal.")
    first_branch: int
    warnings: list[str]


class Inspection(_Model):
    """What a file holds. Where the channel is left open, the facts are null and each of `channels` has its own."""

    model_config = ConfigDict(extra="allow")

    name: str
    format: str
    channels: list[dict[str, Any]]
    channel: str | None
    segments: int | None
    count: int | None
    sample_rate: float | None
    unit: str | None
    minimum: float | None
    maximum: float | None
    first_samples: list[float] | None
    tone: dict[str, float] | None
    metadata: dict[str, Any]
    warnings: list[str]
