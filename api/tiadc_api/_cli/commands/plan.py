"""`tiadc plan`."""

from typing import TYPE_CHECKING, Annotated

import typer

from tiadc._core import decibels, format_frequency, format_quantity
from tiadc_api._cli.output import JsonFlag, command, print_json, print_table, say, warn

if TYPE_CHECKING:
    from tiadc.analysis.planning import ConverterPlan, SamplingPlan

Bands = Annotated[
    list[str], typer.Option("--band", metavar="LO:HI", help="Where the signal lies. Repeatable.")
]
Count = Annotated[int, typer.Option(metavar="N", help="How many to list, up to 10.")]


@command
def pattern(
    *,
    band: Bands,
    period: Annotated[
        int | None,
        typer.Option(metavar="L", help="The frame's length, up to 128. [default: a thrifty one up to 32]"),
    ] = None,
    branches: Annotated[
        int | None, typer.Option(metavar="P", help="Samples kept in each frame. [default: the fewest]")
    ] = None,
    sample_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="Of the whole grid. [default: the span of the bands]")
    ] = None,
    is_complex: Annotated[
        bool, typer.Option("--complex", help="The signal is I/Q: bands may be negative, and have no mirror.")
    ] = False,
    count: Count = 5,
    as_json: JsonFlag = False,
) -> None:
    """Sample some bands below their Nyquist rate: which samples of each frame to keep."""
    from tiadc.analysis.planning import plan_pattern

    plan = plan_pattern(
        band, period, branches=branches, sample_rate=sample_rate, real=not is_complex, count=count
    )
    _show_sampling(plan, "Pattern", as_json)


@command
def delays(
    *,
    band: Bands,
    branches: Annotated[int, typer.Option(metavar="K", help="The number of branches, up to 64.")] = 2,
    sample_rate: Annotated[
        str | None,
        typer.Option(
            metavar="RATE",
            help="Of all branches together. [default: a low one for bands in Hz, 1 for bands up to 500]",
        ),
    ] = None,
    count: Count = 5,
    as_json: JsonFlag = False,
) -> None:
    """Sample bands in any Nyquist zones: when each branch should sample."""
    from tiadc.analysis.planning import plan_delays

    _show_sampling(plan_delays(band, branches, sample_rate=sample_rate, count=count), "Delays", as_json)


@command
def converter(
    *,
    branches: Annotated[int, typer.Option(metavar="K", help="The number of branches.")],
    sample_rate: Annotated[str | None, typer.Option(metavar="RATE", help="Of all branches together.")] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="The length of each capture.")] = 65536,
    band: Annotated[
        list[str] | None,
        typer.Option(metavar="LO:HI", help="Where it is used. Repeatable. [default: DC to 0.45 of the rate]"),
    ] = None,
    tones: Annotated[int, typer.Option(metavar="N", help="How many tones to spread over the band.")] = 5,
    sfdr_dbc: Annotated[
        float | None, typer.Option(metavar="DB", help="A target, to learn the mismatch that it allows.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Good calibration tones, and the mismatch that a target SFDR allows."""
    from tiadc.analysis.planning import plan_converter

    plan = plan_converter(
        branches, sample_rate=sample_rate, samples=samples, band=band or None, tones=tones, sfdr_dbc=sfdr_dbc
    )
    warn(plan.warnings)
    if as_json:
        print_json(plan.to_dict())
        return
    rate = plan.sample_rate
    cycles = [tone / (rate or 1) for tone in plan.tones]
    print_table(
        f"Calibration tones for {branches} branches and {samples:,} samples",
        ["Tone", "Cycles in the record"],
        [(format_frequency(tone, rate, 12), str(round(tone * samples))) for tone in cycles],
    )
    _show_budgets(plan)


def _show_sampling(plan: "SamplingPlan", heading: str, as_json: bool) -> None:
    warn(plan.warnings)
    if as_json:
        print_json(plan.to_dict())
        return
    rates = {
        "Nyquist rate": plan.nyquist_rate,
        "Landau rate": plan.landau_rate,
        "Rate of the grid": plan.sample_rate,
        f"Average rate, at {plan.branches} of every {plan.period}": plan.average_rate,
    }
    in_hertz = plan.sample_rate >= 1e3
    rows = [
        (name, "not found" if rate is None else format_quantity(rate, "S/s") if in_hertz else f"{rate:.6g}")
        for name, rate in rates.items()
    ]
    print_table("Rates", ["", ""], rows)
    print_table(
        f"{heading}, in periods of the grid; best first",
        [heading, "Noise gain ψn", "in dB", "Energy bound ψ2", "Peak bound ψ∞"],
        [
            (
                " ".join(f"{delay:.10g}" for delay in each.delays),
                f"{each.psi_n:.5g}",
                f"{decibels(each.psi_n):.2f}",
                f"{each.psi_2:.5g}",
                f"{each.psi_inf:.5g}",
            )
            for each in plan.arrangements
        ],
    )
    say("None is quieter than the first." if plan.optimal else "These are the quietest that a search found.")


def _show_budgets(plan: "ConverterPlan") -> None:
    if plan.alone is None or plan.together is None or plan.random is None:
        say("Add --sfdr-dbc DB to learn how much mismatch a target allows.")
        return
    budgets = {
        "One kind alone, any pattern": plan.alone,
        "All together, any pattern": plan.together,
        "All together, random, 99 % yield": plan.random,
    }
    rate = plan.sample_rate
    print_table(
        f"The rms mismatch that {plan.sfdr_dbc:g} dBc allows, up to "
        f"{format_frequency(plan.frequency / (rate or 1), rate)}",
        ["", "Offset (% of the tone's peak)", "Gain (%)", "Skew (periods)", *(["Skew"] if rate else [])],
        [
            (
                name,
                f"{100 * budget.offset:.3g}",
                f"{100 * budget.gain:.3g}",
                f"{budget.skew:.3g}",
                *([format_quantity(budget.skew / rate, "s", 3)] if rate else []),
            )
            for name, budget in budgets.items()
        ],
    )


def register(app: typer.Typer) -> None:
    """Add the group."""
    group = typer.Typer(help="Choose rates, patterns, delays and tones beforehand.", no_args_is_help=True)
    for each in (pattern, delays, converter):
        group.command()(each)
    app.add_typer(group, name="plan")
