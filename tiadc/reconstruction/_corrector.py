"""The polyphase FIR corrector: designed once, applied often."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import (
    Complexes,
    Floats,
    Samples,
    TiadcError,
    as_samples,
    decibels,
    require_finite,
    require_whole,
)
from tiadc.reconstruction._design import LONGEST, Equations, Problem, choose_length
from tiadc.reconstruction._edges import EdgeFilters
from tiadc.reconstruction._kernel import BlockFilter
from tiadc.reconstruction._streaming import Window, windows

_POOR = 1e-3  # An in-band error above -60 dBc is worth a warning.


class Corrector:
    """A filterbank that turns a converter's samples into uniform ones. Get one from `Calibration.corrector`.

    With K branches, L taps and c = (L − 1)/2, and for a record that starts on branch 0:

        out[n] = Σⱼ taps[n mod K, j] · (y − offsets)[n + c − j] + mean offset

    8- and 16-bit codes and float32 are corrected in float32; everything else in float64.

    Attributes:
        offsets: What is taken from each branch before filtering.
        mean_offset: What is added back afterwards.
        noise_gain: Output noise power over input noise power, for white noise.
        worst_error_dbc: The filter's own largest error for a tone in the band. No spur it leaves is higher.
        warnings: Reasons to doubt this design.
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
    ) -> None:
        if length is None:
            length = choose_length(problem, target)
        elif require_whole(length, "taps", 1, LONGEST) % 2 == 0:
            raise TiadcError(
                f"taps is {length}, but the filter needs a centre. Give an odd number, such as {length + 1}."
            )
        self._problem, self._rate = problem, sample_rate or 1.0
        self._phases = np.arange(len(offsets))
        self._taps, errors = Equations(problem, length).design(self._phases, target)
        error = float(errors.max())
        self._taps.flags.writeable = False
        self.offsets = offsets
        self.mean_offset = mean_offset
        self.noise_gain = float(np.mean(np.sum(self._taps**2, axis=2)))
        self.worst_error_dbc = decibels(error**2)
        self.warnings: tuple[str, ...] = ()
        if error > _POOR:
            self.warnings = (
                f"With {length} taps, the filter's own error reaches {self.worst_error_dbc:.0f} dBc in the band. "
                "Use more taps or a narrower band.",
            )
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
        """Return the worst image that the filter itself leaves of a tone at each frequency."""
        tones = np.atleast_1d(np.asarray(frequencies, dtype=float)) / self._rate
        errors = Equations(self._problem, self._taps.shape[2], tones).errors(self._taps, self._phases)
        advance = np.exp(2j * np.pi * np.outer([delay for delay, _ in self._problem.outputs], tones))
        spurs = abs(np.fft.fft((errors / advance).reshape(-1, len(tones)), axis=0, norm="forward"))[1:]
        return np.asarray(20 * np.log10(spurs.max(axis=0, initial=1e-20)))

    def apply(self, samples: ArrayLike, first_branch: int = 0) -> Samples:
        """Correct a whole record, given the branch that took its first sample."""
        values = as_samples(samples)
        require_finite(values)
        return self._render(Window(values, 0, 0, len(values), final=True), first_branch)

    def stream(self, chunks: Iterable[ArrayLike], first_branch: int = 0) -> Iterator[Samples]:
        """Correct a record that comes in chunks of any size. Joined, the outputs equal `apply`'s exactly."""
        for window in windows(chunks, self.latency):
            yield self._render(window, first_branch)

    def _render(self, window: Window, first_branch: int) -> Samples:
        first_branch = require_whole(first_branch, "first_branch", 0, len(self.offsets) - 1)
        result = self._filter(window.samples.dtype, first_branch).run(
            window.samples, window.start, window.first, window.last
        )
        by_sample = result.reshape(-1, len(self._problem.outputs))
        end = window.last if window.final else window.last + self.latency
        head = range(window.first, min(self.latency, window.last))
        for index in chain(head, range(max(end - self.latency, head.stop, window.first), window.last)):
            rooms = min(index, self.latency), min(end - 1 - index, self.latency)
            taps, ahead = self._edges.taps((index + first_branch) % len(self.offsets), *rooms)
            near = index + ahead - np.arange(taps.shape[1])
            centred = (
                window.samples[near - window.start] - self.offsets[(near + first_branch) % len(self.offsets)]
            )
            by_sample[index - window.first] = taps @ centred + self.mean_offset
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


def problem_of(corrector: Corrector) -> Problem:
    """Return what a corrector was designed to do."""
    return corrector._problem


def mix_down(pairs: Samples, mean_offset: float, frequency: float, start: int) -> Complexes:
    """Turn alternating samples and their Hilbert transforms, from sample `start` on, into complex baseband."""
    analytic = (pairs.astype(float) - mean_offset).view(complex)
    return np.asarray(
        analytic * np.exp(-2j * np.pi * (frequency * np.arange(start, start + len(analytic)) % 1))
    )
