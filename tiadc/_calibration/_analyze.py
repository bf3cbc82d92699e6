"""`analyze`: the figures of a tone, beside those that a calibration predicts."""

from numpy.typing import ArrayLike

from tiadc._calibration._calibration import Calibration, model_of
from tiadc._core import Capture
from tiadc.analysis import Analysis, analyze_tone


def analyze(
    capture: Capture | ArrayLike,
    branches: int | None = None,
    *,
    sample_rate: float | str | None = None,
    tone: float | str | None = None,
    full_scale: float | tuple[float, float] | None = None,
    calibration: Calibration | None = None,
    corrected: bool = False,
) -> Analysis:
    """Measure a capture of one tone.

    Args:
        capture: A capture or an array.
        branches: K, to tell interleave spurs from noise. By default, the capture's or the calibration's.
        sample_rate: Where it is known, frequencies are in Hz.
        tone: Its true frequency, if it is above fs/2 or is not the strongest line.
        full_scale: The converter's range, as `(lowest, highest)` or as its width.
        calibration: Gives each interleave spur a predicted level.
        corrected: Predict what that calibration leaves, and not what its mismatches make.
    """
    model = None if calibration is None else model_of(calibration)
    return analyze_tone(
        capture,
        branches,
        sample_rate=sample_rate,
        tone=tone,
        full_scale=full_scale,
        model=model,
        corrected=corrected,
    )
