"""Tables in text: their encoding, layout and header, and the numbers or words of bits in them."""

from tiadc.formats._text._analysers import ILA_MEMBER
from tiadc.formats._text._lines import find_encoding
from tiadc.formats._text._probes import NARROWEST_SAMPLE, Probe, probe_channels
from tiadc.formats._text._reader import read_columns, read_ila_archive, read_lines, read_text

__all__ = [
    "ILA_MEMBER",
    "NARROWEST_SAMPLE",
    "Probe",
    "find_encoding",
    "probe_channels",
    "read_columns",
    "read_ila_archive",
    "read_lines",
    "read_text",
]
