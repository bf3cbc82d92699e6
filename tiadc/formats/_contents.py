"""What every reader returns: the channels of a file, whose samples are loaded only once chosen."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from tiadc._capture import Capture
from tiadc._errors import TiadcError
from tiadc.formats._options import ReadOptions


@dataclass(frozen=True)
class Channel:
    """One signal of a file.

    Attributes:
        name: As the file calls it.
        count: The samples in all its segments together, as the file claims them.
        load: Returns one capture for each segment.
        incidental: A trigger, a constant or the like: taken only when asked for, or when there is no other.
        word_bits: The width of a logic analyser's probe.
    """

    name: str
    count: int
    load: Callable[[], Sequence[Capture]]
    incidental: bool = False
    word_bits: int | None = None


@dataclass(frozen=True)
class Contents:
    """The channels of one file, and what holds for all of them."""

    format: str
    channels: Sequence[Channel]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()


def require_within_cap(count: int, options: ReadOptions) -> None:
    """Refuse more samples than the caller allows. Call it before allocating them."""
    if options.max_samples is not None and count > options.max_samples:
        raise TiadcError(
            f"The file holds more than the limit of {options.max_samples} samples. "
            "Save a shorter record, or raise the limit."
        )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into our error."""
    try:
        yield
    except (TiadcError, PermissionError):
        raise
    except Exception as error:
        detail = (str(error).splitlines() or [type(error).__name__])[0][:160]
        raise TiadcError(
            f"This {kind} file is damaged, truncated or of a kind that cannot be read ({detail}). "
            "Save or copy it again, or export it as CSV."
        ) from error
