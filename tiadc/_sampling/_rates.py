"""The lowest rates at which a support can be sampled."""

import numpy as np

from tiadc._core import Bands
from tiadc._sampling._cells import measure, overlap, scaled, spectral_cells

_MOST_STEPS = 20_000  # Under a second. Only many narrow bands need more.
_ROUND_UP = 1.005  # Rounding to three digits takes off at most 0.5 %.
_OCCUPANCY = 0.9  # What the default band fills, and so what a filter of ordinary length can correct.


def nyquist_rate(support: Bands) -> float | None:
    """Return the lowest uniform rate that aliases nothing, or None if the search for it runs too long."""
    edges = np.array(support)
    slack = 1e-13 * abs(edges).max()  # The rounding of a difference of edges.
    # No multiple of the rate may equal the distance between two frequencies of the support.
    nearest, farthest = (edges[:, None, 0] - edges[:, 1]).ravel(), (edges[:, None, 1] - edges[:, 0]).ravel()
    nearest, farthest = nearest[farthest > 0].clip(0), farthest[farthest > 0]
    # Starting just below the Landau rate keeps its rounding, which each multiple would magnify, out of it.
    rate = measure(support) * (1 - 1e-6)
    for _ in range(_MOST_STEPS):
        multiples = np.floor((nearest + slack) / rate) + 1
        clashing = multiples * rate < farthest - slack
        if not clashing.any():
            return rate
        rate = float((farthest / multiples)[clashing].max())
    return None


def workable_rate(support: Bands, branches: int) -> float:
    """Return a low, round rate at which so many branches can separate the aliases, with room for a filter."""
    span = support[-1][1] - support[0][0]
    for rate in np.geomspace(measure(support), span, 400) / _OCCUPANCY:
        rounded = float(f"{rate * _ROUND_UP:.3g}")
        if overlap(spectral_cells(scaled(support, rounded), branches)) <= branches:
            break
    return rounded
