"""`tiadc export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tiadc
from tiadc._options import ExportOptions
from tiadc_api._cli.files import CALIBRATION_HELP
from tiadc_api._cli.output import JsonFlag, print_table, publish, say

if TYPE_CHECKING:
    from tiadc.fpga import FixedPointDesign


def export(
    calibration: Annotated[Path, typer.Argument(metavar="CALIBRATION", help=CALIBRATION_HELP)],
    *,
    format: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="coe, mif, mem, c, verilog or json.")
    ],
    output: Annotated[
        str,  # A Path would drop the slash that marks a folder.
        typer.Option("--output", "-o", metavar="PATH", help="The file to write, or a folder."),
    ],
    options: ExportOptions,
    as_json: JsonFlag = False,
) -> None:
    """Write the correction in fixed point, for an FPGA or for firmware."""
    from tiadc import fpga

    design = fpga.fixed_point(tiadc.Calibration.load(calibration), **vars(options))
    paths = fpga.export(design, format, output)
    publish({"format": format, "files": list(map(str, paths)), **design.to_dict()}, as_json)
    if as_json:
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
