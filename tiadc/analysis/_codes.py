"""Recognising a converter's codes, also where they were scaled to volts or shifted left in a wider word."""

import numpy as np

from tiadc._core import Samples

_OFF_GRID = 0.1  # Of a step. Volts that were written with few digits are off by less.
_FINEST = 2.0**-22  # Of the largest value. Finer steps are the rounding of float32.


def code_step(samples: Samples) -> float | None:
    """Return the step between codes, or None if the samples lie on no even grid."""
    levels = np.unique(samples).astype(float)
    gaps = np.diff(levels)
    if not gaps.size:
        return None
    if abs(levels).max() < 2**53 and np.array_equal(levels, np.rint(levels)):
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    step = float(gaps.sum() / np.rint(gaps / step).sum())
    off_grid = abs(gaps / step - np.rint(gaps / step)).max()
    return step if off_grid < _OFF_GRID and step > _FINEST * abs(levels).max() else None
