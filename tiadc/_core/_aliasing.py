"""Where a tone's spurs fall, and which tones are good to calibrate on. All in cycles per sample."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core._types import Floats

_HARMONICS_THAT_MATTER = range(2, 10)


def fold(frequency: ArrayLike) -> Floats:
    """Return where a frequency appears after sampling, from 0 to 0.5."""
    values = np.asarray(frequency, dtype=float)
    return np.asarray(abs(values - np.rint(values)))


def nyquist_zone(frequency: float) -> int:
    """Count zones from 1."""
    return math.floor(2 * frequency) + 1


def unfold(apparent: float, zone: int) -> float:
    """Return the frequency in a Nyquist zone that appears at `apparent`."""
    return zone // 2 + (apparent if zone % 2 else -apparent)


def images(tone: float, branches: int) -> Floats:
    """Return where gain and skew mismatch put the tone's images 1 to K − 1."""
    return fold(tone + np.arange(1, branches) / branches)


def offset_spurs(branches: int) -> Floats:
    """Return where offset mismatch puts its spurs."""
    return np.arange(1, branches // 2 + 1) / branches


def branch_distance(first: ArrayLike, second: ArrayLike, branches: int) -> Floats:
    """Return how far apart two frequencies look to one branch, which sees only every Kth sample."""
    return abs(fold(np.multiply(first, branches)) - fold(np.multiply(second, branches))) / branches


def spur_distance(frequency: ArrayLike, tone: float, branches: int) -> Floats:
    """Return the distance to the nearest of DC, the tone, its images and the offset spurs."""
    return np.minimum(branch_distance(frequency, tone, branches), branch_distance(frequency, 0, branches))


def is_degenerate(tone: float, branches: int, count: int) -> bool:
    """Say whether the tone is too near a multiple of fs/2K for a branch to tell amplitude from phase."""
    seen = float(fold(tone * branches))
    return min(seen, 2 * (0.5 - seen)) * count / branches < 0.9


def repeat_period(frequency: float, count: int, slack: float = 0.5) -> int | None:
    """Return after how many samples a tone repeats, if it does so four times and slips under `slack` bins."""
    period = Fraction(frequency).limit_denominator(max(count // 4, 1)).denominator
    return period if fold(frequency * period) * count <= slack else None


def harmonics_on_spurs(tone: float, branches: int, count: int) -> list[int]:
    """List the low harmonics that fall within a bin of an image or an offset spur."""
    orders = np.array(_HARMONICS_THAT_MATTER)
    return [int(order) for order in orders[spur_distance(orders * tone, tone, branches) * count < 0.9]]


def good_tone(near: float, branches: int, count: int) -> float:
    """Return a tone close to `near` with whole cycles in the record, and harmonics clear of the spurs."""
    centre = round(near * count)
    cycles = np.arange(max(centre - 200, 1), centre + 201)
    cycles = cycles[(np.gcd(cycles, count) == 1) & (2 * cycles // count == int(2 * near))]
    if not cycles.size:
        return near
    orders = np.array(_HARMONICS_THAT_MATTER)
    clearance = np.array(
        [spur_distance(orders * whole / count, whole / count, branches).min() * count for whole in cycles]
    )
    # Some bins of room let a generator that is not locked to the sample clock be a little off.
    clear = cycles[clearance >= min(clearance.max(), 8) - 1e-6]
    return float(clear[np.argmin(abs(clear - near * count))] / count)
