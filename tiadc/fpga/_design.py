"""A finished fixed-point design, and the JSON that describes it."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, field
from typing import Any

from tiadc._core import (
    Bands,
    Diagnosed,
    Diagnostic,
    Floats,
    Integers,
    TiadcError,
    __version__,
    as_bands,
    diagnostics_to_json,
    format_bands,
)
from tiadc.fpga._codes import NEEDS_LSB
from tiadc.fpga._description import FORMAT_VERSION
from tiadc.fpga._layout import Layout
from tiadc.fpga._model import IntegerFilter

_LONGEST_NAME = 48
_FIGURES = (
    "spur_dbc",
    "image_dbc",
    "offset_spur_dbc",
    "unquantised_image_dbc",
    "calibration_spur_dbc",
    "tone_error_db",
    "noise_gain",
)
_ARITHMETIC = {
    "filterbank": {
        "order": "output phase 0 first; within a phase, tap 0 first, which meets the newest sample",
        "formula": "out[n] = (biases[n % branches] + sum over j of coefficients[n % branches][j]"
        " * x[n + taps // 2 - j]) / scale, where x is the code less mid-scale and x[0] is from branch 0",
        "rounding": "once, to nearest with ties upward; then saturated",
    },
    "cascade": {
        "order": "branch 0 first; within a branch, the gain less 1, the first slope if there is a first"
        " differentiator, the slope, each a[i], each b[i]",
        "formula": "u = x + gain * x + bias; v = u + first_slope * D1(u); w = D(v); out = u + slope * w"
        " + sum over i of (a[i] * Si(u) + b[i] * Si(w)), with coefficients and biases divided by scale;"
        " docs/fpga.md defines the filters D1, D and Si",
        "rounding": "between stages and at the output, to nearest with ties upward; then saturated",
    },
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedPointDesign(Diagnosed):
    """A calibration's correction in integers, and what it achieves. Get one from `fixed_point`.

    Spur levels are the worst for a full-scale tone anywhere in the bands, if the calibration is exact.

    Attributes:
        name: The device's name, as given.
        layout: The hardware's shape, with its multiplier counts and its latency.
        coefficients: A row for each branch, in units of 2^−coefficient_fraction_bits. See `IntegerFilter`.
        offsets: Each branch's offset from mid-scale, in codes. None if the size of a code is not known.
        spur_dbc: The worst interleave spur: images, offset spurs and what rounding the output adds to them.
        image_dbc: The worst image that the integer taps leave.
        offset_spur_dbc: The worst spur that the integer biases leave.
        unquantised_image_dbc: The worst image of the same taps before rounding.
        calibration_spur_dbc: What the calibration's own standard errors predict, on top of all these.
        tone_error_db: The largest error in the tone's own amplitude and phase, relative to the tone.
        noise_gain: Output noise power over input noise power.
        bands: In Hz where `sample_rate` is known, and in cycles per sample otherwise.
        sample_rate: In Hz, or None if the calibration does not know it.
        dead_branches: Those that the filter rebuilds from the others.
        calibration_created: When the calibration was made, which ties the design to it.
        simulated: Whether the calibration came from a simulated bench.
        bench: The name of the bench that made the calibration, if one did.
        warnings: What was assumed, and why the design may be worse than its figures say.
        notes: What was done, where the result stands.
    """

    name: str
    layout: Layout
    coefficients: Integers = field(repr=False)
    offsets: Floats | None
    spur_dbc: float
    image_dbc: float
    offset_spur_dbc: float | None
    unquantised_image_dbc: float
    calibration_spur_dbc: float | None
    tone_error_db: float
    noise_gain: float
    bands: Bands
    sample_rate: float | None
    dead_branches: tuple[int, ...]
    calibration_created: str | None
    simulated: bool = False
    bench: str | None = None
    warnings: tuple[Diagnostic, ...]
    notes: tuple[Diagnostic, ...] = ()
    _biases: Integers = field(repr=False)

    @property
    def model(self) -> IntegerFilter:
        """The bit-true model, which also gives the memory's words."""
        if self.offsets is None:
            raise TiadcError(
                "The offsets are not in codes, as hardware needs. ", NEEDS_LSB, code="lsb_needed"
            )
        return IntegerFilter(self.layout, self.coefficients, self._biases)

    @property
    def clock_hz(self) -> float | None:
        """The clock that the hardware needs to keep up with the converter. None if the rate is not known."""
        return self.sample_rate and self.sample_rate / self.layout.samples_per_clock

    @property
    def band_text(self) -> str:
        """The bands for which the spur levels hold, in words."""
        return format_bands(as_bands(self.bands, self.sample_rate), self.sample_rate)

    @property
    def identifier(self) -> str:
        """The name of the Verilog module, and the prefix in C: the only form of `name` that reaches code."""
        letters = "_".join(re.findall("[a-z0-9]+", self.name.lower()))[:_LONGEST_NAME].rstrip("_")
        return f"tiadc_{letters.removeprefix('tiadc_') or 'corrector'}"

    def to_dict(self) -> dict[str, Any]:
        """Return what the JSON beside each export holds."""
        layout, known = self.layout, self.offsets is not None
        return {
            "format_version": FORMAT_VERSION,
            "tiadc_version": __version__,
            "name": self.name,
            "identifier": self.identifier,
            "calibration_created": self.calibration_created,
            "simulated": self.simulated,
            "bench": self.bench,
            "structure": layout.structure,
            **json.loads(json.dumps(asdict(layout))),  # The cascade's tuples become lists.
            "scale": 1 << layout.coefficient_fraction_bits,
            **_ARITHMETIC[layout.structure],
            "multipliers": layout.multipliers,
            "constant_multipliers": layout.constant_multipliers,
            "clock_hz": self.clock_hz,
            "latency_clocks": layout.latency_clocks,
            "latency_samples": layout.latency_clocks * layout.samples_per_clock,
            "settling_samples": sum(layout._reaches),
            **{figure: getattr(self, figure) for figure in _FIGURES},
            "sample_rate": self.sample_rate,
            "bands": [list(band) for band in self.bands],
            "dead_branches": list(self.dead_branches),
            **diagnostics_to_json(self.diagnostics),
            "offsets": None if self.offsets is None else self.offsets.tolist(),
            "biases": self._biases.tolist() if known else None,
            "coefficients": self.coefficients.tolist(),
            "words": self.model.words() if known else None,
        }
