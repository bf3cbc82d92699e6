"""`tiadc analyze`, `calibrate` and `check`: the commands that measure captures."""

from pathlib import Path
from typing import Annotated

import typer

import tiadc
from tiadc import _jobs
from tiadc._core import format_with_error
from tiadc._options import AnalyzeOptions, CalibrateAndVerifyOptions, CheckOptions
from tiadc.formats import ReadOptions
from tiadc_api._cli.files import CalibrationFile, CaptureFile, ReportOutput, read_capture, require_new_paths
from tiadc_api._cli.flags import as_flag
from tiadc_api._cli.output import EXIT_LIMITS_MISSED, JsonFlag, print_table, publish, say, warn
from tiadc_api._cli.tables import show_analyses, show_calibration


def analyze(
    file: CaptureFile,
    *,
    options: AnalyzeOptions,
    calibration: Annotated[
        Path | None,
        typer.Option("--calibration", "-c", metavar="FILE", help="Show the spurs that it predicts."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum as .png, .svg or .pdf.")
    ] = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Measure SFDR, SINAD, SNR, THD, ENOB and spurs of a tone."""
    require_new_paths([plot], [file, calibration])
    capture = read_capture(file, reading)
    loaded = None if calibration is None else tiadc.Calibration.load(calibration)
    analysis = _jobs.analyze_capture(capture, options, loaded)
    if plot is not None:
        from tiadc.report import plot_spectrum

        plot_spectrum(plot, capture, analysis)
    publish(analysis.to_dict(), as_json)
    if as_json:
        return
    show_analyses({"": analysis})
    if analysis.branches is None:
        say("Without --branches, any interleave spurs count as noise.")
    if analysis.tone_dbfs is None:
        say("Without --full-scale, ENOB is that of a converter that this tone just fills.")


def calibrate(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Captures. Several tones make a sweep.")
    ],
    *,
    options: CalibrateAndVerifyOptions,
    verify: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Another capture, to prove the result on.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the calibration as JSON.")
    ] = None,
    report: ReportOutput = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Fit each branch's offset, gain and skew from captures."""
    from tiadc._calibration import reading_diagnostics
    from tiadc.formats import read_many
    from tiadc.report import expected_dbc

    require_new_paths([output, report], [*files, verify])
    captures = read_many(files, reading)
    warn(reading_diagnostics(captures))
    fresh = None if verify is None else read_capture(verify, reading)
    fitted = _jobs.calibrate_captures(captures, options)
    warn(fitted.calibration.diagnostics)
    verified = fitted.verify(fresh)
    calibration, proof = verified.calibration, verified.assessment
    if output is not None:
        calibration.save(output)
    if report is not None:
        from tiadc.report import write_report

        write_report(report, calibration, proof, taps=options.taps, speller=as_flag)
    publish(verified.to_dict(), as_json)
    if as_json:
        return
    show_calibration(calibration)
    show_analyses({"before": proof.before, "after": proof.after}, f", in {proof.raw.name}")
    if proof.fitted and proof.after is not None:
        say("'After' is from a fitted capture, so it looks better than it is. Check it with --verify FILE.")
        expected = expected_dbc(calibration, proof.after.to_dict())
        say(f"The standard errors alone would leave spurs near {expected:.0f} dBc at this tone.")
    say(f"Saved {output}." if output else "Nothing was saved: add -o adc.json to keep this calibration.")
    if report is not None:
        say(f"The report is in {report}.")


def check(
    file: CaptureFile,
    *,
    calibration: CalibrationFile,
    options: CheckOptions,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Say whether a calibration still holds for a fresh capture.

    Exits with 1 if any branch has moved by more than four standard errors.
    """
    loaded, capture = tiadc.Calibration.load(calibration), read_capture(file, reading)
    drift = _jobs.check_capture(loaded, capture, options)
    publish(drift.to_dict(), as_json)
    if not as_json:
        rows = [
            [
                str(branch),
                ", ".join(drift.moved.get(branch, ())),
                format_with_error(drift.offset_changes[branch], drift.offset_errors[branch]),
                format_with_error(100 * drift.gain_changes[branch], 100 * drift.gain_errors[branch]),
                format_with_error(drift.skew_changes[branch], drift.skew_errors[branch]),
            ]
            for branch in range(loaded.branches)
        ]
        headings = ["Branch", "Moved", "Offset", "Gain (%)", "Skew (periods)"]
        print_table("Changes since calibration, with standard errors", headings, rows, left=2)
        verdict = (
            "The calibration still holds" if drift.still_good else "The converter has moved: calibrate again"
        )
        say(f"{verdict}. The worst image that it leaves of this signal is {drift.spur_dbc:.0f} dBc.")
    if not drift.still_good:
        raise typer.Exit(EXIT_LIMITS_MISSED)
