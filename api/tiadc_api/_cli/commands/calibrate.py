"""`tiadc calibrate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import tiadc
from tiadc.formats import ReadOptions
from tiadc_api._cli import options
from tiadc_api._cli.output import JsonFlag, command, print_json, say, warn
from tiadc_api._cli.reading import read_capture, read_captures, with_read_options
from tiadc_api._cli.tables import show_analyses, show_calibration


@command
@with_read_options
def calibrate(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Captures. Several tones make a sweep.")
    ],
    *,
    branches: Annotated[
        int | None, typer.Option(metavar="K", help="The number of branches. [default: found from the spurs]")
    ] = None,
    tone: Annotated[
        list[str] | None,
        typer.Option(
            metavar="F", help="The tone's true frequency, needed above fs/2. Once, or for each file."
        ),
    ] = None,
    band: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LO:HI", help="Where correction must be exact. Repeatable. [default: the tone's zone]"
        ),
    ] = None,
    blind: Annotated[
        bool, typer.Option("--blind", help="Estimate from any signal instead of a tone.")
    ] = False,
    dead_branch: options.DeadBranches = None,
    first_branch: options.FirstBranchOption = None,
    verify: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Another capture, to prove the result on.")
    ] = None,
    taps: options.Taps = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the calibration as JSON.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report as one HTML file.")
    ] = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Fit each branch's offset, gain and skew from captures."""
    from tiadc._calibration import prove
    from tiadc.report import expected_dbc

    options.require_new_paths([output, report], [*files, verify])
    captures = read_captures(files, reading)
    fresh = None if verify is None else read_capture(verify, reading)
    if (start := options.parse_first_branch(first_branch)) is not None:
        captures = [replace(capture, first_branch=None if start == "auto" else start) for capture in captures]
    calibration = tiadc.calibrate(
        captures, branches, tone=tone, band=band or None, blind=blind, dead_branches=dead_branch
    )
    already_shown = tuple(message for capture in captures for message in capture.warnings)
    warn(message for message in calibration.warnings if not message.endswith(already_shown))
    proof = prove(calibration, captures, fresh, taps=taps)
    warn(proof.warnings)
    if output is not None:
        calibration.save(output)
    if report is not None:
        from tiadc.report import write_report

        write_report(report, calibration, proof, taps=taps)
    if as_json:
        print_json({"calibration": calibration.to_dict(), **proof.to_dict()})
        return
    show_calibration(calibration)
    show_analyses({"before": proof.before, "after": proof.after}, f", in {proof.raw.name}")
    if proof.fitted and proof.after is not None:
        say(
            "'After' is measured on a capture that was fitted, which flatters it. Prove it with --verify FILE."
        )
        expected = expected_dbc(calibration, proof.after.to_dict())
        say(f"The standard errors alone would leave spurs near {expected:.0f} dBc at this tone.")
    say(f"Saved {output}." if output else "Nothing was saved: add -o adc.json to keep this calibration.")
    if report is not None:
        say(f"The report is in {report}.")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(calibrate)
