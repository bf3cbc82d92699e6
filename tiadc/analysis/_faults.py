"""Faults of a record that its figures do not show for what they are."""

import numpy as np

from tiadc._core import Diagnostic, Option, Samples, TiadcError, decibels
from tiadc._sinefit import SECOND_TONE_POWER, BranchGrid, LineFit, Setting, leave_out_rails, settle_clipping
from tiadc.analysis._by_fit import CHANCE_VARIANCES, Fitted, ramp_length, tapered_power
from tiadc.analysis._codes import code_step
from tiadc.analysis._lines import Powers

_INSPECTED = 2**16  # Samples. A tone that clips does so in every cycle.
_OVER_RANGE = 1e-3  # Of the range. A tone that only touches the rails is not clipped.
_STANDS_OUT = 30  # Times the noise in one bin.
_HIDDEN_DB = 1.0  # The ends matter if they would take so much from SINAD.
_CORRECTOR_ERROR = 0.05  # Of the amplitude. A corrector's short filters at the ends err by less.


def check_clipping(samples: Samples, fitted: Fitted, setting: Setting) -> list[Diagnostic]:
    """Warn if samples pile up on a rail, or if the tones run past a known one."""
    head, tones = samples[: max(_INSPECTED, int(2 / min(fitted.tones)))], fitted.tones
    grid, share = BranchGrid(head, fitted.fit.grid.branches), 0.0
    try:
        if (piled := leave_out_rails(grid, tones[0], setting.full_scale)) is not None:
            confirmed = settle_clipping(LineFit(grid, tones, through_branches=True), head, piled)
            share = piled.sum() / len(head) if confirmed else 0.0
    except TiadcError:
        share = float(np.mean((head == head.min()) | (head == head.max())))
    if not share and setting.full_scale is not None:
        # A short record has too few samples on the rails for a pile.
        low, high = setting.full_scale
        if (on_rail := np.flatnonzero((head == low) | (head == high))).size:
            beyond = (
                abs(fitted.fit.model(lines=False).reshape(-1)[on_rail] - (low + high) / 2) - (high - low) / 2
            )
            if beyond.max() > _OVER_RANGE * (high - low) + fitted.fit.residual_rms:
                share = len(on_rail) / len(head)
    message = f"{share:.1%} of the samples are clipped, so the figures show the overload. Lower the level."
    return [Diagnostic.warning("clipped", message)] if share else []


def check_other_tones(powers: Powers, setting: Setting, count: int) -> list[Diagnostic]:
    """Warn of a line that is too strong to be a converter's spur."""
    line = max((line for line in powers.lines if line.is_noise), key=lambda line: line.power, default=None)
    if line is None or line.power < SECOND_TONE_POWER * max(powers.tones):
        return []
    if line.label == "noise" and line.power < _STANDS_OUT * 2 * powers.noise / count:
        return []
    message = (
        f"There is another tone at {setting.spell(line.frequency)}, {decibels(line.power / max(powers.tones)):.1f} "
        "dBc, and the figures count it as noise. "
    )
    if len(powers.tones) > 1:
        return [Diagnostic.warning("second_tone", message, "Capture one tone or two.")]
    return [Diagnostic.warning("second_tone", message, "For a two-tone test, give ", Option("tones", 2), ".")]


def check_ends(samples: Samples, fitted: Fitted, powers: Powers, *, corrected: bool) -> list[Diagnostic]:
    """Say if the taper hides a fault, such as a converter that was still starting up."""
    residual = fitted.residual
    count, ramp, left = len(residual), ramp_length(len(residual)), tapered_power(residual)
    hidden = float(residual @ residual) / count - left
    loss = decibels(1 + max(hidden, 0) / (powers.unwanted or 1))
    if loss < _HIDDEN_DB or hidden * count < CHANCE_VARIANCES * left:
        return []
    ends = np.append(np.arange(ramp), np.arange(count - ramp, count))
    worst = int(ends[np.argmax(abs(residual[ends]))])
    message = (
        f"Sample {worst} is {abs(residual[worst]):.3g} away from the fitted tone. The figures give the record's "
        f"ends little weight; with full weight, SINAD would be {loss:.1f} dB lower. "
    )
    filtered = corrected or code_step(samples[:_INSPECTED]) is None
    if filtered and abs(residual[worst]) < _CORRECTOR_ERROR * np.sqrt(2 * sum(powers.tones)):
        return (
            []
            if corrected
            else [Diagnostic.note("fault_at_ends", message, "That is usual after correction.")]
        )
    cure = (
        "If the converter was starting up or the capture is padded, cut those samples off, in whole frames."
    )
    return [Diagnostic.warning("fault_at_ends", message, cure)]
