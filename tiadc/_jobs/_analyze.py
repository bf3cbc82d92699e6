"""The jobs behind `tiadc analyze` and `tiadc linearity`. Their results carry the capture's own diagnostics."""

from dataclasses import replace

from tiadc._calibration import Calibration, analyze
from tiadc._core import Capture
from tiadc._options import AnalyzeOptions, LinearityOptions
from tiadc.analysis import Analysis, Linearity, linearity
from tiadc.formats import at_rate


def analyze_capture(
    capture: Capture, options: AnalyzeOptions, calibration: Calibration | None = None
) -> Analysis:
    """Measure a tone. A calibration gives each interleave spur a predicted level."""
    capture = at_rate(capture, options.sample_rate)
    analysis = analyze(capture, calibration=calibration, **vars(options))
    return replace(analysis, warnings=(*capture.diagnostics, *analysis.warnings))


def linearity_of_capture(capture: Capture, options: LinearityOptions) -> Linearity:
    """Measure each branch's INL and DNL."""
    result = linearity(capture, **vars(options))
    return replace(result, warnings=(*capture.diagnostics, *result.warnings))
