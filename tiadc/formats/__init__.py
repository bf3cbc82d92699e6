"""Capture files in and out."""

from typing import TYPE_CHECKING

from tiadc._lazy import lazy_attributes
from tiadc.formats._options import ReadOptions

if TYPE_CHECKING:
    from tiadc.formats._read import read, read_all
    from tiadc.formats._write import write

__all__ = ["ReadOptions", "read", "read_all", "write"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_attributes(__name__, {"._read": ["read", "read_all"], "._write": ["write"]})
