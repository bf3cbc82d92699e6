"""The tone estimator: one capture of a sine in, each branch's offset, gain and skew out."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tiadc._core import (
    Complexes,
    Diagnostic,
    Option,
    Samples,
    TiadcError,
    fold,
    good_tone,
    harmonics_on_spurs,
    nyquist_zone,
    unfold,
)
from tiadc._sinefit import (
    BranchGrid,
    LineFit,
    Noise,
    Setting,
    better_count_for,
    find_tone,
    leave_out_glitches,
    leave_out_padding,
    leave_out_rails,
    measure_noise,
    require_live_branches,
    require_separable,
    require_signal,
    settle_clipping,
    standard_errors,
)
from tiadc.estimation._delays import in_time_order, require_unshuffled, skews_from_phasors
from tiadc.estimation._measurement import Measurement, spread
from tiadc.estimation._segments import join_segments, segments

_PARTS = 4
_RIVAL_IMAGE = 0.3  # An image this strong, relative to the tone, could be the tone.


def measure_tone(samples: Samples, setting: Setting) -> Measurement:
    """Fit a capture of one tone."""
    require_signal(samples, setting.branches)
    head, *rest = segments(len(samples), setting.branches)
    if rest:
        # A tone that a segment cannot resolve, or that some lack, may still serve over the whole record.
        with suppress(TiadcError):
            first = _measure(samples[head], setting, 0)
            known = replace(setting, tone=first.frequency)
            return join_segments(
                [first, *(_measure(samples[part], known, part.start, first) for part in rest)]
            )
    return _measure(samples, setting, 0)


def _measure(
    samples: Samples, setting: Setting, start: int, earlier: Measurement | None = None
) -> Measurement:
    """Fit the samples from number `start` on. An `earlier` segment's tone saves the search, if it is still there."""
    grid = BranchGrid(samples, setting.branches, setting.dead)
    if earlier is None:
        tone, levels = find_tone(grid, setting)
        require_separable(tone, grid.count, setting)
        require_live_branches(levels, grid.live)
    else:
        tone = earlier.frequency
    warnings = leave_out_padding(grid, samples, tone)
    clipped = leave_out_rails(grid, tone, setting.full_scale)
    fit = LineFit(grid, tone, through_branches=True)
    require_separable(fit.frequency, grid.count, setting)
    require_live_branches(np.abs(fit.phasors), grid.live)
    if earlier is not None and not 0.8 < np.mean(abs(fit.phasors) ** 2) / 2 / earlier.power < 1.25:
        return _measure(samples, setting, start)
    fit.add_lines()
    warnings += settle_clipping(fit, samples, clipped) + leave_out_glitches(fit, start)

    tone, relative, doubt = _settle_alias(fit, setting)
    noise = measure_noise(fit)
    amplitude = float(abs(relative).mean())
    offset_errors, gain_errors, phase_errors = standard_errors(fit, noise)
    warnings += doubt + _harmonic_warning(tone, grid.count, setting)
    warnings += _steadiness_warning(fit, noise, samples, setting) + _branch_count_warning(fit)
    live = np.isin(np.arange(grid.branches), grid.live)
    power = amplitude**2 / 2
    slope_power = power * (2 * np.pi * tone) ** 2
    return Measurement(
        frequency=tone,
        offsets=spread(fit.offsets, live, fit.offsets.mean()),
        gains=spread(np.abs(relative) / amplitude, live, 1),
        skews=spread(skews_from_phasors(relative, tone, grid.live, grid.branches), live, 0),
        offset_errors=spread(offset_errors, live, 0),
        gain_errors=spread(gain_errors, live, 0),
        skew_errors=spread(np.divide(phase_errors, 2 * np.pi * tone), live, 0),
        live=live,
        power=power,
        noise_variance=max(noise.mean + min(noise.swing, 0), 0),
        jitter_variance=(
            -noise.swing / slope_power,
            2.5 * noise.mean / np.sqrt(grid.used.sum()) / slope_power,
        ),
        warnings=tuple(warnings),
    )


def _settle_alias(fit: LineFit, setting: Setting) -> tuple[float, Complexes, list[Diagnostic]]:
    """Choose among the tone and its images, which fit equally well. Only far-off delays make it a question."""
    grid, relative = fit.grid, fit.relative_phasors
    if setting.tone is not None or setting.dead:
        return fit.frequency, relative, []
    strengths = abs(np.fft.fft(relative))
    own_delays = grid.live + skews_from_phasors(relative, fit.frequency, grid.live, grid.branches)
    rivalry = _RIVAL_IMAGE if in_time_order(own_delays, grid.branches) else _RIVAL_IMAGE / 2
    if strengths[1:].max() < rivalry * strengths[0]:
        return fit.frequency, relative, []
    readings = []
    for image in np.argsort(-strengths)[:8]:
        shifted = fit.frequency + image / grid.branches
        tone = unfold(float(fold(shifted)), nyquist_zone(fit.frequency))
        phasors = fit.phasors if fold(tone - shifted) < 1e-9 else fit.phasors.conj()
        phasors = phasors * np.exp(-2j * np.pi * tone * grid.live)
        delays = grid.live + skews_from_phasors(phasors, tone, grid.live, grid.branches)
        require_unshuffled(delays, 0.0)
        readings.append((tone, phasors, in_time_order(delays, grid.branches)))
    tone, phasors, _ = next((reading for reading in readings if reading[2]), readings[0])
    doubt = Diagnostic.severe(
        "tone_ambiguous",
        f"An image is nearly as strong as the tone, so {setting.spell(tone)} may be the wrong line, "
        "and all the delays with it. State the frequency with ",
        Option("tone"),
        ", and check that no branch is inverted or out of order.",
    )
    return tone, phasors, [doubt]


def _harmonic_warning(tone: float, count: int, setting: Setting) -> list[Diagnostic]:
    orders = harmonics_on_spurs(tone, setting.branches, count)
    if not orders:
        return []
    better = setting.spell(good_tone(tone, setting.branches, count), digits=8)
    message = (
        f"Harmonic {', '.join(map(str, orders))} of the tone falls on an interleave spur, and cannot be told "
        f"from mismatch: the result can be off by that harmonic's level. Move the tone, to {better} for instance."
    )
    return [Diagnostic.warning("harmonic_on_spur", message)]


def _steadiness_warning(fit: LineFit, noise: Noise, samples: Samples, setting: Setting) -> list[Diagnostic]:
    """A skirt around the tone is harmless wander, or a break that moves samples to other branches."""
    spectrum, count = fit.residual_spectrum, fit.grid.count
    density, bins = spectrum.variance_near(fold([fit.frequency]), half_width=32)
    share = bins / (spectrum.length / 2)
    strays = fit.line_powers()[len(fit.orders) :] if len(fit.strays) else np.zeros(0)
    skirt = density * share + strays[abs(fit.strays - fit.frequency) * count < 32].sum()
    part = count // (_PARTS * setting.branches) * setting.branches
    if (
        skirt < max(1e-6 * np.mean(abs(fit.phasors) ** 2), 3 * noise.at_images * share)
        or part < 32 * setting.branches
    ):
        return []
    patterns = []
    for start in range(0, _PARTS * part, part):
        grid = BranchGrid(samples[start : start + part], setting.branches, setting.dead)
        relative = LineFit(grid, fit.frequency, through_branches=True).relative_phasors
        patterns.append(relative / (relative.mean() or 1))
    scatter = float(np.mean(np.var(patterns, axis=0, ddof=1)))
    from_noise = 4 * noise.at_images / np.mean(abs(fit.phasors) ** 2) / (part / setting.branches)
    if scatter < 10 * from_noise + 0.02 * np.mean(abs(np.array(patterns) - 1) ** 2):
        return []
    message = (
        "The tone is not steady, and the mismatches differ from one part of the record to another. If samples "
        "were dropped or records joined, the branches are mixed up and this result is wrong. Capture again."
    )
    return [Diagnostic.severe("branches_mixed_up", message)]


def _branch_count_warning(fit: LineFit) -> list[Diagnostic]:
    if (better := better_count_for(fit)) is None:
        return []
    message = f"Spurs remain that fit {better} branches, not {fit.grid.branches}. Calibrate again with "
    return [Diagnostic.severe("branch_count_wrong", message, Option("branches", better), ".")]
