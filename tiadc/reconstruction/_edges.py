"""Filters for the ends of a record, where the full one does not fit."""

import numpy as np

from tiadc._core import Floats
from tiadc.reconstruction._design import Equations, Problem

_REACHES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
_PULLS = (1e-11, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_GUESSING_NOISE = 1e3


class EdgeFilters:
    """Lopsided filters. One is used only if it is no worse than doing nothing at any frequency in the band."""

    def __init__(self, problem: Problem, noise_gain: float) -> None:
        self._problem, self._noise_limit = problem, 2 * max(noise_gain, 1)
        self._equations: dict[int, Equations] = {}
        self._taps: dict[tuple[int, int, int], Floats] = {}

    def taps(self, phase: int, before: int, after: int) -> tuple[Floats, int]:
        """Return taps (outputs, length) within so many samples before and after, and how far after they start."""
        useful = max(2 * min(before, after), 24)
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
        idle = self._problem.idle_taps(2 * half + 1, phases)
        untouched = abs(equations.errors(idle, phases))
        allowed = 1.02 * untouched + 0.002 * untouched.max()
        # Where there is no sample to fall back on, even a noisy guess beats none.
        noise_limit = self._noise_limit if idle.any() else _GUESSING_NOISE
        for taps in map(equations.solver(phase, used), _PULLS):
            quiet = np.sum(taps**2) / len(taps) <= noise_limit
            if quiet and np.all(abs(equations.errors(taps[None], phases)) <= allowed):
                return taps
        return np.asarray(idle[0])
