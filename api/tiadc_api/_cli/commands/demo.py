"""`tiadc demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tiadc_api._cli.commands.bench import conclude, require_folder_of, run_with_progress, show_run
from tiadc_api._cli.commands.simulate import Branches, Seed
from tiadc_api._cli.output import JsonFlag, command, print_table, say


@command
def demo(
    *,
    branches: Branches = 4,
    seed: Seed = 0,
    report: Annotated[Path, typer.Option(metavar="FILE.html", help="Where the report goes.")] = Path(
        "tiadc-demo.html"
    ),
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Keep the captures, calibration and record."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the whole closed loop, through the real drivers, on simulated instruments."""
    from tiadc_api import _benches

    require_folder_of(report)
    if not as_json:
        say(f"Calibrating a simulated {branches}-branch, 12-bit, 5 GS/s converter over SCPI and UARTBone.\n")
    with _benches.simulate(_benches.Simulation(branches=branches, seed=seed), corrector=True) as simulated:
        record = run_with_progress(simulated.bench, output)
        truth = simulated.truth()
    if not as_json and record.calibration:
        show_run(record)
        rows = [
            [
                name,
                *(f"{size:.2g}" for size in _rms_sizes(truth, key, list(getattr(record.calibration, key)))),
            ]
            for key, name in (("offsets", "Offset (code)"), ("gains", "Gain"), ("skews", "Skew (periods)"))
        ]
        print_table("The simulator's true mismatch, rms", ["", "Before", "Trimmed", "Left by the fit"], rows)
        say("Next, try `tiadc calibrate FILE` on your own capture, or `tiadc simulate bench`.")
    conclude(record, report, {"truth": truth} if as_json else None)


def _rms_sizes(truth: dict[str, Any], key: str, estimate: list[float]) -> list[float]:
    from statistics import pstdev

    errors = [found - true for found, true in zip(estimate, truth[key], strict=True)]
    return [pstdev(values) for values in (truth["untrimmed"][key], truth[key], errors)]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(demo)
