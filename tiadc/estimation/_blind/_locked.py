"""Signal that is locked to the sample clock. It is cyclostationary itself, and so cannot show mismatch."""

from fractions import Fraction

import numpy as np

from tiadc._core import Floats, Mask, TiadcError

USE_A_TONE = "Use a signal that is not locked to the sample clock, or calibrate on a tone."
# Fractions of a branch's rate, up to eighths. At these, a line's low harmonics fall on its images.
_LOCKED_RATIOS = sorted({Fraction(top, bottom) for bottom in range(1, 9) for top in range(bottom // 2 + 1)})
_PEAK_BINS, _FLOOR_BINS = (
    32,
    256,
)  # On each side. A line is the highest within the first; the second gives the floor.
_OVER_FLOOR = 100  # 20 dB, which noise never reaches.
_LEAST_LINE = 1e-4  # Of the highest bin. A weaker line weighs too little to matter.
_SKIRT_BINS = 8  # The least width of a skirt. It is doubled until the skirt ends, and then once more.
_QUIET, _ROUNDING = 4, 1e-16  # A skirt ends at this many times the median bin, or at this share of its line.
_LEAST_SIDE = 5  # Bins. At DC and the branch's Nyquist frequency, one side is missing.


class UnobservableError(TiadcError):
    """The signal cannot show the mismatches."""

    default_code = "mismatch_unobservable"


def locked_error(cause: str) -> UnobservableError:
    """Return the refusal of a locked signal."""
    return UnobservableError(f"{cause} {USE_A_TONE}", code="signal_locked")


def locked_bins(power: Floats, length: int) -> Mask:
    """Mark lines at simple fractions of a branch's rate, where harmonics and images coincide, and their skirts."""
    locked = np.zeros(len(power), dtype=bool)
    for ratio in _LOCKED_RATIOS:
        centre = min(round(ratio * length), len(power) - 1)
        near = power[max(centre - _PEAK_BINS, 0) : centre + _PEAK_BINS + 1]
        peak = power[max(centre - 1, 0) : centre + 2].max()
        # Both sides must be quiet, or this is the edge of a band.
        sides = power[max(centre - _FLOOR_BINS, 0) : centre + 1], power[centre : centre + _FLOOR_BINS + 1]
        floor = max(float(np.median(side)) for side in sides if len(side) >= _LEAST_SIDE)
        if peak == near.max() and peak > _OVER_FLOOR * floor and peak > _LEAST_LINE * power.max():
            quiet = max(_QUIET * float(np.median(power)), floor, _ROUNDING * peak)
            width = _SKIRT_BINS
            while width < len(power) and np.median(power[abs(centre - width) :][: width // 2]) > quiet:
                width *= 2
            locked[max(centre - 2 * width, 0) : centre + 2 * width + 1] = True
    return locked
