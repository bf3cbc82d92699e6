"""The polyphase FIR corrector: designed once, applied often."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import (
    Complexes,
    Diagnosed,
    Diagnostic,
    Floats,
    Option,
    Samples,
    decibels,
    issue_warnings,
    require_taps,
)
from tiadc.reconstruction._design import LONGEST, Equations, Problem, choose_length
from tiadc.reconstruction._edges import EdgeFilters
from tiadc.reconstruction._kernel import BlockFilter
from tiadc.reconstruction._streaming import BranchSamples, Window, windows

_POOR = 1e-3  # An error above -60 dBc is no better than many converters are without correction.


class Corrector(Diagnosed):
    """A filterbank that turns a converter's samples into uniform ones. Get one from `Calibration.corrector`.

    With K branches, L taps and c = (L − 1)/2, and for a record that starts on branch 0:

        out[n] = Σⱼ taps[n mod K, j] · (y − offsets)[n + c − j] + mean offset

    The taps are a regularised least-squares fit within the bands, to the branches' measured responses.
    8- and 16-bit codes and float32 are corrected in float32; everything else in float64.

    Attributes:
        offsets: What is taken from each branch before filtering.
        mean_offset: What is added back afterwards.
        noise_gain: Output noise power over input noise power, for white noise.
        worst_error_dbc: The filter's own largest error for a tone in the band. No spur it leaves is higher.
        warnings: Why this design may correct less well than the calibration's figures say.
        notes: What was done, where the result stands.
    """

    def __init__(
        self,
        problem: Problem,
        offsets: Floats,
        mean_offset: float,
        *,
        length: int | None,
        target: float,
        sample_rate: float | None,
        diagnostics: Iterable[Diagnostic] = (),
    ) -> None:
        length = choose_length(problem, target) if length is None else require_taps(length, LONGEST)
        self._problem, self._rate = problem, sample_rate or 1.0
        self._phases = np.arange(len(offsets))
        self._taps, errors = Equations(problem, length).design(self._phases, target)
        error = float(errors.max())
        self._taps.flags.writeable = False
        self.offsets = offsets
        self.mean_offset = mean_offset
        self.noise_gain = float(np.mean(np.sum(self._taps**2, axis=2)))
        self.worst_error_dbc = decibels(error**2)
        self.warnings, self.notes = (*([self._too_short()] if error > _POOR else []), *diagnostics), ()
        super().__post_init__()
        self._severe: tuple[Diagnostic, ...] = ()
        self._edges = EdgeFilters(problem, self.noise_gain)
        self._filters: dict[tuple[str, int], BlockFilter] = {}

    @property
    def taps(self) -> Floats:
        """The coefficients, of shape (K, L). With `upsample` U, row n·U + u mod K·U makes output n·U + u."""
        return self._taps.reshape(-1, self._taps.shape[2])

    @property
    def latency(self) -> int:
        """How many input samples a stream or an FPGA lags by. `apply` has no delay."""
        return int(self._taps.shape[2]) // 2

    def valid(self, count: int) -> slice:
        """Return the outputs of `count` input samples that had the whole filter. The rest had shorter ones."""
        outputs = len(self._problem.outputs)
        return slice(self.latency * outputs, max(count - self.latency, self.latency) * outputs)

    def residual_dbc(self, frequencies: ArrayLike) -> Floats:
        """Return the worst image that the filter itself leaves of a tone at each frequency.

        The error repeats with the output phase, so the images are its DFT over the phases.
        """
        tones = np.atleast_1d(np.asarray(frequencies, dtype=float)) / self._rate
        errors = Equations(self._problem, self._taps.shape[2], tones).errors(self._taps, self._phases)
        advance = np.exp(2j * np.pi * np.outer([delay for delay, _ in self._problem.outputs], tones))
        spurs = abs(np.fft.fft((errors / advance).reshape(-1, len(tones)), axis=0, norm="forward"))[1:]
        return np.asarray(20 * np.log10(spurs.max(axis=0, initial=1e-20)))

    def apply(self, samples: ArrayLike, first_branch: int = 0) -> Samples:
        """Correct a whole record, given the branch that took its first sample."""
        issue_warnings(self._severe, stacklevel=2)
        return self._render(Window.whole(samples), first_branch)

    def stream(self, chunks: Iterable[ArrayLike], first_branch: int = 0) -> Iterator[Samples]:
        """Correct a record that comes in chunks of any size. Joined, the outputs equal `apply`'s exactly."""
        issue_warnings(self._severe, stacklevel=2)
        return (self._render(window, first_branch) for window in windows(chunks, self.latency))

    def _too_short(self) -> Diagnostic:
        error = (
            f"With {self.taps.shape[1]} taps, the filter's own error reaches {self.worst_error_dbc:.0f} dBc"
        )
        cure = Option("taps"), " or a narrower band."
        return Diagnostic.warning("filter_error_high", f"{error} in the band. Use more ", *cure)

    def _render(self, window: Window, first_branch: int) -> Samples:
        samples = BranchSamples(window, self.offsets, first_branch)
        kernel = self._filter(samples.values.dtype, samples.first_branch)
        result = kernel.run(samples.values, window.start, window.first, window.last)
        # The kernel ran past the record's ends. Those outputs are made again, by filters that fit.
        by_sample = result.reshape(-1, len(self._problem.outputs))
        end = window.last if window.final else window.last + self.latency
        head = range(window.first, min(self.latency, window.last))
        for index in chain(head, range(max(end - self.latency, head.stop, window.first), window.last)):
            rooms = min(index, self.latency), min(end - 1 - index, self.latency)
            taps, ahead = self._edges.taps((index + samples.first_branch) % len(self.offsets), *rooms)
            near = samples.centred(index + ahead - np.arange(taps.shape[1]))
            by_sample[index - window.first] = taps @ near + self.mean_offset
        return result

    def _filter(self, source: np.dtype[np.generic], first_branch: int) -> BlockFilter:
        narrow = source.itemsize <= (4 if source.kind == "f" else 2)
        dtype = np.dtype(np.float32) if narrow else np.dtype(np.float64)
        if (dtype.char, first_branch) not in self._filters:
            seen = (self._phases[:, None] + self.latency - np.arange(self._taps.shape[2])) % len(self.offsets)
            bias = self.mean_offset - np.einsum("kul,kl->ku", self._taps, self.offsets[seen])
            rotated = (np.roll(part, -first_branch, axis=0) for part in (self._taps, bias))
            self._filters[dtype.char, first_branch] = BlockFilter(next(rotated), next(rotated), dtype)
        return self._filters[dtype.char, first_branch]


def render_window(corrector: Corrector, window: Window, first_branch: int) -> Samples:
    """Correct one window of a stream, for a caller that changes the corrector from window to window."""
    return corrector._render(window, first_branch)


def repeating(corrector: Corrector, severe: Sequence[Diagnostic]) -> Corrector:
    """Return the same filter, which says at each use why its calibration is probably wrong."""
    if not severe:
        return corrector
    warning = copy(corrector)
    warning._severe, warning.warnings = tuple(severe), (*severe, *corrector.warnings)
    return warning


def problem_of(corrector: Corrector) -> Problem:
    """Return what a corrector was designed to do."""
    return corrector._problem


def mix_down(pairs: Samples, mean_offset: float, frequency: float, start: int) -> Complexes:
    """Turn alternating samples and their Hilbert transforms, from sample `start` on, into complex baseband.

    z[n] = (x[n] + j·x̂[n]) · exp(−2πj·frequency·n), with the mean offset taken off first.
    """
    analytic = (pairs.astype(float) - mean_offset).view(complex)
    return np.asarray(
        analytic * np.exp(-2j * np.pi * (frequency * np.arange(start, start + len(analytic)) % 1))
    )
