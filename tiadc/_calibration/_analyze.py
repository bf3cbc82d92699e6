"""`analyze`: the figures of a tone, beside those that a calibration predicts."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from tiadc._calibration._calibration import Calibration, model_of
from tiadc._core import Capture
from tiadc._options import AnalyzeOptions, takes
from tiadc.analysis import Analysis, analyze_tone


@dataclass(frozen=True, kw_only=True)
class _Arguments(AnalyzeOptions):
    calibration: Calibration | None = None


@takes(_Arguments)
def analyze(capture: Capture | ArrayLike, options: _Arguments) -> Analysis:
    """Measure a capture of one tone.

    Args:
        capture: A capture or an array.
        options: …
        calibration: Gives each interleave spur a predicted level.
    """
    declared = {name: value for name, value in vars(options).items() if name != "calibration"}
    model = None if options.calibration is None else model_of(options.calibration)
    return analyze_tone(capture, model=model, **declared)
