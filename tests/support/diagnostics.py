"""Assertions on codes, which stay the same when a message is reworded."""

from contextlib import contextmanager

import pytest

from tiadc import TiadcError


@contextmanager
def raises(code, kind=TiadcError):
    """Expect an error with this code. Afterwards, the error is the `.value` of what this yields."""
    with pytest.raises(kind) as caught:
        yield caught
    assert caught.value.code == code, str(caught.value)


def codes(result):
    """Return the codes of a result's warnings and notes. It may be an object or its JSON."""
    if isinstance(result, dict):
        return [each["code"] for each in result["diagnostics"]]
    return [each.code for each in result.diagnostics]
