"""`tiadc export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tiadc
from tiadc_api._cli import options
from tiadc_api._cli.output import JsonFlag, command, print_json, print_table, say, warn

if TYPE_CHECKING:
    from tiadc.fpga import FixedPointDesign


@command
def export(
    calibration: Annotated[
        Path, typer.Argument(metavar="CALIBRATION", help="A file from `tiadc calibrate -o`.")
    ],
    *,
    format: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="coe, mif, mem, c, verilog or json.")
    ],
    output: Annotated[
        str,  # A Path would drop the slash that marks a folder.
        typer.Option("--output", "-o", metavar="PATH", help="The file to write, or a folder."),
    ],
    taps: options.Taps = None,
    target_dbc: Annotated[
        float | None,
        typer.Option(metavar="DB", help="Find the fewest taps and bits for this spur level, such as -80."),
    ] = None,
    name: Annotated[
        str, typer.Option(metavar="TEXT", help="The device, for the module's and symbols' names.")
    ] = "",
    dead_branch: options.DeadBranches = None,
    data_bits: Annotated[
        int | None, typer.Option(metavar="N", help="The converter's width; 12 is assumed.")
    ] = None,
    coefficient_bits: Annotated[
        int | None, typer.Option(metavar="N", help="18, or what the target needs.")
    ] = None,
    coefficient_fraction_bits: Annotated[
        int | None, typer.Option(metavar="N", help="Bits below the point: all but two, if the taps fit.")
    ] = None,
    output_bits: Annotated[
        int | None, typer.Option(metavar="N", help="By default, four more than the data.")
    ] = None,
    output_fraction_bits: Annotated[
        int | None, typer.Option(metavar="N", help="Bits below one code: by default all the extra ones.")
    ] = None,
    offset_binary: Annotated[
        bool | None,
        typer.Option(
            "--offset-binary/--twos-complement",
            help="The coding of the hardware's ports; by default, that of the captures.",
        ),
    ] = None,
    lsb: Annotated[
        float | None, typer.Option(metavar="SIZE", help="One code in the calibration's unit, such as volts.")
    ] = None,
    midscale: Annotated[
        float | None, typer.Option(metavar="LEVEL", help="What the middle code reads in that unit.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the correction in fixed point, for an FPGA or for firmware."""
    from tiadc import fpga

    design = fpga.fixed_point(
        tiadc.Calibration.load(calibration),
        taps=taps,
        data_bits=data_bits,
        coefficient_bits=coefficient_bits,
        coefficient_fraction_bits=coefficient_fraction_bits,
        output_bits=output_bits,
        output_fraction_bits=output_fraction_bits,
        offset_binary=offset_binary,
        target_dbc=target_dbc,
        lsb=lsb,
        midscale=midscale,
        dead_branches=dead_branch,
        name=name,
    )
    paths = fpga.export(design, format, output)
    warn(design.warnings)
    if as_json:
        print_json({"format": format, "files": list(map(str, paths)), **design.to_dict()})
        return
    print_table("Fixed-point design", ["", ""], _rows(design), left=2)
    for path in paths:
        say(f"Wrote {path}")


def _rows(design: "FixedPointDesign") -> list[tuple[str, str]]:
    layout = design.layout
    coding = "offset binary" if layout.offset_binary else "two's complement"
    rows = [
        ("Filter", f"{layout.branches} phases of {layout.taps} taps: {layout.multipliers} multipliers"),
        ("Coefficients", f"{layout.coefficient_bits} bits, scaled by 2^{layout.coefficient_fraction_bits}"),
        ("Input", f"{layout.data_bits} bits, {coding}"),
        ("Output", f"{layout.output_bits} bits, scaled by 2^{layout.output_fraction_bits}"),
        ("Verilog latency", f"{layout.latency_clocks} clocks of {layout.branches} samples"),
        (
            "Worst image" if design.offsets is None else "Worst spur",
            f"{design.spur_dbc:.1f} dBc ({design.unquantised_image_dbc:.1f} before rounding)",
        ),
    ]
    if design.calibration_spur_dbc is not None:
        rows.append(
            ("Calibration's own error", f"about {design.calibration_spur_dbc:.0f} dBc at the band's edge")
        )
    return rows


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(export)
