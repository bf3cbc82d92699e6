"""Least-squares design of the filterbank, on the true sampling instants of each output's neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tiadc._core import Bands, Complexes, Floats, Integers, Mask

LONGEST = 2049
_LENGTHS = (9, 17, 25, 33, 49, 65, 81, 97, 129, 161, 193, 257, 385, 513, 769, 1025)
_PULLS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5)  # Toward doing nothing, weakest first.
_LONG = 161  # Below this length, more taps are a better buy than more noise.
_PROBED_PHASES = 8


@dataclass(frozen=True, eq=False)
class Problem:
    """What the filterbank must do. Frequencies are in cycles per sample.

    Attributes:
        responses: Gives each branch's (row) response at frequencies (columns), nominal delay left out.
        gains: Each branch's gain, which is all that the filterbank corrects outside the bands.
        reach: The largest skew.
        outputs: For each output made per input sample, its delay from that sample and a complex factor.
    """

    responses: Callable[[Floats], Complexes]
    gains: Floats
    live: Mask
    bands: Bands
    reach: float
    outputs: Sequence[tuple[float, complex]] = ((0.0, 1),)

    def idle_taps(self, length: int, phases: Integers) -> Floats:
        """Return the nearest thing to doing nothing. An interpolator has no such thing, and gets zeros."""
        taps = np.zeros((len(phases), len(self.outputs), length))
        if len(self.outputs) == 1:
            taps[:, 0, length // 2] = self.live[phases] / self.gains[phases]
        return taps


class Equations:
    """The design equations for one filter length. Taps have shape (phases, outputs, length)."""

    def __init__(self, problem: Problem, length: int, frequencies: Floats | None = None) -> None:
        self._problem, self._length = problem, length
        if frequencies is None:
            frequencies, self._weights = _nodes(problem.bands, length + 2 * problem.reach)
        else:
            self._weights = np.full(len(frequencies), 1 / len(frequencies))
        self._frequencies = frequencies
        self._responses = problem.responses(frequencies) * problem.live[:, None]
        self._targets = np.array([factor * self._advance(delay) for delay, factor in problem.outputs])
        self._shifts = self._advance(length // 2 - np.arange(length)[:, None])

    def favour_low_frequencies(self) -> None:
        """Weigh errors against those of a skew left alone, which grow with frequency."""
        weights = self._weights / (self._frequencies**2 + 1e-5)
        self._weights = weights / weights.sum()

    def errors(self, taps: Floats, phases: Integers) -> Complexes:
        """Return each output's error for a unit tone, with shape (phases, outputs, frequencies)."""
        return np.array(
            [each @ self.seen(phase) - self._targets for each, phase in zip(taps, phases, strict=True)]
        )

    def design(self, phases: Integers, target: float, *, thrifty: bool = False) -> tuple[Floats, Floats]:
        """Return taps, and their error at each frequency. No single spur can exceed that error.

        Taps may have 5 % more noise than cautious ones. Bunched delays cost noise in any case, so where
        that misses the target, and unless `thrifty`, they may add a share of that cost too.
        """
        for share in (0.0, 0.6):
            taps = np.array([_most_exact(pulled, share) for pulled in map(self.solver, phases)])
            errors = np.sqrt(np.mean(abs(self.errors(taps, phases)) ** 2, axis=(0, 1)))
            if thrifty or errors.max() <= target or np.mean(taps**2, axis=1).sum(axis=1).max() < 1.08:
                break
        return taps, errors

    def solver(self, phase: int, used: slice = slice(None)) -> Callable[[float], Floats]:
        """Return a function from the pull toward doing nothing to one phase's taps, zero outside `used`."""
        idle = self._problem.idle_taps(self._length, np.array([phase]))[0]
        seen, root = self.seen(phase), np.sqrt(self._weights)
        design, wanted = (
            np.ascontiguousarray(part * root).view(float)
            for part in (seen[used], self._targets - idle @ seen)
        )
        gram, right = design @ design.T, design @ wanted.T

        def pulled(pull: float) -> Floats:
            taps = np.array(idle)
            taps[:, used] += np.linalg.solve(gram + pull * np.eye(len(gram)), right).T
            return taps

        return pulled

    def _advance(self, samples: float | Integers) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * self._frequencies * samples))

    def seen(self, phase: int) -> Complexes:
        """What each tap (row) sees of a tone (column) whose phase is zero at the output."""
        branches = (phase + self._length // 2 - np.arange(self._length)) % len(self._responses)
        return np.asarray(self._responses[branches] * self._shifts)


def _most_exact(pulled: Callable[[float], Floats], share: float) -> Floats:
    cautious = pulled(_PULLS[-1])
    noise = float(np.sum(cautious**2))
    allowed = max(1.05 * noise, noise + share * (noise - len(cautious)))
    return next((taps for taps in map(pulled, _PULLS[:-1]) if np.sum(taps**2) <= allowed), cautious)


def _nodes(bands: Bands, span: float) -> tuple[Floats, Floats]:
    """Chebyshev nodes crowd at the band edges, which brings least squares near to minimax."""
    nodes, weights = [], []
    for low, high in bands:
        count = int(2 * (high - low) * span) + 24
        nodes.append(low + (high - low) * (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2)
        weights.append(np.full(count, (high - low) / count))
    joined = np.concatenate(weights)
    return np.concatenate(nodes), joined / joined.sum()


def choose_length(problem: Problem, target: float) -> int:
    """Return the shortest length that meets an error, or else one beyond which little is gained."""
    every = np.arange(len(problem.gains))
    idle = abs(Equations(problem, 1).errors(problem.idle_taps(1, every), every)).max(axis=(1, 2))
    hardest = np.argsort(-idle)[:_PROBED_PHASES]
    typical = {}
    for length in _LENGTHS:
        _, errors = Equations(problem, length).design(hardest, target, thrifty=length < _LONG)
        if errors.max() <= target:
            return length
        # Where aliases touch at a band's edge, no length helps there, so judge by the rest of the band.
        typical[length] = max(float(np.median(errors)), target)
    return next(length for length, error in typical.items() if error <= 1.5 * min(typical.values()))
