"""How samples reach the filters: whole, or as the overlapping windows of a stream, and then by branch."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import (
    Floats,
    Integers,
    Samples,
    TiadcError,
    finite_samples,
    require_first_branch,
)


class Window(NamedTuple):
    """Samples from number `start` on: enough for outputs `first` to `last`. `final` means the record ends here."""

    samples: Samples
    start: int
    first: int
    last: int
    final: bool

    @classmethod
    def whole(cls, samples: ArrayLike) -> "Window":
        """Return a whole record as one window."""
        values = finite_samples(samples)
        return cls(values, 0, 0, len(values), final=True)


class BranchSamples:
    """A window's samples, each tied to the branch that took it.

    The filters at a record's ends and the DFT method read their samples from here. The kernel does not, since
    it removes the offsets faster through its bias.
    """

    def __init__(self, window: Window, offsets: Floats, first_branch: int) -> None:
        self.first_branch = require_first_branch(first_branch, len(offsets))
        self.values, self._start, self._offsets = window.samples, window.start, offsets

    def centred(self, numbers: Integers) -> Floats:
        """Return the samples with these numbers in the record, each less its branch's offset."""
        offsets = self._offsets[(numbers + self.first_branch) % len(self._offsets)]
        return np.asarray(self.values[numbers - self._start] - offsets, dtype=float)


def _checked(chunk: ArrayLike, start: int) -> Samples:
    if type(chunk) is np.ndarray and chunk.ndim == 1 and chunk.dtype.kind in "iu":
        return chunk  # Codes need no check, and its time shows in a stream of small chunks.
    if np.ndim(chunk) == 0:
        raise TiadcError(
            "A stream is a sequence of arrays. Use apply() for one array.", code="invalid_samples"
        )
    return finite_samples(chunk, start)


def windows(chunks: Iterable[ArrayLike], reach: int, block: int | None = None) -> Iterator[Window]:
    """Yield windows that reach `reach` samples past their outputs, which come `block` at a time if given."""
    held: list[Samples] = []
    start = done = received = 0
    for chunk in chunks:
        samples = _checked(chunk, received)
        if not len(samples):
            continue
        received += len(samples)
        if received - reach - done < (block or 1):
            held.append(samples.copy())  # The caller may fill the same buffer again.
            continue
        joined = np.concatenate([*held, samples])
        while received - reach - done >= (block or 1):
            last = done + block if block else received - reach
            yield Window(joined, start, done, last, False)
            keep = max(last - reach, 0)
            joined, start, done = joined[keep - start :], keep, last
        held = [joined]
    if received > done:
        yield Window(np.concatenate(held), start, done, received, final=True)
