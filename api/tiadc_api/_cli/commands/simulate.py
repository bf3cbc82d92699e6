"""`tiadc simulate capture` and `bench`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tiadc import TiadcError
from tiadc._core import write_atomically
from tiadc_api._cli.commands.bench import stop_signals_as_ctrl_c
from tiadc_api._cli.output import JsonFlag, command, print_json, say
from tiadc_api._cli.simulate_capture import capture

Branches = Annotated[int, typer.Option(metavar="K", min=2, max=16, help="The number of branches.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="Draws the mismatches and noise.")]


@command
def bench(
    *,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The bench file, written once all is ready."),
    ] = Path("simulated-bench.toml"),
    digitizer: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="uartbone, dump-decimal, dump-hex, dump-binary, keysight-infiniivision, keysight-infiniium, "
            "tektronix, rigol, rigol-dho, siglent, siglent-early, lecroy, rohde-rto or rohde-rtb.",
        ),
    ] = "uartbone",
    source: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="keysight, rohde, rigol-dsg, rigol-dg, siglent-ssg or siglent-sdg."
        ),
    ] = "keysight",
    branches: Branches = 4,
    seed: Seed = 0,
    depth: Annotated[int, typer.Option(metavar="N", help="The samples that the digitizer holds.")] = 65536,
    trims: Annotated[bool, typer.Option(help="Whether the UARTBone board has trims.")] = True,
    corrector: Annotated[
        bool, typer.Option(help="Whether the UARTBone board has a corrector to load.")
    ] = True,
    channel_per_branch: Annotated[
        bool, typer.Option("--channel-per-branch", help="Show each branch as a channel of the scope.")
    ] = False,
    terminal: Annotated[
        bool, typer.Option("--terminal", help="Put the board on a pseudo-terminal. Not on Windows.")
    ] = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC", help="Such as digitizer:timeout or source:drop,after=20. Repeatable."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="Stop after this long. [default: at Ctrl-C]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve simulated instruments on loopback, and write a bench file for them."""
    from tiadc_api import _benches
    from tiadc_simulator import HEADING, Fault

    with suppress(OSError):
        if not output.read_bytes().startswith(HEADING.encode()):
            raise TiadcError(f"{output} exists, and is not a simulated bench's file. Choose another name.")
    simulated = _benches.simulate(
        _benches.Simulation(branches=branches, seed=seed, trims=trims),
        digitizer=digitizer,
        source=source,
        corrector=corrector,
        depth=depth,
        channel_per_branch=channel_per_branch,
        terminal=terminal,
        faults=[Fault.parse(text) for text in fault or ()],
    )
    with suppress(KeyboardInterrupt), stop_signals_as_ctrl_c(), simulated:
        write_atomically(output, simulated.toml)
        if as_json:
            print_json({"bench_file": str(output), "truth": simulated.truth()["untrimmed"]})
        else:
            say(f"Serving a {source} generator and a {digitizer} digitizer. Ctrl-C stops them.")
            say(f"In another terminal: tiadc bench run {output}")
        started = time.monotonic()
        while seconds is None or time.monotonic() - started < seconds:
            time.sleep(0.1)


def register(app: typer.Typer) -> None:
    """Add the group."""
    group = typer.Typer(help="Make captures, or serve instruments, from a model.", no_args_is_help=True)
    group.command("capture")(capture)
    group.command()(bench)
    app.add_typer(group, name="simulate")
