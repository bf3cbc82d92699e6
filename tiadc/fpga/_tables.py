"""The taps as text for other tools: K sets of L, output phase 0 first."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tiadc.fpga._design import FixedPointDesign

if TYPE_CHECKING:
    from jinja2 import Environment

# Of the C header and the Verilog module. Firmware may test it, so it does not follow the JSON's.
_CODE_VERSION = 1
_SIMULATED = "SIMULATED: made from a simulated converter. Do not load it into hardware."
_SEVERE = "SEVERE: the calibration is probably wrong. The JSON beside this file says why."


def coe(design: FixedPointDesign) -> str:
    """Write a Xilinx FIR Compiler file, a set a line."""
    sets = ",\n".join(",".join(map(str, row)) for row in design.coefficients.tolist())
    return f"radix=10;\ncoefdata={sets};\n"


def mif(design: FixedPointDesign) -> str:
    """Write an Intel memory initialisation file."""
    width = design.layout.coefficient_bits
    words = hex_words(design.coefficients, width)
    head = [f"DEPTH = {len(words)};", f"WIDTH = {width};", "ADDRESS_RADIX = HEX;", "DATA_RADIX = HEX;"]
    content = (f"{address:X} : {word};" for address, word in enumerate(words))
    return lines([*(f"-- {each}" for each in _remarks(design)), *head, "CONTENT", "BEGIN", *content, "END;"])


def mem(design: FixedPointDesign) -> str:
    """Write a file for `$readmemh`. It holds data only, as Vivado asks."""
    return lines(hex_words(design.coefficients, design.layout.coefficient_bits))


def c_header(design: FixedPointDesign) -> str:
    """Write a C header with the taps, the biases and the memory's words."""
    model = design.model
    return fill(
        "header.h",
        design,
        coefficients=model.coefficients.tolist(),
        biases=model.biases.tolist(),
        words=model.words(),
    )


def hex_words(values: ArrayLike, bits: int) -> list[str]:
    """Write integers in two's complement, masked to a width."""
    return [f"{value & (1 << bits) - 1:0{-(-bits // 4)}X}" for value in np.ravel(values).tolist()]


def lines(texts: Iterable[str]) -> str:
    """End each text with a line feed."""
    return "".join(f"{text}\n" for text in texts)


def fill(template: str, design: FixedPointDesign, **values: Any) -> str:
    """Fill a template. It gets the identifier and never the name, so users' text cannot reach code."""
    return (
        _environment()
        .get_template(f"{template}.jinja")
        .render(
            identifier=design.identifier,
            format_version=_CODE_VERSION,
            spur_dbc=f"{design.spur_dbc:.1f}",
            band=design.band_text.replace("·", " "),
            remarks=_remarks(design),
            axi=design.layout.interface == "axi",
            terms=design.layout._terms,
            word_count=design.layout.word_count,
            **asdict(design.layout),
            **values,
        )
    )


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("tiadc.fpga")
    return Environment(loader=loader, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)


def _remarks(design: FixedPointDesign) -> list[str]:
    """Return what a reader of the generated code must know. No stored text is quoted, since it could be anything."""
    remarks = [_SIMULATED] if design.simulated else []
    return remarks + [_SEVERE] * any(each.severity == "severe" for each in design.warnings)
