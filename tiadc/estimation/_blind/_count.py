"""A second look at a branch count that was found from a live signal, which may show only some of its spurs."""

from contextlib import suppress
from dataclasses import replace

from tiadc._core import Samples, TiadcError
from tiadc._sinefit import Setting
from tiadc.estimation._blind._estimator import measure_blind
from tiadc.estimation._measurement import smallest_period

_FACTORS = (2, 3, 4)  # Larger ones are reached in steps.
_MOST_TRIED = 32  # Branches. Beyond this, trying costs far more than the estimate itself.
_INSPECTED = 2**18  # Samples.


def refine_blind_count(samples: Samples, setting: Setting, count: int) -> int:
    """Return a multiple of `count` if its branches clearly differ from those `count` apart, and else `count`."""
    for multiple in (count * factor for factor in _FACTORS if count * factor <= _MOST_TRIED):
        with suppress(TiadcError):
            found = measure_blind(samples[:_INSPECTED], replace(setting, branches=multiple))
            # With a warning, the difference may be the signal's own.
            if not found.warnings and (period := smallest_period(found)) > count:
                return refine_blind_count(samples, setting, period)
    return count
