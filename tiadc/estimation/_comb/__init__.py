"""A sweep from one capture of many lines: a square wave, a comb, or several unrelated tones."""

from tiadc.estimation._comb._count import count_on_comb as count_on_comb
from tiadc.estimation._comb._estimator import measure_lines as measure_lines
