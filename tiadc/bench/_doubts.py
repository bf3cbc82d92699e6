"""Ways in which a verdict could mislead: spurs that a figure leaves out, and misses that are the bench's."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from tiadc._calibration import analyze
from tiadc._core import Capture, TiadcError, format_quantity
from tiadc.analysis import Analysis
from tiadc.bench._record import RunRecord

# The highest of several bins of noise seldom stands further above their mean.
_NOISE_MARGIN_DB = 10.0
_BOARD_SHORTFALL_DB = 20.0
_KEYS = {
    "--branches": "device.branches",
    "--first-branch": "device.first_branch",
    "--band": "calibration.band",
    "--blind": "calibration.blind",
    "--branch-order": "board.packing.order, or the order of scope.channels",
}


def with_every_spur(analysis: Analysis, capture: Capture, warnings: list[str]) -> Analysis:
    """Return the analysis, or one with the count that the spurs show: a wrong count would overlook them."""
    from tiadc._sinefit import Setting, find_branches

    counted = analysis.interleave_spur_dbc or -math.inf
    if not any(s.kind == "other" and s.label != "noise" and s.level_dbc > counted for s in analysis.spurs):
        return analysis
    rate, tone = analysis.sample_rate, analysis.tone_frequency
    try:
        shown = find_branches(capture.samples, Setting(1, rate, tone / (rate or 1)), blind=False)
        if shown is None:
            return analysis
        wider = analyze(replace(capture, branches=None, first_branch=None), shown, tone=tone)
    except TiadcError:
        return analysis
    if (analysis.branches or 1) % shown == 0 or (wider.interleave_spur_dbc or -math.inf) <= counted:
        return analysis
    warnings.append(
        f"The spurs show {shown} branches, and the run corrects {analysis.branches}. The figures count them "
        f"all. Set device.branches = {shown}."
    )
    return wider


def explain_misses(record: RunRecord) -> Iterator[str]:
    """Say where a missed limit on the spurs may not be the converter's fault."""
    limit, calibration = record.bench.limits.interleave_spur_dbc, record.calibration
    if limit is None or calibration is None:
        return
    for each in record.verifications:
        after, tone = each.after, each.after.tone_frequency
        spur, place = after.interleave_spur_dbc or 0, format_quantity(tone, "Hz")
        floor = -after.snr_db - 10 * math.log10(after.samples / 2)
        if spur > limit and not any(low <= tone <= high for low, high in calibration.bands):
            yield f"The verification tone at {place} is outside the corrected band. Set calibration.band."
        elif limit < spur < floor + _NOISE_MARGIN_DB:
            yield (
                f"At {place}, noise alone can read as high as the spur that misses its limit. Raise "
                "calibration.samples to tell them apart."
            )
        if each.board and (each.board.interleave_spur_dbc or 0) > max(limit, spur + _BOARD_SHORTFALL_DB):
            yield (
                "The board's corrector does far worse than software, and is left on. Check that "
                "[board.corrector] has the taps and widths that were synthesised, and device.first_branch."
            )


def with_keys(message: str) -> str:
    """Add the bench file's key for each option of `tiadc calibrate` that a message tells the user to give."""
    options = dict.fromkeys(re.findall(r"\((--[a-z-]+)", message))
    keys = [_KEYS[option] for option in options if option in _KEYS]
    return f"{message} In the bench file, that is {' and '.join(keys)}." if keys else message
