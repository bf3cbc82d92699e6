"""A converter's mismatch signature: as a calibration expects it, and as a capture of any signal shows it."""

import numpy as np

from tiadc._bands import in_cycles
from tiadc._branches import ERRORS
from tiadc._calibration import Calibration
from tiadc._capture import Capture
from tiadc._errors import NoToneError, TiadcError
from tiadc._types import Floats
from tiadc._units import parse_frequency
from tiadc.estimation._blind import measure_blind
from tiadc.estimation._measurement import Measurement
from tiadc.estimation._search import Setting
from tiadc.estimation._tone import measure_tone


def stated_tone(capture: Capture, tone: float | str | None, sample_rate: float | None) -> float | None:
    """Return the tone in cycles per sample: the one given, or else the capture's own."""
    if tone is not None:
        return in_cycles(parse_frequency(tone), sample_rate, "tone")
    return None if capture.tone is None else in_cycles(capture.tone, capture.sample_rate, "tone")


def observe(
    calibration: Calibration,
    capture: Capture,
    dead: tuple[int, ...],
    tone: float | str | None = None,
    most: int | None = None,
) -> Measurement:
    """Measure up to `most` samples: as a tone where one dominates, and blind otherwise."""
    rate = capture.sample_rate or calibration.sample_rate
    stated = stated_tone(capture, tone, rate)
    setting = Setting(calibration.branches, rate, stated, calibration._cycle_bands, dead, capture.full_scale)
    samples = capture.samples[:most]
    try:
        by_tone = measure_tone(samples, setting)
    except NoToneError:
        return measure_blind(samples, setting)
    # With much else beside the tone, and some of it on the images, a blind estimate is the sharper one.
    if stated is None and (by_tone.noise_variance or 0) > 0.01 * by_tone.power:
        try:
            return measure_blind(samples, setting)
        except TiadcError:
            return by_tone
    return by_tone


def expected(calibration: Calibration, frequency: float) -> Measurement:
    """Return what the calibration says a measurement at this frequency will show."""
    at = np.array([frequency])
    gains, skews = calibration._gains_and_skews(at)
    gain_growth, skew_growth = calibration._error_growth(at)
    return Measurement(
        frequency=frequency,
        offsets=calibration.offsets,
        gains=gains[:, 0] / gains.mean(),
        skews=skews[:, 0],
        offset_errors=calibration.offset_errors,
        gain_errors=calibration.gain_errors * gain_growth,
        skew_errors=calibration.skew_errors * skew_growth,
        live=calibration._live(None),
        power=0.0,
    )


def differences(seen: Measurement, reference: Measurement) -> tuple[Floats, Floats]:
    """Return how far offsets, gains and skews (rows) of the live branches (columns) differ, and the errors."""
    live = seen.live & reference.live
    level = float(reference.offsets[live].mean())
    radians = 2 * np.pi * seen.frequency
    turns = np.exp(1j * radians * (seen.skews - reference.skews)[live])
    changes = np.array(
        [
            (seen.offsets_at_level(level) - reference.offsets)[live],
            (seen.gains - reference.gains)[live],
            np.angle(turns * turns.sum().conj()) / radians,
        ]
    )
    errors = np.array([np.hypot(getattr(seen, name), getattr(reference, name))[live] for name in ERRORS])
    return changes - changes.mean(axis=1, keepdims=True), errors + 1e-300
