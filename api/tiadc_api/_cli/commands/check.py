"""`tiadc check`."""

import typer

import tiadc
from tiadc._core import format_with_error
from tiadc.formats import ReadOptions
from tiadc_api._cli import options
from tiadc_api._cli.output import EXIT_LIMITS_MISSED, JsonFlag, command, print_json, print_table, say, warn
from tiadc_api._cli.reading import read_capture, with_read_options


@command
@with_read_options
def check(
    file: options.CaptureFile,
    *,
    calibration: options.CalibrationOption,
    tone: options.Tone = None,
    first_branch: options.FirstBranchOption = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Say whether a calibration still holds for a fresh capture.

    Exits with 1 if any branch has moved by more than four standard errors.
    """
    loaded, capture = tiadc.Calibration.load(calibration), read_capture(file, reading)
    drift = loaded.check(capture, first_branch=options.parse_first_branch(first_branch), tone=tone)
    warn(drift.warnings)
    if as_json:
        print_json(drift.to_dict())
    else:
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


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(check)
