"""Checks on the arguments that users give."""

from numbers import Integral

from tiadc._core._diagnostics import Option
from tiadc._core._errors import TiadcError


def require_whole(value: object, name: str | Option, lowest: int, highest: int) -> int:
    """Return a whole number in a range, or refuse the argument called `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise TiadcError(
            name, f" is {value!r}. Give a whole number from {lowest} to {highest}.", code="invalid_option"
        )
    return int(value)
