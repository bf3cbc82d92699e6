"""Dynamic performance from a sine fit, by the definitions of IEEE Std 1241. The tone need not be coherent.

With P for the tone's power, and NAD for the power of all else but DC,

    SINAD = P / NAD,      ENOB = log₂(FSR / √(12·NAD)),      THD = Σ P_h / P  for harmonics 2 to 10.

The branches' offsets c_k and phasors A_k repeat every K samples, so their DFTs are the interleave spurs: the one
at m·fs/K has the complex amplitude DFT(c)_m / K, and the image at f + m·fs/K has DFT(A)_m / K.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import (
    MOST_BRANCHES,
    Capture,
    Complexes,
    Diagnosed,
    Diagnostic,
    Floats,
    Option,
    Samples,
    TiadcError,
    as_capture,
    decibels,
    diagnostics_to_json,
    fold,
    harmonics_on_spurs,
    images,
    offset_spurs,
    require_whole,
    stated_tone,
)
from tiadc._model import ConverterModel, require_compatible
from tiadc._sampling import image_power, noise_gain
from tiadc._sinefit import DegenerateToneError, LineFit, Setting, fit_tone, require_signal, tukey_window

_THD_ORDERS = 10  # The standard's default.
_OTHER_LINES = 0.01  # Of the tone's power. With more in other lines, no line is the tone.
# Each end is weighed down over this part of the record, up to so many samples: more than a usual corrector spoils.
_RAMP_DIVISOR, _LONGEST_RAMP = 32, 512
SpurKind = Literal["offset", "image", "harmonic", "other"]


@dataclass(frozen=True)
class Spur:
    """One line in the spectrum.

    Attributes:
        kind: What makes it.
        label: Such as "fs/4", "f+fs/4" or "H3".
        frequency: Where it appears, from 0 to fs/2.
        level_dbc: Its power relative to the tone.
        predicted_dbc: What the calibration expects of an offset spur or image, if one was given.
    """

    kind: SpurKind
    label: str
    frequency: float
    level_dbc: float
    predicted_dbc: float | None = None


@dataclass(frozen=True, kw_only=True)
class Analysis(Diagnosed):
    """The figures of one tone capture. Frequencies are in Hz where the rate is known.

    Attributes:
        sfdr_dbc: The tone over the highest other line; positive.
        sinad_db: The tone over everything else but DC.
        snr_db: The tone over what is left without harmonics 2 to 10 and the interleave spurs.
        thd_db: Harmonics 2 to 10 over the tone; negative.
        enob: From the full-scale range where that is known, and otherwise as if the tone filled it.
        interleave_spur_dbc: The highest offset spur or image; None without a branch count.
        noise_density_dbc: The noise of `snr_db` in 1 Hz, or in 1 cycle per sample without a rate.
        noise_density_dbfs: The same, against a full-scale tone.
        tone_frequency: In its true zone, where that was stated.
        tone_amplitude: Peak, in the capture's units.
        spurs: Highest first.
    """

    sfdr_dbc: float
    sinad_db: float
    snr_db: float
    thd_db: float
    enob: float
    interleave_spur_dbc: float | None
    noise_density_dbc: float
    noise_density_dbfs: float | None
    tone_frequency: float
    tone_amplitude: float
    tone_dbfs: float | None
    samples: int
    branches: int | None
    sample_rate: float | None
    spurs: tuple[Spur, ...]
    warnings: tuple[Diagnostic, ...]
    notes: tuple[Diagnostic, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values."""
        spurs = [asdict(spur) for spur in self.spurs]
        return vars(self) | {"spurs": spurs} | diagnostics_to_json(self.diagnostics)


@dataclass(frozen=True)
class _Line:
    kind: SpurKind
    label: str
    frequency: float
    power: float
    predicted: float | None = None


def analyze_tone(
    capture: Capture | ArrayLike,
    branches: int | None = None,
    *,
    sample_rate: float | str | None = None,
    tone: float | str | None = None,
    full_scale: float | tuple[float, float] | None = None,
    model: ConverterModel | None = None,
    corrected: bool = False,
) -> Analysis:
    """Measure a capture of one tone. The arguments are those of `tiadc.analyze`."""
    record = as_capture(capture, sample_rate)
    if model is not None:
        record = require_compatible(model, record if branches is None else replace(record, branches=branches))
        branches = model.branches
    branches = record.branches if branches is None else branches
    count = 1 if branches is None else require_whole(branches, Option("branches"), 1, MOST_BRANCHES)
    rate = record.sample_rate or (model.sample_rate if model else None)
    setting = Setting(count, rate, stated_tone(record, tone, rate), model.bands if model else None)
    fit, warnings = _fit(record.samples, setting)

    amplitude = float(abs(fit.relative_phasors.mean()))
    carrier = amplitude**2 / 2
    spurs = _interleave_lines(fit.offsets, fit.relative_phasors, fit.frequency)
    if model is not None and fit.grid.branches > 1:
        predicted = _predictions(model, fit.frequency, amplitude, corrected=corrected)
        spurs = [replace(line, predicted=power) for line, power in zip(spurs, predicted, strict=True)]
    lines = [_relabelled(line, fit, count) for line in _shared_lines(fit)] + spurs
    distortion = sum(line.power for line in lines if _in_thd(line))
    interleave = [line.power for line in lines if line.kind in ("offset", "image")]
    other_spurs = sum(
        line.power for line in lines if line.kind in ("other", "harmonic") and not _in_thd(line)
    )
    left = _residual_power(fit)
    noise = left * len(record) / max(len(record) - fit.parameter_count, 1) + other_spurs
    unwanted = left + other_spurs + distortion + sum(interleave)
    highest_bin = fit.residual_spectrum.strongest()
    if highest_bin.power > max((line.power for line in lines), default=0):
        lines.append(_Line("other", "noise", highest_bin.frequency, highest_bin.power))

    span = _span(record.full_scale if full_scale is None else full_scale)
    full_power = carrier if span is None else span**2 / 8
    density = noise / ((rate or 1) / 2)
    return Analysis(
        sfdr_dbc=-decibels(max((line.power for line in lines), default=0) / carrier),
        sinad_db=-decibels(unwanted / carrier),
        snr_db=-decibels(noise / carrier),
        thd_db=decibels(distortion / carrier),
        enob=-decibels(1.5 * unwanted / full_power) / decibels(4),
        interleave_spur_dbc=decibels(max(interleave) / carrier) if interleave else None,
        noise_density_dbc=decibels(density / carrier),
        noise_density_dbfs=None if span is None else decibels(density / full_power),
        tone_frequency=fit.frequency * (rate or 1),
        tone_amplitude=amplitude,
        tone_dbfs=None if span is None else decibels(carrier / full_power),
        samples=len(record),
        branches=None if branches is None else count,
        sample_rate=rate,
        spurs=tuple(_as_spur(line, carrier, rate) for line in sorted(lines, key=lambda line: -line.power)),
        warnings=tuple(warnings),
    )


def _fit(samples: Samples, setting: Setting) -> tuple[LineFit, list[Diagnostic]]:
    require_signal(samples, setting.branches)
    try:
        fit = fit_tone(samples, setting, through_branches=False)
    except DegenerateToneError:
        if setting.branches == 1:
            raise
        fit, warnings = _fit(samples, replace(setting, branches=1))
        if np.sum(abs(fit.line_amplitudes) ** 2) > _OTHER_LINES * abs(fit.phasors[0]) ** 2:
            raise  # No line dominates: these are the offsets of a silent input.
        message = (
            f"The tone is at a multiple of fs/{2 * setting.branches}, so some interleave spurs hide under it or "
            "under each other, and the figures are optimistic. Move the tone."
        )
        return fit, [*warnings, Diagnostic.warning("tone_degenerate", message)]
    fit.add_lines(_THD_ORDERS)
    hidden = harmonics_on_spurs(fit.frequency, setting.branches, len(samples))
    if not hidden:
        return fit, []
    message = (
        f"Harmonic {', '.join(map(str, hidden))} falls on DC, the tone or an interleave spur, and is counted "
        "as that. Move the tone to measure it."
    )
    return fit, [Diagnostic.warning("harmonic_on_spur", message)]


def _span(full_scale: float | tuple[float, float] | None) -> float | None:
    if full_scale is None:
        return None
    span = float(np.ptp(full_scale)) if np.ndim(full_scale) else float(np.asarray(full_scale))
    if not 0 < span < np.inf:
        raise TiadcError(
            Option("full_scale"),
            f" is {full_scale}. Give the width of the converter's range, or its two ends.",
            code="invalid_option",
        )
    return span


def _interleave_lines(offsets: Floats, phasors: Complexes, tone: float) -> list[_Line]:
    """Return the offset spurs, and then the images."""
    count = len(offsets)
    offset_powers = abs(np.fft.rfft(offsets, norm="forward")[1:]) ** 2 * _sides(count)
    image_powers = abs(np.fft.fft(phasors, norm="forward")[1:]) ** 2 / 2
    lines = [
        _Line("offset", _fraction(step, count), float(place), float(power))
        for step, (place, power) in enumerate(zip(offset_spurs(count), offset_powers, strict=True), start=1)
    ]
    for step, (place, power) in enumerate(zip(images(tone, count), image_powers, strict=True), start=1):
        label = f"f+{_fraction(step, count)}" if 2 * step < count else f"f-{_fraction(count - step, count)}"
        lines.append(_Line("image", label, float(place), float(power)))
    return lines


def _sides(count: int) -> Floats:
    """Return how many DFT bins make up each offset spur: two, but only one at fs/2."""
    return np.where(offset_spurs(count) == 0.5, 1.0, 2.0)


def _fraction(step: int, count: int) -> str:
    common = np.gcd(step, count)
    return f"{step // common if step > common else ''}fs/{count // common}"


def _shared_lines(fit: LineFit) -> list[_Line]:
    names: list[tuple[SpurKind, str]] = [("harmonic", f"H{order}") for order in fit.orders]
    names += [("other", "other")] * len(fit.nonharmonics)
    return [
        _Line(kind, label, float(place), float(power))
        for (kind, label), place, power in zip(
            names, fold(fit.line_frequencies), fit.line_powers(), strict=True
        )
    ]


def _relabelled(line: _Line, fit: LineFit, branches: int) -> _Line:
    """Name a line by its place, where the tone was degenerate and so was fitted without branches."""
    if fit.grid.branches != branches:
        for place in _interleave_lines(np.zeros(branches), np.zeros(branches, dtype=complex), fit.frequency):
            if abs(place.frequency - line.frequency) * fit.grid.count < 1:
                return replace(place, power=line.power)
    return line


def _in_thd(line: _Line) -> bool:
    return line.kind == "harmonic" and int(line.label[1:]) <= _THD_ORDERS


def _residual_power(fit: LineFit) -> float:
    """Weigh the record's very ends down, where no corrector has the samples to finish its work."""
    count = fit.grid.count
    weights = tukey_window(count, min(count // _RAMP_DIVISOR, _LONGEST_RAMP)) ** 2
    return float(weights @ fit.residual.reshape(-1)[:count] ** 2 / weights.sum())


def _predictions(model: ConverterModel, tone: float, amplitude: float, *, corrected: bool) -> list[float]:
    """Return the power of each line of `_interleave_lines`."""
    at, count = np.array([tone]), model.branches
    if not corrected:
        responses = model.responses(at)[:, 0]
        phasors = amplitude * responses / abs(responses.mean())
        return [line.power for line in _interleave_lines(model.offsets, phasors, tone)]
    each_offset = np.mean(model.offset_errors**2) * noise_gain(model.delays) / (count - 1)
    offsets = each_offset * _sides(count)
    return [*offsets.tolist(), *[float(image_power(model, at)[0]) * amplitude**2 / 2] * (count - 1)]


def _as_spur(line: _Line, carrier: float, rate: float | None) -> Spur:
    predicted = decibels(line.predicted / carrier) if line.predicted else None
    return Spur(
        line.kind, line.label, line.frequency * (rate or 1), decibels(line.power / carrier), predicted
    )
