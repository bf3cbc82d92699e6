"""What requests may hold. Fields have the names of the library's arguments, and none is a path or an address."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from fastapi import Path, UploadFile
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    WithJsonSchema,
    create_model,
    model_validator,
)

from tiadc._core import MOST_BRANCHES, MOST_UPSAMPLING, parse_frequency
from tiadc.formats import ReadOptions
from tiadc_api import _benches
from tiadc_api._service import _limits


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("Give one line of printable text")
    return text


def _edges_as_numbers(band: list[float | str]) -> list[float | str]:
    """A pair of texts is either two edges or, with colons, two bands."""
    return [
        parse_frequency(edge, allow_zero=True) if isinstance(edge, str) and ":" not in edge else edge
        for edge in band
    ]


Line = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_line)]
Frequency = Annotated[float, Field(gt=0, le=1e15)] | Annotated[str, Field(max_length=40)]
_BandText = Annotated[str, Field(max_length=80)]
_Edge = Annotated[float, Field(ge=0, le=1e15)] | _BandText
_Band = (
    Annotated[list[_Edge], Field(min_length=2, max_length=2), AfterValidator(_edges_as_numbers)] | _BandText
)
Bands = _Band | Annotated[list[_Band], Field(min_length=1, max_length=16)]
_Tones = Annotated[int, Field(ge=1, le=64)] | Annotated[list[Frequency], Field(min_length=1, max_length=64)]
Branches = Annotated[int, Field(ge=1, le=MOST_BRANCHES)]
Branch = Annotated[int, Field(ge=0, lt=MOST_BRANCHES)]
# Described as one file, which is the usual case and what generated clients handle best.
_Uploads = Annotated[list[UploadFile], WithJsonSchema({"type": "string", "format": "binary"})]
SampleFormat = Literal["npy", "csv", "bin", "sigmf"]

BenchName = Annotated[str, Path(examples=["simulator"])]
Serial = Annotated[Line | None, Field(description="The device's serial number.")]
Tone = Annotated[
    Frequency | None,
    Field(description="The tone's true frequency, such as 3.1e9 or `3.1GHz`; needed above fs/2."),
]
Taps = Annotated[
    int | None,
    Field(ge=1, le=_limits.TAPS, description="The filter's length, odd. By default, what the band needs."),
]
FirstBranch = Annotated[
    Branch | Literal["auto"] | None,
    Field(description="The branch that took sample 0. By default, what the capture states, or else `auto`."),
]
DeadBranches = Annotated[
    list[Branch] | None, Field(max_length=MOST_BRANCHES, description="Branches to ignore and rebuild.")
]


def example(*bodies: dict[str, Any]) -> ConfigDict:
    """Give a request's schema examples."""
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


def _confuses_booleans(given: object, read: Any) -> bool:
    if isinstance(given, dict):
        inner = [getattr(read, name) for name in given] if isinstance(read, BaseModel) else read.values()
        return any(map(_confuses_booleans, given.values(), inner))
    if isinstance(given, list):
        return not set(map(type, given)) <= {int, float} and any(map(_confuses_booleans, given, read))
    return not isinstance(given, str) and isinstance(given, bool) != isinstance(read, bool)


class Strict(BaseModel):
    """A misspelt field is refused: ignoring it would answer another question than the one asked."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_booleans_apart(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """Pydantic would read `"tones": true` as one tone. Its strict mode would refuse 4.0, and any form."""
        read = validate(given)
        for name, value in given.items() if isinstance(given, dict) else ():
            if _confuses_booleans(value, getattr(read, name)):
                raise ValueError(f"{name} has true or false for a number, or the reverse. Give its own type")
        return read


def _read_field(option: "dataclasses.Field[Any]") -> tuple[Any, Any]:
    kind = bool if option.type is bool else Line | None if str in get_args(option.type) else int | None
    return kind, Field(default=option.default, description=option.metadata["help"])


if TYPE_CHECKING:
    _ReadFields = Strict
else:
    _ReadFields = create_model(
        "ReadFields",
        __base__=Strict,
        **{option.name: _read_field(option) for option in dataclasses.fields(ReadOptions)},
    )


class Reading(_ReadFields):
    """Every field of `ReadOptions`."""

    def read_options(self, limit: int = _limits.CAPTURE_SAMPLES) -> ReadOptions:
        """Return them, within the service's limit on samples."""
        given = {option.name: getattr(self, option.name) for option in dataclasses.fields(ReadOptions)}
        asked = limit if given["max_samples"] is None else given["max_samples"]
        given["max_samples"] = min(asked, limit)
        return ReadOptions(**given)


_FILES = "A capture in any format. Repeat it for both files of a pair, or with `interleave` for each branch."


class Files(Reading):
    """Capture files, and how to read them."""

    file: _Uploads = Field(min_length=1, description=_FILES)


class CaptureUpload(Files):
    """Capture files to store."""

    serial: Serial = None


class BinaryUpload(Reading):
    """How to read a body of bytes."""

    name: Line = "capture"
    serial: Serial = None


class JsonCapture(Strict):
    """A short capture, with what is known about it."""

    model_config = example({"samples": [12, 1873, 905, -1422, -1610, 655, 1931, 270], "sample_rate": "5GHz"})

    samples: list[Annotated[float, Field(ge=-1e30, le=1e30)]] = Field(
        min_length=1, max_length=_limits.JSON_SAMPLES, fail_fast=True
    )
    sample_rate: Frequency | None = None
    name: Line = "capture"
    unit: Line | None = Field(default=None, description="Such as `V` or `code`.")
    full_scale: tuple[float, float] | None = Field(default=None, description="The lowest and highest value.")
    branches: Branches | None = None
    first_branch: Branch | None = None
    tone: Tone = None
    serial: Serial = None


class SimulatedCapture(Strict):
    """A signal through the converter model. Without `sample_rate`, frequencies are in cycles per sample."""

    model_config = example(
        {"branches": 4, "samples": 16384, "sample_rate": "5GHz", "tone": "1.8595GHz", "seed": 1}
    )

    branches: Branches = 4
    samples: int = Field(default=65536, ge=1, le=_limits.SIMULATED_SAMPLES)
    sample_rate: Frequency | None = None
    tone: Frequency | Annotated[list[Frequency], Field(max_length=16)] | None = Field(
        default=None, description="One tone or several. By default 0.3719 fs, unless there is a band."
    )
    band: Bands | None = Field(default=None, description="Bands of noise, each `[low, high]` or `LO:HI`.")
    level_dbfs: float = Field(default=-1.0, ge=-200, le=40, description="The signal's peak, in dBFS.")
    seed: int = Field(default=0, ge=0, lt=2**32, description="The same seed is the same converter.")
    bits: int = Field(default=12, ge=2, le=31)
    noise: float = Field(default=0.3, ge=0, le=1e9, description="In codes rms.")
    jitter: float = Field(default=0.0, ge=0, le=1, description="In sample periods rms.")
    offset_rms: float = Field(default=3.0, ge=0, le=1e9, description="In codes.")
    gain_rms: float = Field(default=0.01, ge=0, le=1)
    skew_rms: float = Field(default=0.015, ge=0, le=10, description="In sample periods.")
    bandwidth: Frequency | None = Field(default=None, description="The branches' first-order corner.")
    bandwidth_rms: float = Field(default=0.03, ge=0, le=1)
    harmonics: dict[int, float] = Field(default_factory=dict, description="For each order, its level in dBc.")
    drift: float = Field(default=0.0, ge=0, le=10, description="How far skews move over the record, rms.")
    first_branch: Branch = 0
    serial: Serial = None


class AnalysisRequest(Strict):
    """The arguments of `tiadc.analyze`."""

    model_config = example({"branches": 4, "full_scale": 4096})

    branches: Branches | None = Field(default=None, description="K, to tell interleave spurs from noise.")
    sample_rate: Frequency | None = None
    tone: Tone = None
    full_scale: float | None = Field(default=None, ge=1e-30, le=1e30, description="The width of the range.")
    calibration_id: Line | None = Field(default=None, description="Gives each spur a predicted level.")
    corrected: bool = Field(
        default=False, description="The capture is already corrected with that calibration."
    )


class PlotRequest(AnalysisRequest):
    """An analysis, drawn."""

    format: Literal["png", "svg", "pdf"] = "png"


class CalibrationRequest(Strict):
    """The arguments of `tiadc.calibrate`. Frequencies are in Hz where the rate is known."""

    model_config = example(
        {"capture_ids": ["0f8e2a7c41d94b6b8a53c9e07d1f2b64"], "branches": 4, "serial": "SN-0042"}
    )

    capture_ids: list[Line] = Field(
        min_length=1, max_length=_limits.CAPTURES, fail_fast=True, description="Several tones make a sweep."
    )
    branches: Branches | None = Field(default=None, description="K. By default, it is found from the spurs.")
    sample_rate: Frequency | None = Field(default=None, description="Overrides the captures' own.")
    tone: Frequency | Annotated[list[Frequency | None], Field(max_length=_limits.CAPTURES)] | None = Field(
        default=None, description="The true frequency, or one for each capture. Needed above fs/2."
    )
    band: Bands | None = Field(
        default=None,
        description="Where correction must be exact: `[low, high]` or `LO:HI`, or a list of such.",
    )
    blind: bool = Field(default=False, description="Estimate from any signal instead of a tone.")
    dead_branches: DeadBranches = None
    first_branch: FirstBranch = None
    taps: Taps = None
    verify_capture_id: Line | None = Field(
        default=None, description="A capture that is not fitted, on which to measure `before` and `after`."
    )
    serial: Serial = None


class CalibrationUpload(Strict):
    """A calibration file to store."""

    file: UploadFile = Field(description="From `tiadc calibrate -o`, a bench run, or another service.")
    serial: Serial = None


class Subject(Reading):
    """One capture: either files, or a stored one."""

    file: _Uploads = Field(default_factory=list, description=_FILES)
    capture_id: Line | None = Field(default=None, description="A stored capture, in place of `file`.")
    first_branch: FirstBranch = None


class CheckRequest(Subject):
    """The arguments of `Calibration.check`."""

    tone: Tone = None


class CorrectionRequest(Subject):
    """The options of `tiadc correct`."""

    taps: Taps = None
    dead_branches: DeadBranches = None
    upsample: int = Field(default=1, ge=1, le=MOST_UPSAMPLING, description="Outputs for each input sample.")
    method: Literal["fir", "dft"] = Field(default="fir", description="`dft` is exact on periodic records.")
    track: bool = Field(default=False, description="Follow slow drift while correcting.")
    baseband: bool = Field(default=False, description="Return the complex envelope.")
    centre: Line | None = Field(
        default=None, description="Of baseband output. By default, the middle of the bands."
    )
    format: SampleFormat = Field(default="npy", description="Of the corrected samples.")


class ResamplingRequest(Reading):
    """The options of `tiadc resample`. `sample_rate` is that of the grid."""

    file: UploadFile = Field(
        description="Text or .npy with the times in its first column; with `times`, any capture."
    )
    times: _Uploads = Field(
        default_factory=list, max_length=1, description="Text or .npy with the time of each sample."
    )
    band: list[Line] = Field(
        default_factory=list, max_length=16, description="Where the signal lies, as `LO:HI`."
    )
    format: SampleFormat = Field(default="npy", description="Of the uniform samples.")


class ExportRequest(Strict):
    """The options of `tiadc export`."""

    format: Literal["coe", "mif", "mem", "c", "verilog", "json"]
    archive: bool = Field(
        default=False,
        description="Return a zip that adds the JSON description, and for Verilog the test bench.",
    )
    taps: Taps = None
    target_dbc: float | None = Field(
        default=None, description="Find the fewest taps and bits for this spur level."
    )
    name: Line | None = Field(
        default=None, description="For the module's and symbols' names. By default, the serial."
    )
    dead_branches: DeadBranches = None
    data_bits: int | None = Field(default=None, description="The converter's width; 12 is assumed.")
    coefficient_bits: int | None = Field(default=None, description="18, or what the target needs.")
    coefficient_fraction_bits: int | None = None
    output_bits: int | None = None
    output_fraction_bits: int | None = None
    offset_binary: bool | None = Field(default=None, description="By default, the coding of the captures.")
    lsb: float | None = Field(default=None, description="One code in the calibration's unit, such as volts.")
    midscale: float | None = Field(default=None, description="What the middle code reads in that unit.")


class RunRequest(Strict, _benches.Overrides):
    """What one run changes of its bench's file."""

    model_config = example(
        {"serial": "SN-0042", "samples": 8192, "tones": 3, "limits": {"interleave_spur_dbc": -80}},
        {
            "samples": 8192,
            "tones": 3,
            "trim": False,
            "simulation": {"seed": 7, "skews": [0.01, -0.02, 0.0, 0.01]},
        },
    )

    # The bench file reads these, so they may be written as they are there.
    tones: _Tones | None = Field(default=None, description="Calibration tones: a count, or a list.")  # type: ignore[assignment]
    verification_tones: _Tones | None = Field(default=None, description="A count, or a list.")  # type: ignore[assignment]
    band: Bands | None = Field(default=None, description="`[low, high]` or `LO:HI`, or a list of such.")  # type: ignore[assignment]
    simulation: _benches.Simulation | None = Field(default=None, description="On the simulator only.")


class BenchCaptureRequest(Strict):
    """One raw capture."""

    model_config = example({"tone": "1.2GHz", "samples": 8192})

    tone: Frequency | None = Field(
        default=None,
        description="Set and level the generator first, and turn it off after. By default it is left.",
    )
    samples: int | None = Field(
        default=None,
        ge=16,
        le=_limits.CAPTURE_SAMPLES,
        description="By default, all that the digitizer holds.",
    )
    serial: Serial = None
    simulation: _benches.Simulation | None = Field(default=None, description="On the simulator only.")


class Paging(Strict):
    """Which part of a list."""

    serial: Serial = None
    limit: int = Field(default=50, ge=1, le=1000)
    cursor: int | None = Field(default=None, ge=0, le=2**53, description="The last page's `next_cursor`.")


class CapturePaging(Paging):
    """Which captures."""

    run_id: Line | None = None


class RunPaging(Paging):
    """Which runs."""

    bench: Line | None = None
