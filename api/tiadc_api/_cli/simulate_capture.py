"""`tiadc simulate capture`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tiadc
from tiadc._units import parse_frequency
from tiadc_api._cli.output import JsonFlag, command, print_json, print_table, say

if TYPE_CHECKING:
    from tiadc_simulator import Signal

_DEFAULT_TONE = 0.3719  # Cycles per sample: high, and at no simple ratio.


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
    level: Annotated[float, typer.Option(metavar="DBFS", min=-200, max=40, help="The signal's peak.")] = -1.0,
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
    import zlib

    from tiadc_simulator import Converter

    rate = None if sample_rate is None else parse_frequency(sample_rate)
    converter = Converter.random(
        branches,
        seed=seed,
        offset_rms=offset_rms,
        gain_rms=gain_rms,
        skew_rms=skew_rms,
        bandwidth=None if bandwidth is None else parse_frequency(bandwidth) / (rate or 1),
        bandwidth_rms=bandwidth_rms,
        skew_drift=Converter.random(branches, seed=seed + 1, skew_rms=drift / samples).skews,
        bits=bits,
        noise=noise,
        jitter=jitter,
        harmonics=dict(map(_parse_harmonic, harmonic or [])),
        sample_rate=rate,
    )
    # One converter must not repeat its noise from one signal to the next.
    converter = replace(converter, seed=zlib.crc32(repr((seed, tone, band, level, first_branch)).encode()))
    signal = _signal(tone or [], band or [], 10 ** (level / 20), rate, samples, seed)
    tiadc.write(output, converter.capture(signal, samples, first_branch=first_branch))
    truth = {name: list(map(float, getattr(converter, name))) for name in ("offsets", "gains", "skews")}
    if as_json:
        print_json(
            {
                "output": str(output),
                "samples": samples,
                "sample_rate": rate,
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


def _signal(
    tones: list[str], bands: list[str], peak: float, rate: float | None, samples: int, seed: int
) -> "Signal":
    from tiadc._bands import as_bands, in_cycles
    from tiadc_simulator import Multitone, Noise, Tone

    if not math.isfinite(peak):
        raise tiadc.TiadcError("--level is not a number. Give it in dBFS, such as -1.")
    frequencies = [in_cycles(parse_frequency(tone), rate, "tone") for tone in tones]
    if not frequencies and not bands:
        frequencies = [_DEFAULT_TONE]
    share = peak / (len(frequencies) + bool(bands))
    parts: list[Signal] = [
        Tone(frequency, share, phase=1.0 + index**2) for index, frequency in enumerate(frequencies)
    ]
    if bands:
        # Gaussian noise has no peak; five times its rms is passed once in two million samples.
        period = min(max(1 << (samples - 1).bit_length(), 2**16), 2**22)
        parts.append(Noise(as_bands(bands, rate), share / 5, seed, period))
    return Multitone(parts)
