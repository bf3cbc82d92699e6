from ._spice import read_spice_listing as read_spice_listing, read_spice_raw as read_spice_raw
from ._vcd import read_vcd as read_vcd
