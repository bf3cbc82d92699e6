"""Tables in text: their encoding, layout and header, and the numbers or words of bits in them."""

from tiadc.formats._text._lines import find_encoding
from tiadc.formats._text._reader import read_columns, read_lines, read_text

__all__ = ["find_encoding", "read_columns", "read_lines", "read_text"]
