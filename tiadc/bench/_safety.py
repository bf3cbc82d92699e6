"""Leaving the bench safe, however a run ends."""

from collections.abc import Callable

from tiadc.bench._protocols import Source

_ATTEMPTS = 3


def insist(action: Callable[[], None], failure: str) -> list[str]:
    """Carry out `action`, even through more presses of Ctrl-C. Return an alarm if it could not be done."""
    reason = "it was interrupted"
    for _ in range(_ATTEMPTS):
        try:
            action()
        except KeyboardInterrupt:
            continue
        except Exception as error:  # Whatever went wrong here, the other clean-ups must still run.
            reason = str(error)
            break
        return []
    return [f"{failure} Cause: {reason}"]


def turn_off(source: Source | None) -> list[str]:
    """Turn the RF output off, or return an alarm."""
    if source is None:
        return []
    return insist(source.off, f"THE RF OUTPUT MAY STILL BE ON. Turn {source.identity} off by hand.")
