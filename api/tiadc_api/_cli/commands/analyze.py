"""`tiadc analyze`."""

from pathlib import Path
from typing import Annotated

import typer

import tiadc
from tiadc import _jobs
from tiadc._options import AnalyzeOptions
from tiadc.formats import ReadOptions
from tiadc_api._cli.files import CaptureFile, read_capture, require_new_paths
from tiadc_api._cli.output import JsonFlag, publish, say
from tiadc_api._cli.tables import show_analyses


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
