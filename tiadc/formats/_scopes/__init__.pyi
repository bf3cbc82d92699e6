from ._isf import read_isf as read_isf
from ._rigolwfm import (
    read_keysight as read_keysight,
    read_lecroy as read_lecroy,
    read_other as read_other,
    read_rohde_schwarz as read_rohde_schwarz,
    read_tektronix as read_tektronix,
)
