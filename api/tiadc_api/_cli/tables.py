"""Calibrations and analyses as readable tables."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from tiadc._units import format_frequency, format_quantity, format_with_error
from tiadc_api._cli.output import print_table

if TYPE_CHECKING:
    from tiadc import Analysis, Calibration

_MOST_SPURS = 12
_FIGURES = {
    "interleave_spur_dbc": ("Worst interleave spur", "{:.1f} dBc"),
    "sfdr_dbc": ("SFDR", "{:.1f} dBc"),
    "sinad_db": ("SINAD", "{:.1f} dB"),
    "snr_db": ("SNR", "{:.1f} dB"),
    "thd_db": ("THD", "{:.1f} dB"),
    "enob": ("ENOB", "{:.2f} bits"),
}


def show_calibration(calibration: "Calibration") -> None:
    """Print each branch's mismatches with their standard errors, then what holds for the whole."""
    from tiadc._bands import format_bands

    rate = calibration.sample_rate
    unit = f" ({calibration.unit})" if calibration.unit else ""
    headings = ["Branch", f"Offset{unit}", "Gain error (%)", "Skew (periods)"]
    columns = [
        (calibration.offsets, calibration.offset_errors),
        (100 * (calibration.gains - 1), 100 * calibration.gain_errors),
        (calibration.skews, calibration.skew_errors),
    ]
    if rate:
        name, scale = ("ps", 1e12 / rate) if rate >= 1e8 else ("ns", 1e9 / rate)
        headings.append(f"Skew ({name})")
        columns.append((scale * calibration.skews, scale * calibration.skew_errors))
    rows = [
        [str(branch)]
        + [
            "dead"
            if branch in calibration.dead_branches
            else format_with_error(values[branch], errors[branch])
            for values, errors in columns
        ]
        for branch in range(calibration.branches)
    ]
    print_table(f"Mismatches of {calibration.branches} branches, with standard errors", headings, rows)

    tones = ", ".join(dict.fromkeys(format_frequency(tone / (rate or 1), rate) for tone in calibration.tones))
    facts = [
        ("Method", f"{calibration.method}, at {tones}" if tones else calibration.method),
        ("Sample rate", format_quantity(rate, "S/s") if rate else "not known"),
        ("Band", format_bands(calibration._cycle_bands, rate)),
        ("Noise gain", f"{calibration.noise_gain:.4f} ({10 * math.log10(calibration.noise_gain):.2f} dB)"),
    ]
    if calibration.edge_spur_dbc is not None:
        facts.append(("Predicted spur at band edge", f"{calibration.edge_spur_dbc:.1f} dBc"))
    if calibration.noise_rms is not None:
        facts.append(("Noise", f"{calibration.noise_rms:.3g} {calibration.unit} rms".replace("  ", " ")))
    if (jitter := calibration.jitter_rms) is not None:
        facts.append(
            ("Jitter", f"{format_quantity(jitter / rate, 's', 3) if rate else f'{jitter:.3g} periods'} rms")
        )
    if calibration.snr_ceiling_db is not None:
        facts.append(("SNR ceiling", f"{calibration.snr_ceiling_db:.1f} dB"))
    print_table("Calibration", ["", ""], facts, left=2)


def show_analyses(analyses: Mapping[str, "Analysis | None"], title: str = "") -> None:
    """Print the figures of one tone, a column for each analysis, then the first one's highest spurs."""
    shown = {name: analysis for name, analysis in analyses.items() if analysis is not None}
    if not shown:
        return
    first = next(iter(shown.values()))
    rate = first.sample_rate
    rows = [
        [name, *(pattern.format(getattr(analysis, key)) for analysis in shown.values())]
        for key, (name, pattern) in _FIGURES.items()
        if all(getattr(analysis, key) is not None for analysis in shown.values())
    ]
    per = "Hz" if rate else "fs"
    rows.append(
        ["Noise density", *(f"{analysis.noise_density_dbc:.1f} dBc/{per}" for analysis in shown.values())]
    )
    level = (
        f"amplitude {first.tone_amplitude:.4g}" if first.tone_dbfs is None else f"{first.tone_dbfs:.2f} dBFS"
    )
    tone = f"Tone at {format_frequency(first.tone_frequency / (rate or 1), rate)}, {level}"
    print_table(f"{tone}{title}", ["", *map(str.capitalize, shown)], rows)
    _show_spurs(shown)


def _show_spurs(analyses: Mapping[str, "Analysis"]) -> None:
    first = next(iter(analyses.values()))
    rate, spurs = first.sample_rate, first.spurs[:_MOST_SPURS]
    headings = ["Spur", "Kind", "Frequency"]
    rows = [[spur.label, spur.kind, format_frequency(spur.frequency / (rate or 1), rate)] for spur in spurs]
    for name, analysis in analyses.items():
        near = 1.5 * (rate or 1) / analysis.samples
        twins = [
            next(
                (
                    s
                    for s in analysis.spurs
                    if s.label == spur.label and abs(s.frequency - spur.frequency) < near
                ),
                None,
            )
            for spur in spurs
        ]
        for heading, key in ((name.capitalize() or "Level", "level_dbc"), ("Predicted", "predicted_dbc")):
            levels = [getattr(twin, key, None) for twin in twins]
            if any(level is not None for level in levels):
                headings.append(heading)
                for row, level in zip(rows, levels, strict=True):
                    row.append("" if level is None else f"{level:.1f}")
    print_table("Highest spurs, in dBc", headings, rows, left=2)
