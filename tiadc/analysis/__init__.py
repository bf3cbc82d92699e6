"""The figures of a tone, INL and DNL, and planning."""

from tiadc.analysis._linearity import (
    BranchLinearity as BranchLinearity,
    Linearity as Linearity,
    linearity as linearity,
)
from tiadc.analysis._metrics import analyze_tone as analyze_tone
from tiadc.analysis._result import Analysis as Analysis, Spur as Spur
