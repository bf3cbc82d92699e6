"""The correction in fixed point: its design, its bit-true model, and files for FPGA tools.

    design = fixed_point(calibration, taps=65, data_bits=12)
    render(design, "coe")                  # {file name: text}
    export(design, "verilog", "rtl")       # the same files, on disk
    fixed_point(calibration, structure="cascade", samples_per_clock=16, interface="axi", target_dbc=-80)

To reload hardware that is already built, design for its layout, so that the scale stays the same:

    layout = Layout(branches=4, taps=65, data_bits=12)
    words = fixed_point(calibration, layout=layout).model.words()    # word i goes to address i
    corrected = IntegerFilter.from_words(layout, words).apply(codes)  # what the hardware then gives
"""

from tiadc.fpga._cascade import Cascade
from tiadc.fpga._design import FixedPointDesign
from tiadc.fpga._export import FORMATS, export, render
from tiadc.fpga._fitting import fixed_point, other_structure as other_structure
from tiadc.fpga._layout import Layout
from tiadc.fpga._model import IntegerFilter

__all__ = [
    "FORMATS",
    "Cascade",
    "FixedPointDesign",
    "IntegerFilter",
    "Layout",
    "export",
    "fixed_point",
    "render",
]
