"""`tiadc resample`."""

from pathlib import Path
from typing import Annotated

import typer

from tiadc._core import format_quantity
from tiadc.formats import ReadOptions
from tiadc_api._cli import options
from tiadc_api._cli.output import JsonFlag, command, print_json, progress_bar, say, warn
from tiadc_api._cli.reading import with_read_options


@command
@with_read_options
def resample(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Text or .npy with the times in its first column; with --times, any capture."
        ),
    ],
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .npy, .csv, .bin or .sigmf-meta.")
    ],
    times: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Text or .npy with the time of each sample.")
    ] = None,
    band: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LO:HI", help="Where the signal lies. Repeatable. [default: DC to 0.45 of the mean rate]"
        ),
    ] = None,
    as_json: JsonFlag = False,
    reading: ReadOptions,
) -> None:
    """Put samples with known, uneven times on a uniform grid.

    The grid's rate is --sample-rate, or else the one that the capture states, or else the mean rate.
    """
    from tiadc._jobs import resample_to_file

    options.require_new_paths([output], [file, times])
    with progress_bar() as progress:
        done = resample_to_file(file, times, output, reading, band=band or None, progress=progress)
    warn(done["warnings"])
    if as_json:
        print_json({"output": str(output), **done})
        return
    rate = done["sample_rate"]
    named = format_quantity(rate, "S/s", 9) if rate >= 1e3 else f"a rate of {rate:.9g}"
    say(f"Wrote {done['samples']:,} samples to {output}, at {named} from time {done['start']:.9g}.")
    say(
        f"Their expected rms error is typically {done['median_error']:.2g}, noise included, and at most "
        f"{done['largest_error']:.2g}, at an end or in a gap."
    )


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(resample)
