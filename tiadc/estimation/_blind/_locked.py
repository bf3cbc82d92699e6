"""Signal that is locked to the sample clock. It is cyclostationary itself, and so cannot show mismatch."""

from fractions import Fraction

import numpy as np

from tiadc._core import Floats, Mask, TiadcError

USE_A_TONE = "Use a signal that is not locked to the sample clock, or calibrate on a tone."
# Fractions of a branch's rate, up to eighths. At these, a line's low harmonics fall on its images.
_LOCKED_RATIOS = sorted({Fraction(top, bottom) for bottom in range(1, 9) for top in range(bottom // 2 + 1)})
# On each side. A line is the highest within the first; the second gives the floor.
_PEAK_BINS, _FLOOR_BINS = (32, 256)
_OVER_FLOOR = 100  # 20 dB, which noise never reaches.
_LEAST_LINE = 1e-4  # Of the highest bin. A weaker line weighs too little to matter.
_SKIRT_BINS = 8  # The least width of a skirt. It is doubled until the skirt ends, and then once more.
_QUIET, _ROUNDING = 4, 1e-16  # A skirt ends at this many times the median bin, or at this share of its line.
_LEAST_SIDE = 5  # Bins. At DC and the branch's Nyquist frequency, one side is missing.
_TEETH = np.arange(1, 4)  # Lines on each side that prove a comb. Two can be a coincidence among many tones.
_LEAST_SPACING = 12  # Bins. A closer comb raises the level beside a spur, and so counts as noise.
_OVER_GAPS = (
    8  # Each tooth over the mean level between them. Noise reaches that once in 3,000, for one tooth.
)
_PEAKED = (
    3.5  # The mean square of a stretch of the spectrum over its squared mean, which is 2 at most for noise.
)
_GAP_BINS = np.arange(-2, 3)


class UnobservableError(TiadcError):
    """The signal cannot show the mismatches."""

    default_code = "mismatch_unobservable"


def locked_error(cause: str) -> UnobservableError:
    """Return the refusal of a locked signal."""
    return UnobservableError(f"{cause} {USE_A_TONE}", code="signal_locked")


def locked_bins(power: Floats, length: int) -> Mask:
    """Mark lines at simple fractions of a branch's rate, where harmonics and images coincide, and their skirts."""
    locked, least = np.zeros(len(power), dtype=bool), _LEAST_LINE * power.max()
    for ratio in _LOCKED_RATIOS:
        centre = min(round(ratio * length), len(power) - 1)
        near = power[max(centre - _PEAK_BINS, 0) : centre + _PEAK_BINS + 1]
        peak = power[max(centre - 1, 0) : centre + 2].max()
        if peak < near.max() or peak <= least:
            continue
        # Both sides must be quiet, or this is the edge of a band.
        sides = power[max(centre - _FLOOR_BINS, 0) : centre + 1], power[centre : centre + _FLOOR_BINS + 1]
        floor = max(float(np.median(side)) for side in sides if len(side) >= _LEAST_SIDE)
        if peak > _OVER_FLOOR * floor:
            quiet = max(_QUIET * float(np.median(power)), floor, _ROUNDING * peak)
            width = _SKIRT_BINS
            while width < len(power) and np.median(power[abs(centre - width) :][: width // 2]) > quiet:
                width *= 2
            locked[max(centre - 2 * width, 0) : centre + 2 * width + 1] = True
    return locked


def has_lines(power: Floats) -> bool:
    """Say quickly whether a spectrum has enough lines to be a comb."""
    peaked, _ = _stretches(power)
    return int(peaked.sum()) >= min(len(_TEETH), len(peaked))


def is_mostly_lines(power: Floats) -> bool:
    """Say whether lines hold most of the power, as they do in a signal that repeats."""
    peaked, sums = _stretches(power)
    return bool(sums[peaked].sum() > sums[~peaked].sum())


def _stretches(power: Floats) -> tuple[Mask, Floats]:
    """Return which stretches of a spectrum are dominated by lines, and the power of each."""
    stretches = power[: len(power) // _FLOOR_BINS * _FLOOR_BINS].reshape(-1, _FLOOR_BINS)
    sums = stretches.sum(axis=1)
    return np.vecdot(stretches, stretches) * _FLOOR_BINS > _PEAKED * sums**2, sums


def comb_levels(powers: Floats) -> Floats:
    """Return the power of the line that a repeating signal has on each m·fs/K, or zero where it has none.

    Such a signal is a comb of evenly spaced lines. The one on m·fs/K was taken off with the offsets, but its
    neighbours lie at equal distances on both sides, and it is about as strong as they are.

    Args:
        powers: The corrected spectrum from each m·fs/K (row) upward. Row K − m is also row m's downward.
    """
    branches, levels = len(powers), np.zeros(len(powers))
    for mode in range(1, branches // 2 + 1):
        sides = powers[[mode, -mode]]
        first = np.arange(_LEAST_SPACING, (powers.shape[1] - 3) // _TEETH[-1])
        for side in sides:
            first = first[side[first] > _OVER_GAPS / 2 * side[first // 2]]
            first = first[side[first] >= np.maximum(side[first - 1], side[first + 1]) / 2]
        teeth = sides[:, (first[:, None] * _TEETH)[..., None] + np.arange(-1, 2)].max(axis=3)
        gaps = sides[:, (first[:, None] * (2 * _TEETH - 1) // 2)[..., None] + _GAP_BINS].mean(axis=(0, 2, 3))
        if len(combs := np.flatnonzero(teeth.min(axis=(0, 2)) > _OVER_GAPS * gaps)):
            levels[[mode, -mode]] = teeth[:, combs[0], 0].mean()
    return levels
