"""A window that NumPy lacks. SciPy's is slow to import, and gives the end samples no weight."""

import numpy as np

from tiadc._core import Floats


def tukey_window(count: int, ramp: int) -> Floats:
    """Return a flat window whose ends are raised cosines of `ramp` samples, taken at the middle of each sample."""
    window = np.ones(count)
    window[:ramp] = np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / max(ramp, 1)) ** 2
    window[count - ramp :] = window[:ramp][::-1]
    return window
