"""How much of a noisy estimate is worth applying.

An estimate that is mostly noise adds spurs where it should remove them. So each kind of mismatch is scaled
about its mean over the K working branches, by

    s = (1 − r) / 0.9, held between 0 and 1,    r = (1 + √(2/(K − 1))) · mean(error²) / mean(estimate²)

With a factor of 1 in r, 1 − r is the Wiener gain, signal over signal plus noise, with both powers taken from the data
as in James and Stein's estimator. Noise alone gives mean(estimate²) a relative scatter of √(2/(K − 1)), and one
such deviation is added as a margin. The division applies a mismatch of five standard errors in full.
"""

import numpy as np

from tiadc._core import Floats, Mask

_CLEAR = (
    0.1  # Below this r, shrinking removes hardly any noise, and its bias cost real converters up to 2 dB.
)


def applied_share(estimates: Floats, errors: Floats, live: Mask) -> float:
    """Return s. Values without errors are exact, and are applied in full."""
    noise, seen = np.mean(errors[live] ** 2), estimates[live].var()
    if noise == 0 or live.sum() < 2:
        return 1.0
    margin = 1 + np.sqrt(2 / (live.sum() - 1))
    return min(float(1 - margin * noise / seen) / (1 - _CLEAR), 1.0) if seen > margin * noise else 0.0


def shrunk(estimates: Floats, share: float, live: Mask) -> Floats:
    """Scale the working branches' departures from their mean."""
    return np.asarray(estimates - (1 - share) * live * (estimates - estimates[live].mean()))
