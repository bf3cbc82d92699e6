"""What is written to a calibration file. Unlike reading it, this needs no pydantic, which is slow to import."""

import json
from collections.abc import Mapping
from typing import Any

from tiadc._core import diagnostics_to_json
from tiadc._model._curves import curves_content
from tiadc._model._response import Curve, Response

FORMAT_VERSION = 2
DERIVED_KEYS = ("branches", "delays", "noise_gain", "edge_spur_dbc", "applied_shares")
"""Stored for other programs to read. They follow from the rest."""

_KEYS = (
    "format_version",
    "branches",
    "method",
    "fitted",
    "sample_rate",
    "unit",
    "full_scale",
    "bands",
    "tones",
    "offsets",
    "gains",
    "skews",
    "delays",
    "offset_errors",
    "gain_errors",
    "skew_errors",
    "dead_branches",
    "noise_gain",
    "edge_spur_dbc",
    "applied_shares",
    "signal_amplitude",
    "unmodelled_spur_dbc",
    "noise_rms",
    "jitter_rms",
    "snr_ceiling_db",
    "response",
    "distortion",
    "warnings",
    "notes",
    "diagnostics",
    "provenance",
)


def calibration_content(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return plain JSON values in the file's order, from a calibration's fields and the derived keys."""
    values = {**fields, "format_version": FORMAT_VERSION, "response": fields["_response"]}
    values["distortion"] = curves_content(fields["_curves"])
    values |= diagnostics_to_json((*fields["warnings"], *fields["notes"]))
    content = {name: values[name] for name in _KEYS}
    plain: dict[str, Any] = json.loads(json.dumps(content, default=_as_json))
    return plain


def _as_json(value: Any) -> Any:
    return vars(value) if isinstance(value, Response | Curve) else value.tolist()
