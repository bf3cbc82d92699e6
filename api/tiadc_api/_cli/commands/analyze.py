"""`tiadc analyze`."""

from pathlib import Path
from typing import Annotated

import typer

import tiadc
from tiadc.formats import ReadOptions
from tiadc_api._cli import options
from tiadc_api._cli.output import JsonFlag, command, print_json, say, warn
from tiadc_api._cli.reading import read_capture, with_read_options
from tiadc_api._cli.tables import show_analyses


@command
@with_read_options
def analyze(
    file: options.CaptureFile,
    *,
    branches: Annotated[
        int | None, typer.Option(metavar="K", help="The number of branches, to name the interleave spurs.")
    ] = None,
    tone: options.Tone = None,
    full_scale: Annotated[
        float | None,
        typer.Option(metavar="WIDTH", help="The converter's range, such as 4096 for 12-bit codes."),
    ] = None,
    calibration: Annotated[
        Path | None,
        typer.Option("--calibration", "-c", metavar="FILE", help="Show the spurs that it predicts."),
    ] = None,
    corrected: Annotated[
        bool, typer.Option("--corrected", help="The capture is already corrected with that calibration.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the spectrum as .png, .svg or .pdf.")
    ] = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Measure SFDR, SINAD, SNR, THD, ENOB and spurs of a tone."""
    options.require_new_paths([plot], [file, calibration])
    capture = read_capture(file, reading)
    loaded = None if calibration is None else tiadc.Calibration.load(calibration)
    analysis = tiadc.analyze(
        capture, branches, tone=tone, full_scale=full_scale, calibration=loaded, corrected=corrected
    )
    warn(analysis.warnings)
    if plot is not None:
        from tiadc.report import plot_spectrum

        plot_spectrum(plot, capture, analysis)
    if as_json:
        print_json(analysis.to_dict())
        return
    show_analyses({"": analysis})
    if analysis.branches is None:
        say("Without --branches, any interleave spurs count as noise.")
    if analysis.tone_dbfs is None:
        say("Without --full-scale, ENOB is that of a converter that this tone just fills.")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(analyze)
