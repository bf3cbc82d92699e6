"""The captures of one calibration: that they belong together, and how messages name them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from tiadc._core import Capture, Diagnostic, TiadcError, as_capture, require_same_rate
from tiadc.formats import at_rate, sign_warnings

Source = Capture | ArrayLike

# A signal that wraps does so in every cycle, so the start shows it. Fewer samples are no evidence.
_FEWEST_FOR_SIGN, _MOST_FOR_SIGN = 64, 4096


def as_captures(sources: Source | Sequence[Source], sample_rate: float | str | None) -> list[Capture]:
    """Return one capture or several as a list, if they share a rate and a unit."""
    if isinstance(sources, list | tuple) and not sources:
        raise TiadcError(
            "There are no samples to calibrate on. Pass at least one capture.", code="too_few_samples"
        )
    several = isinstance(sources, list | tuple) and isinstance(
        sources[0], Capture | np.ndarray | list | tuple
    )
    captures = [
        at_rate(as_capture(each), sample_rate)
        for each in cast(Sequence[Source], sources if several else [sources])
    ]
    rates = [capture.sample_rate for capture in captures if capture.sample_rate]
    for rate in rates:
        require_same_rate(
            rates[0], rate, "The captures are at different rates, {} and {}. Calibrate each rate by itself."
        )
    if {"V", "code"} <= {capture.unit for capture in captures}:
        raise TiadcError(
            "Some captures are in volts and some in codes. Save them all the same way.", code="unit_differs"
        )
    return captures


def label(captures: Sequence[Capture], index: int) -> str:
    """Return the words that open a message about one of several captures."""
    if len(captures) == 1:
        return ""
    name = captures[index].name
    unique = name and [capture.name for capture in captures].count(name) == 1
    return f"{name}: " if unique else f"Capture {index + 1}: "


@contextmanager
def naming(captures: Sequence[Capture], index: int) -> Iterator[None]:
    """Say which of several captures an error is about."""
    try:
        yield
    except TiadcError as error:
        error.about(label(captures, index))
        raise


def reading_diagnostics(captures: Sequence[Capture]) -> list[Diagnostic]:
    """Return the captures' own diagnostics, each with its label."""
    return [
        each.prefixed(label(captures, index))
        for index, capture in enumerate(captures)
        for each in (*capture.diagnostics, *_sign_warnings(capture))
    ]


def _sign_warnings(capture: Capture) -> list[Diagnostic]:
    """Give an array the check on its sign bit that a file gets when it is read."""
    head = capture.samples[:_MOST_FOR_SIGN]
    settled = "format" in capture.metadata or capture.full_scale or head.dtype.kind == "f"
    return [] if settled or len(head) < _FEWEST_FOR_SIGN else sign_warnings(head)
