"""Windows on a record."""

import numpy as np

from tiadc._core import Floats


def taper(count: int, ramp: int) -> Floats:
    """Return a flat window that rises and falls over `ramp` samples at its ends."""
    window = np.ones(count)
    window[:ramp] = np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / max(ramp, 1)) ** 2
    window[count - ramp :] = window[:ramp][::-1]
    return window
