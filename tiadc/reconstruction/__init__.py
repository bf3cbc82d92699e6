"""From a calibration to uniform samples: filter design, the corrector and the papers' methods."""

from tiadc.reconstruction._compiled import kernel_name as kernel_name
from tiadc.reconstruction._corrector import (
    Corrector as Corrector,
    mix_down as mix_down,
    problem_of as problem_of,
    render_window as render_window,
    repeating as repeating,
)
from tiadc.reconstruction._design import LENGTHS as LENGTHS, Equations as Equations, Problem as Problem
from tiadc.reconstruction._filterbanks import Filterbanks as Filterbanks
from tiadc.reconstruction._resample import resample as resample
from tiadc.reconstruction._streaming import Window as Window, windows as windows
