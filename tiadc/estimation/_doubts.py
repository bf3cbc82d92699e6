"""A last look at a finished calibration, for reasons not to trust it across its bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiadc._bands import format_bands
from tiadc._calibration import Calibration
from tiadc._response import Response
from tiadc._types import Band
from tiadc._units import decibels, format_frequency
from tiadc.estimation._delays import in_time_order
from tiadc.estimation._frequencies import nyquist_zone
from tiadc.estimation._measurement import Measurement

_SPOILED = 0.05  # Radians of phase error: images near -25 dBc.
_LOW_TONE = 5.0  # The band's edge over the highest tone.


def review(calibration: Calibration, measurements: Sequence[Measurement]) -> tuple[Calibration, list[str]]:
    """Return the calibration, less any skews that would do harm, and the warnings."""
    calibration, warnings = _review_low_tone(calibration, measurements)
    warnings += calibration._check_sampling()
    rate, bands = calibration.sample_rate, calibration._cycle_bands
    tones = np.array(calibration.tones) / calibration._rate
    slack = 4 * np.hypot(calibration.skew_errors, np.roll(calibration.skew_errors, -1))
    if not in_time_order(calibration.delays, calibration.branches, slack):
        warnings.append(
            "The delays are out of time order. Long cables can do that; otherwise check the branch order of the file."
        )
    if calibration.method == "tone" and np.ptp(calibration.skews) * tones.max() > 0.2:
        warnings.append(
            f"One tone gives each delay only up to its period, {1 / tones.max():.3g} samples, and these delays "
            "are long enough for that to matter. Add a second tone to settle them."
        )
    if abs(calibration.gains - 1).max() > 0.2:
        warnings.append(
            "Some gains are over 20 % from the mean. Check the branch count, and the branches themselves."
        )
    if (
        tones.size
        and not any(lo - 0.06 < tone < hi + 0.06 for tone in tones for lo, hi in bands)
        and nyquist_zone(tones[0]) != nyquist_zone(bands[0][0])
    ):
        warnings.append(
            f"The tone is in another Nyquist zone than the band, {format_bands(bands, rate)}. If it was really "
            "in the band, the skews are wrong: state its true frequency, and not its alias."
        )
    if calibration.dead_branches:
        warnings.append(
            f"With dead branches, correction holds only for signals within {format_bands(bands, rate)}."
        )
    if calibration._response is not None:
        low, high = calibration._response.span
        if low - bands[0][0] > 0.1 or bands[-1][1] - high > 0.05:
            warnings.append(
                "The mismatch changes with frequency, but was measured only from "
                f"{format_bands(((low, high),), rate)}. In the rest of the band, {format_bands(bands, rate)}, "
                "spurs will be higher. Add tones there."
            )
    return calibration, warnings


def trusted_band(band: Band, response: Response) -> Band:
    """Cut a band short where the skews' trend, if it went on past the tones, would spoil the correction."""
    low, high = response.span
    frequencies = np.linspace(*band, 451)
    trusted = frequencies[
        2 * np.pi * frequencies * response.unknown_change(response.skew, frequencies) < _SPOILED
    ]
    return float(trusted.min(initial=max(low, band[0]))), float(trusted.max(initial=min(high, band[1])))


def _review_low_tone(
    calibration: Calibration, measurements: Sequence[Measurement]
) -> tuple[Calibration, list[str]]:
    highest = max(measurements, key=lambda each: each.frequency)
    edge, spur = calibration._cycle_bands[-1][1], calibration.edge_spur_dbc
    # Spurs this far under the noise matter to nobody.
    harmless = max(-decibels(highest.snr) - 25, -110) if highest.noise_variance is not None else -80
    if edge < _LOW_TONE * highest.frequency or spur is None or spur < harmless:
        return calibration, []
    rate = calibration.sample_rate
    signal = "signal" if calibration.method == "blind" else "tone"
    warning = (
        f"The {signal}, at {format_frequency(highest.frequency, rate, 4)}, is too low to measure skew well: its errors "
        f"predict spurs of {spur:.0f} dBc at the band's edge. Calibrate nearer {format_frequency(edge, rate, 4)}."
    )
    live = highest.live
    if (
        np.mean((calibration.skews[live] / calibration.skew_errors[live]) ** 2) > 9
        or calibration._response is not None
    ):
        return calibration, [warning]
    unmeasured = replace(calibration, skews=np.zeros(calibration.branches))
    return unmeasured, [
        f"{warning} The skews are lost in those errors, and were set to zero so as to do no harm."
    ]
