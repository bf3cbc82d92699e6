"""`tiadc correct`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import tiadc
from tiadc.formats import ReadOptions
from tiadc_api._cli import options
from tiadc_api._cli.output import JsonFlag, command, print_json, progress_bar, say, warn
from tiadc_api._cli.reading import read_capture, with_read_options


@command
@with_read_options
def correct(
    file: options.CaptureFile,
    *,
    calibration: options.CalibrationOption,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .npy, .csv, .bin or .sigmf-meta.")
    ],
    taps: options.Taps = None,
    first_branch: options.FirstBranchOption = None,
    dead_branch: options.DeadBranches = None,
    upsample: Annotated[int, typer.Option(metavar="U", help="Outputs for each input sample.")] = 1,
    track: Annotated[bool, typer.Option("--track", help="Follow slow drift while correcting.")] = False,
    method: Annotated[
        Literal["fir", "dft"],
        typer.Option(help="dft is exact for periodic records, and holds them in memory."),
    ] = "fir",
    baseband: Annotated[
        bool, typer.Option("--baseband", help="Write the complex envelope, as .npy.")
    ] = False,
    centre: Annotated[
        str | None,
        typer.Option(metavar="F", help="The frequency that becomes 0 in baseband. [default: mid-band]"),
    ] = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Remove the mismatches from a capture."""
    from tiadc._jobs import CorrectionOptions, correct_to_file

    options.require_new_paths([output], [file, calibration])
    chosen = CorrectionOptions(
        taps=taps,
        first_branch=options.parse_first_branch(first_branch),
        dead_branches=dead_branch,
        upsample=upsample,
        track=track,
        method=method,
        baseband=baseband,
        centre=centre,
    )
    loaded, capture = tiadc.Calibration.load(calibration), read_capture(file, reading)
    with progress_bar() as progress:
        done = correct_to_file(loaded, capture, output, chosen, progress)
    warn(done["warnings"])
    if as_json:
        print_json({"output": str(output), **done})
        return
    how = "found from the mismatches" if done["first_branch_found"] else "as stated"
    say(
        f"Wrote {done['samples']:,} samples to {output}. The capture starts on branch {done['first_branch']}, {how}."
    )
    if done["taps"]:
        say(
            f"The filter has {done['taps']} taps; the first and last {done['valid'][0]} outputs had shorter ones."
        )


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(correct)
