"""Which branches work, and what is known of each."""

from collections.abc import Iterable

import numpy as np

from tiadc._capture import require_whole
from tiadc._errors import TiadcError
from tiadc._types import Mask

ERRORS = ("offset_errors", "gain_errors", "skew_errors")
PER_BRANCH = ("offsets", "gains", "skews", *ERRORS)


def live_branches(branches: int, *lists_of_dead: Iterable[int] | None) -> Mask:
    """Mark the branches that no list names."""
    live = np.ones(branches, dtype=bool)
    for dead in lists_of_dead:
        if not isinstance(dead, Iterable | None):
            raise TiadcError(f"dead_branches is {dead!r}. Give a list, such as [5].")
        for branch in () if dead is None else dead:
            live[require_whole(branch, "A dead branch", 0, branches - 1)] = False
    if not live.any():
        raise TiadcError("Every branch is marked dead. Leave at least one.")
    return live
