"""Choosing, tap by tap, whether to round up or down."""

import numpy as np

from tiadc._types import Floats, Integers
from tiadc.reconstruction._design import Problem


def round_taps(taps: Floats, fraction_bits: int, problem: Problem) -> Integers:
    """Return integers that are each less than one step from their tap."""
    return np.rint(taps * 2.0**fraction_bits).astype(np.int64)
