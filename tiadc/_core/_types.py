"""Type aliases that the whole library shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Samples = NDArray[Any]
"""Integer codes or floats, in the type they were captured with."""

Band = tuple[float, float]
Bands = tuple[Band, ...]

Progress = Callable[[float, str], None]
"""Told the fraction done, from 0 to 1, and the step under way."""
