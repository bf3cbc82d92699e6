"""The calibration file: JSON, with a version."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tiadc._calibration import MOST_BRANCHES, Calibration
from tiadc._errors import TiadcError
from tiadc._files import PathLike, write_atomically
from tiadc._response import Curve, Response

FORMAT_VERSION = 1
_LARGEST_FILE = 2**26
_CURE = "Restore it from a copy, or calibrate again."

Size = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)


class CurveFile(_Strict):
    """Chebyshev terms from 1 up for each branch, and the covariance of the terms from 0 up."""

    terms: list[list[float]]
    covariance: list[list[float]] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        size = len(self.covariance)
        if any(len(row) != size for row in self.covariance) or any(
            len(row) != size - 1 for row in self.terms
        ):
            raise ValueError("the terms and their covariance differ in size")
        return self


class ResponseFile(_Strict):
    """How gain and skew change with frequency. Frequencies here are in cycles per sample."""

    span: list[Size] = Field(min_length=2, max_length=2)
    reference: Size
    gain: CurveFile
    skew: CurveFile


class CalibrationFile(_Strict):
    """A calibration as it is stored. `delays`, `noise_gain` and `edge_spur_dbc` follow from the rest."""

    format_version: int = Field(ge=1)
    branches: int = Field(ge=1, le=MOST_BRANCHES)
    method: str
    sample_rate: float | None = Field(gt=0)
    unit: str
    full_scale: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    bands: list[list[float]]
    tones: list[float]
    offsets: list[float]
    gains: list[float]
    skews: list[float]
    delays: list[float]
    offset_errors: list[Size]
    gain_errors: list[Size]
    skew_errors: list[Size]
    dead_branches: list[int]
    noise_gain: float
    edge_spur_dbc: float | None
    noise_rms: Size | None
    jitter_rms: Size | None
    snr_ceiling_db: float | None
    response: ResponseFile | None
    warnings: list[str]
    provenance: dict[str, Any]

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        curves = [] if self.response is None else [self.response.gain.terms, self.response.skew.terms]
        if {len(self.skews), len(self.delays), *map(len, curves)} != {self.branches}:
            raise ValueError(f"it does not hold a value for each of its {self.branches} branches")
        if not np.allclose(np.subtract(self.delays, self.skews), np.arange(self.branches), rtol=0, atol=1e-9):
            raise ValueError("its delays and skews disagree")
        if self.response is not None and self.response.span[1] - self.response.span[0] < 1e-6:
            raise ValueError("the span of its response is empty")
        return self


def to_dict(calibration: Calibration) -> dict[str, Any]:
    """Return plain JSON values, in the order of `CalibrationFile`."""
    response = calibration._response
    special = {
        "format_version": FORMAT_VERSION,
        "response": None
        if response is None
        else vars(response) | {"gain": vars(response.gain), "skew": vars(response.skew)},
    }
    content = {
        name: special[name] if name in special else getattr(calibration, name)
        for name in CalibrationFile.model_fields
    }
    plain: dict[str, Any] = json.loads(json.dumps(content, default=lambda array: array.tolist()))
    return plain


def from_dict(content: Mapping[str, Any], name: str) -> Calibration:
    """Check and rebuild a calibration. `name` starts each error message."""
    if not isinstance(content, Mapping) or "format_version" not in content:
        raise TiadcError(
            f"{name} is not a calibration: it has no format_version. Make one with `tiadc calibrate -o`."
        )
    version = content["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise TiadcError(
            f"{name} has format version {version}, newer than the {FORMAT_VERSION} that this tiadc reads. "
            "Upgrade tiadc."
        )
    try:
        calibration = _build(CalibrationFile.model_validate(dict(content)))
        calibration.noise_gain, calibration._cycle_bands  # noqa: B018 - each checks itself when first read
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        raise TiadcError(f"{name} is damaged: {place}{': ' if place else ''}{problem}. {_CURE}") from error
    except TiadcError as error:
        raise TiadcError(f"{name} is damaged. {error} {_CURE}") from error
    return calibration


def _build(stored: CalibrationFile) -> Calibration:
    derived = {"format_version", "branches", "delays", "noise_gain", "edge_spur_dbc", "response"}
    values = stored.model_dump(exclude=derived)
    values |= {name: tuple(values[name]) for name in ("tones", "dead_branches", "warnings")}
    values["full_scale"] = stored.full_scale and tuple(stored.full_scale)
    values["bands"] = tuple(map(tuple, stored.bands))
    if (response := stored.response) is not None:
        gain, skew = (
            Curve(np.array(each.terms), np.array(each.covariance)) for each in (response.gain, response.skew)
        )
        values["_response"] = Response((response.span[0], response.span[1]), response.reference, gain, skew)
    return Calibration(**values)


def save(calibration: Calibration, path: PathLike) -> None:
    """Write the file atomically."""
    write_atomically(path, json.dumps(to_dict(calibration), indent=2) + "\n")


def load(path: PathLike) -> Calibration:
    """Read the file, in any of JSON's encodings."""
    try:
        with Path(path).open("rb") as file:
            content = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise TiadcError(f"Cannot read the calibration {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise TiadcError(
            f"{path} is damaged, or is no calibration: it is not JSON ({error}). {_CURE}"
        ) from error
    return from_dict(content, str(path))
