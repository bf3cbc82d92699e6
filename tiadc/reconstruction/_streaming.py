"""Turning chunks of any size into the overlapping windows that a filter needs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import Samples, TiadcError, as_samples, require_finite


@dataclass(frozen=True)
class Window:
    """Samples from number `start` on: enough for outputs `first` to `last`. `final` means the record ends here."""

    samples: Samples
    start: int
    first: int
    last: int
    final: bool


def windows(chunks: Iterable[ArrayLike], reach: int, block: int | None = None) -> Iterator[Window]:
    """Yield windows that reach `reach` samples past their outputs, which come `block` at a time if given."""
    held: list[Samples] = []
    start = done = received = 0
    for chunk in chunks:
        if np.ndim(chunk) == 0:
            raise TiadcError(
                "A stream is a sequence of arrays, not of single samples. Use apply() for one array."
            )
        samples = as_samples(chunk)
        require_finite(samples, received)
        if not len(samples):
            continue
        received += len(samples)
        if received - reach - done < (block or 1):
            held.append(samples.copy())  # The caller may fill the same buffer again.
            continue
        joined = np.concatenate([*held, samples])
        while received - reach - done >= (block or 1):
            last = done + block if block else received - reach
            yield Window(joined, start, done, last, final=False)
            keep = max(last - reach, 0)
            joined, start, done = joined[keep - start :], keep, last
        held = [joined.copy()]
    if received > done:
        yield Window(np.concatenate(held), start, done, received, final=True)
