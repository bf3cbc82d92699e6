"""Choosing the cheapest cascade that reaches a level.

Derived here. A larger cascade can do whatever a smaller one can, so each size is found by bisection, with the
others at their largest. That bounds the search over the few combinations that are left.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import product

from tiadc.fpga._cascade import MOST_CONSTANTS, MOST_CURVATURE_TERMS, Cascade
from tiadc.fpga._cascade_fit import CascadeImages, cascade_for
from tiadc.reconstruction import Problem

_GENERAL_COST = (
    6  # In constants. A general multiplier takes a DSP block, and those run out before the logic does.
)
_LEAST_TONE_WEIGHT = 0.03  # At -80 dBc, this allows a ripple of 0.03 dB.
_LARGEST_TONE_ERROR = 0.01  # 0.09 dB, whatever the goal.
_LENGTHS = (4, 8, 12, 16, 24, 32, 48, MOST_CONSTANTS)
_SPARE_CONSTANTS = (
    4  # Beyond the fewest, these can stand in for a general multiplier. More gain almost nothing.
)
_RICHEST = MOST_CURVATURE_TERMS, MOST_CURVATURE_TERMS


def tone_weight(goal: float) -> float:
    """Return the least weight for the tone's own error, which is a slight ripple in the passband and not a spur."""
    return min(max(_LEAST_TONE_WEIGHT, goal / _LARGEST_TONE_ERROR), 1)


def least_error(problem: Problem, constants: int | None) -> float:
    """Return about the lowest level that any cascade reaches, or any with a differentiator of a given size."""
    count = constants or _LENGTHS[-3]
    images = CascadeImages(problem, cascade_for(problem.bands, count, count, _RICHEST))
    return images.fit(_LEAST_TONE_WEIGHT)[1]


def cheapest_cascade(problem: Problem, goal: float, constants: int | None) -> Cascade | None:
    """Return the cheapest cascade whose worst image is at most `goal`, as an amplitude; None if there is none."""

    @cache
    def meets(main: int, first: int, of_signal: int, of_slope: int) -> bool:
        cascade = cascade_for(problem.bands, main, first, (of_signal, of_slope))
        return CascadeImages(problem, cascade).fit(tone_weight(goal), goal)[1] <= goal

    enough = next((n for n in ([constants] if constants else _LENGTHS) if meets(n, n, *_RICHEST)), None)
    if enough is None:
        return None
    shortest = constants or _fewest(1, enough, lambda n: meets(n, n, *_RICHEST))
    longest = constants or min(shortest + _SPARE_CONSTANTS, MOST_CONSTANTS)
    most = MOST_CURVATURE_TERMS
    counts = (
        range(_fewest(0, most, lambda n: meets(longest, longest, n, most)), most + 1),
        range(_fewest(0, most, lambda n: meets(longest, longest, most, n)), most + 1),
    )
    best = shortest, shortest, most, most
    for staged, *curvature in sorted(product((0, 1), *counts), key=sum):
        if _cost(shortest, staged, *curvature) >= _cost(*best) or not meets(
            longest, staged * longest, *curvature
        ):
            continue
        for main in range(shortest, longest + 1):
            # The longest first stage that would still be a saving.
            first = staged * min(longest, _cost(*best) - _cost(main, staged, *curvature))
            if first >= staged and meets(main, first, *curvature):
                first = _fewest(staged, first, lambda n: meets(main, n, *curvature))  # noqa: B023
                best = min(best, (main, first, curvature[0], curvature[1]), key=lambda size: _cost(*size))
                if not staged:
                    break
    return cascade_for(problem.bands, best[0], best[1], best[2:])


def _cost(main: int, first: int, *curvature: int) -> int:
    return main + first + _GENERAL_COST * (bool(first) + sum(curvature))


def _fewest(lowest: int, highest: int, meets: Callable[[int], bool]) -> int:
    """Return the lowest count that meets a test, which the highest is taken to meet."""
    return lowest + bisect_left(range(lowest, highest), True, key=meets)
