"""Options that several commands share, so that they read and behave alike."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tiadc import TiadcError

CaptureFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A capture, in any format that tiadc reads.")
]
CalibrationOption = Annotated[
    Path, typer.Option("--calibration", "-c", metavar="FILE", help="A file from `tiadc calibrate -o`.")
]
Taps = Annotated[
    int | None,
    typer.Option("--taps", metavar="L", help="The filter's length, odd. [default: what the band needs]"),
]
Tone = Annotated[
    str | None,
    typer.Option(
        "--tone", metavar="F", help="The tone's true frequency, if above fs/2 or not the strongest line."
    ),
]
FirstBranchOption = Annotated[
    str | None,
    typer.Option(
        "--first-branch",
        metavar="N|auto",
        help="The branch that took sample 0. [default: what the file states, or else auto]",
    ),
]
DeadBranches = Annotated[
    list[int] | None,
    typer.Option(
        "--dead-branch", metavar="N", help="A branch to ignore and rebuild from the others. Repeatable."
    ),
]


def parse_first_branch(text: str | None) -> int | Literal["auto"] | None:
    """Read the value of `--first-branch`."""
    if text is None:
        return None
    if text.lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise TiadcError(f"--first-branch is {text!r}. Give a branch number from 0, or auto.") from None


def require_new_paths(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Refuse to write over a file that the command reads or also writes."""
    taken = [path.resolve() for path in inputs if path is not None]
    for output in filter(None, outputs):
        if output.resolve() in taken:
            raise TiadcError(
                f"Writing {output} would replace another file of this command. Choose another name."
            )
        taken.append(output.resolve())
