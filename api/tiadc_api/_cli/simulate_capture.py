"""`tiadc simulate capture`."""

from pathlib import Path
from typing import Annotated

import typer

import tiadc
from tiadc_api._cli.output import JsonFlag, command, print_json, print_table, say


@command
def capture(
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .npy, .csv, .bin or .sigmf-meta.")
    ],
    branches: Annotated[int, typer.Option(metavar="K", help="The number of branches.")] = 4,
    samples: Annotated[int, typer.Option(metavar="N", min=1, max=2**28, help="The record's length.")] = 65536,
    sample_rate: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="Such as 5GHz. Without it, frequencies are shares of fs."),
    ] = None,
    tone: Annotated[
        list[str] | None,
        typer.Option(metavar="F", help="A tone. Repeat for a multitone. [default: 0.3719 fs]"),
    ] = None,
    band: Annotated[
        list[str] | None, typer.Option(metavar="LO:HI", help="A band of noise. Repeatable.")
    ] = None,
    level_dbfs: Annotated[
        float, typer.Option(metavar="DBFS", min=-200, max=40, help="The signal's peak.")
    ] = -1.0,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed is the same converter.")] = 0,
    bits: Annotated[int, typer.Option(metavar="N", help="The resolution.")] = 12,
    noise: Annotated[float, typer.Option(metavar="CODES", help="Additive noise, rms.")] = 0.3,
    jitter: Annotated[float, typer.Option(metavar="PERIODS", help="Random jitter, rms.")] = 0.0,
    offset_rms: Annotated[float, typer.Option(metavar="CODES", help="Offset mismatch.")] = 3.0,
    gain_rms: Annotated[float, typer.Option(metavar="RATIO", help="Gain mismatch.")] = 0.01,
    skew_rms: Annotated[float, typer.Option(metavar="PERIODS", help="Skew.")] = 0.015,
    bandwidth: Annotated[
        str | None, typer.Option(metavar="F", help="The branches' first-order corner.")
    ] = None,
    bandwidth_rms: Annotated[float, typer.Option(metavar="RATIO", help="That corner's mismatch.")] = 0.03,
    harmonic: Annotated[
        list[str] | None, typer.Option(metavar="ORDER:DBC", help="Distortion, such as 3:-70. Repeatable.")
    ] = None,
    drift: Annotated[
        float, typer.Option(metavar="PERIODS", help="How far skews move over the record, rms.")
    ] = 0.0,
    first_branch: Annotated[int, typer.Option(metavar="N", help="The branch that takes sample 0.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Write a capture from the converter model, and print its true mismatches."""
    from tiadc_simulator import simulate_capture

    made, truth = simulate_capture(
        branches=branches,
        samples=samples,
        sample_rate=sample_rate,
        tone=tone,
        band=band,
        level_dbfs=level_dbfs,
        seed=seed,
        bits=bits,
        noise=noise,
        jitter=jitter,
        offset_rms=offset_rms,
        gain_rms=gain_rms,
        skew_rms=skew_rms,
        bandwidth=bandwidth,
        bandwidth_rms=bandwidth_rms,
        harmonics=dict(map(_parse_harmonic, harmonic or [])),
        drift=drift,
        first_branch=first_branch,
    )
    tiadc.write(output, made)
    if as_json:
        print_json(
            {
                "output": str(output),
                "samples": samples,
                "sample_rate": made.sample_rate,
                "branches": branches,
                "truth": truth,
            }
        )
        return
    rows = [
        [str(branch), f"{offset:.4f}", f"{100 * (gain - 1):.5f}", f"{skew:.7f}"]
        for branch, (offset, gain, skew) in enumerate(zip(*truth.values(), strict=True))
    ]
    print_table("True mismatches", ["Branch", "Offset (code)", "Gain error (%)", "Skew (periods)"], rows)
    say(f"Wrote {samples:,} samples to {output}.")


def _parse_harmonic(text: str) -> tuple[int, float]:
    order, _, level = text.partition(":")
    try:
        return int(order), float(level)
    except ValueError:
        raise tiadc.TiadcError(f"Cannot read --harmonic {text!r}. Write ORDER:DBC, like 3:-70.") from None
