"""Filters for the ends of a record, where the full one does not fit.

Derived here. They solve the equations of `_design` with the taps beyond the record held at zero. Such a filter
partly extrapolates, which amplifies noise, so it takes the weakest Tikhonov weight that is quiet enough.
"""

import numpy as np

from tiadc._core import Floats
from tiadc.reconstruction._design import Equations, Problem

_REACHES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)  # Few, so that outputs share designs.
_LEAST_REACH = (
    24  # The longer side takes this many samples, or twice the shorter side: more would add little.
)
_TIKHONOV_WEIGHTS = (1e-11, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_NOISE_RATIO = 2  # An output at the edge may have 3 dB more noise than the others.
_EXTRAPOLATION_NOISE = (
    1e3  # Or 30 dB where there is no sample to pass through, and so the other choice is zero.
)
# "No worse" allows 2 %, and a little of the peak error too, since the uncorrected error is zero at DC.
_NO_WORSE, _PEAK_SHARE = 1.02, 0.002


class EdgeFilters:
    """Asymmetric filters. One is used only if it is no worse than no filter at any frequency in the band."""

    def __init__(self, problem: Problem, noise_gain: float) -> None:
        self._problem, self._noise_limit = problem, _NOISE_RATIO * max(noise_gain, 1)
        self._equations: dict[int, Equations] = {}
        self._taps: dict[tuple[int, int, int], Floats] = {}

    def taps(self, phase: int, before: int, after: int) -> tuple[Floats, int]:
        """Return taps (outputs, length) within so many samples before and after, and how far after they start."""
        useful = max(2 * min(before, after), _LEAST_REACH)
        before, after = (max(r for r in _REACHES if r <= min(room, useful)) for room in (before, after))
        if (phase, before, after) not in self._taps:
            half = max(before, after)
            used = slice(half - after, half + before + 1)
            self._taps[phase, before, after] = self._design(phase, half, used)[:, used]
        return self._taps[phase, before, after], after

    def _design(self, phase: int, half: int, used: slice) -> Floats:
        if half not in self._equations:
            equations = Equations(self._problem, 2 * half + 1)
            equations.favour_low_frequencies()
            self._equations[half] = equations
        equations, phases = self._equations[half], np.array([phase])
        passthrough = self._problem.passthrough_taps(2 * half + 1, phases)
        uncorrected = abs(equations.errors(passthrough, phases))
        allowed = _NO_WORSE * uncorrected + _PEAK_SHARE * uncorrected.max()
        noise_limit = self._noise_limit if passthrough.any() else _EXTRAPOLATION_NOISE
        for taps in map(equations.solver(phase, used), _TIKHONOV_WEIGHTS):
            quiet = np.sum(taps**2) / len(taps) <= noise_limit
            if quiet and np.all(abs(equations.errors(taps[None], phases)) <= allowed):
                return taps
        return np.asarray(passthrough[0])
