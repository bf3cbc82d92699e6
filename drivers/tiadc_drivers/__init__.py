"""Instruments behind the protocols of `tiadc.bench`."""
