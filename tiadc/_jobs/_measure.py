"""The jobs behind `tiadc analyze` and `tiadc check`. Their results carry the capture's own diagnostics."""

from dataclasses import replace

from tiadc._calibration import Calibration, analyze, severe_of
from tiadc._core import Capture
from tiadc._monitoring import Drift
from tiadc._options import AnalyzeOptions, CheckOptions
from tiadc.analysis import Analysis
from tiadc.formats import at_rate


def analyze_capture(
    capture: Capture, options: AnalyzeOptions, calibration: Calibration | None = None
) -> Analysis:
    """Measure a tone. A calibration gives each interleave spur a predicted level."""
    capture = at_rate(capture, options.sample_rate)
    analysis = analyze(capture, calibration=calibration, **vars(options))
    return replace(analysis, warnings=(*capture.diagnostics, *analysis.warnings))


def check_capture(calibration: Calibration, capture: Capture, options: CheckOptions) -> Drift:
    """Say whether a calibration still holds for a fresh capture."""
    drift = calibration.check(capture, **vars(options))
    return replace(drift, warnings=(*severe_of(calibration), *capture.diagnostics, *drift.warnings))
