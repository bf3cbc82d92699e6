"""Instruments behind the protocols of `tiadc.bench`.

To add a driver, subclass Scope or Generator, and register it under the entry point group `tiadc.drivers`.
"""

from tiadc_drivers._connect import connect
from tiadc_drivers._generators import Generator
from tiadc_drivers._scopes._scope import Scope, Waveform
from tiadc_drivers._session import Session

__all__ = ["Generator", "Scope", "Session", "Waveform", "connect"]
