"""Calibrate and verify: the job behind `tiadc calibrate`, the service's route and a bench run.

    verified = calibrate_captures(captures, options).verify(fresh)

It has two steps because a bench takes its fresh captures in between.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tiadc._calibration import Assessment, Calibration, assess, fit_calibration
from tiadc._core import Capture, Diagnostic, as_diagnostics, diagnostics_to_json
from tiadc._options import CalibrateAndVerifyOptions
from tiadc.formats import at_rate


@dataclass(frozen=True, eq=False)
class Verified:
    """A new calibration, and what it does to one capture."""

    calibration: Calibration
    assessment: Assessment

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Those of reading, fitting and verifying, each once."""
        return as_diagnostics((*self.calibration.diagnostics, *self.assessment.diagnostics))

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values."""
        figures = self.assessment.to_dict() | diagnostics_to_json(self.diagnostics)
        return {"calibration": self.calibration.to_dict(), **figures}


@dataclass(frozen=True, eq=False)
class Fitted:
    """A new calibration, with the captures and options that made it."""

    calibration: Calibration
    captures: Sequence[Capture]
    options: CalibrateAndVerifyOptions

    def verify(self, fresh: Capture | None = None) -> Verified:
        """Assess it on a fresh capture if there is one, or else on its own highest tone."""
        calibration, taps = self.calibration, self.options.taps
        if fresh is not None:
            fresh = at_rate(fresh, self.options.sample_rate)
            found = assess(calibration, fresh, taps=taps)
            return Verified(calibration, replace(found, warnings=(*found.warnings, *fresh.diagnostics)))
        # A capture of two tones has two entries in `tones`.
        paired = len(calibration.tones) != len(self.captures)
        tone = None if paired else max(calibration.tones, default=None)
        capture = self.captures[0 if tone is None else calibration.tones.index(tone)]
        return Verified(calibration, assess(calibration, capture, taps=taps, tone=tone))


def calibrate_captures(
    captures: Sequence[Capture],
    options: CalibrateAndVerifyOptions,
    provenance: Mapping[str, Any] | None = None,
) -> Fitted:
    """Fit the captures. `provenance` adds facts such as the serial number; empty ones are left out."""
    captures = [at_rate(capture, options.sample_rate) for capture in captures]
    if options.first_branch is not None:
        start = None if options.first_branch == "auto" else options.first_branch
        captures = [replace(capture, first_branch=start) for capture in captures]
    calibration = fit_calibration(captures, options)
    known = {key: value for key, value in (provenance or {}).items() if value}
    return Fitted(replace(calibration, provenance={**calibration.provenance, **known}), captures, options)
