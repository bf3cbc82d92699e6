"""The job behind `tiadc analyze`. Its result carries the capture's own diagnostics."""

from dataclasses import replace

from tiadc._calibration import Calibration, analyze
from tiadc._core import Capture
from tiadc._options import AnalyzeOptions
from tiadc.analysis import Analysis
from tiadc.formats import at_rate


def analyze_capture(
    capture: Capture, options: AnalyzeOptions, calibration: Calibration | None = None
) -> Analysis:
    """Measure a tone. A calibration gives each interleave spur a predicted level."""
    capture = at_rate(capture, options.sample_rate)
    analysis = analyze(capture, calibration=calibration, **vars(options))
    return replace(analysis, warnings=(*capture.diagnostics, *analysis.warnings))
