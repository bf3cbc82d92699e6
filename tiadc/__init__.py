"""Calibration of time-interleaved ADCs.

With K branches, sample n comes from branch k = (n + first_branch) mod K and reads

    y[n] = gains[k] · x((n + skews[k])·T) + offsets[k]

The public interface is what a package's ``__all__`` lists. Modules that start with an underscore are private.
"""

from typing import TYPE_CHECKING

from tiadc._errors import BenchError, TiadcError, TiadcWarning
from tiadc._lazy import lazy_attributes

if TYPE_CHECKING:
    from tiadc._calibration import Calibration
    from tiadc._capture import Capture
    from tiadc.analysis._assessment import Assessment, assess
    from tiadc.analysis._metrics import Analysis, Spur, analyze
    from tiadc.analysis._noise_gain import noise_gain
    from tiadc.estimation._alignment import Alignment
    from tiadc.estimation._calibrate import calibrate
    from tiadc.estimation._drift import Drift
    from tiadc.estimation._tracking import Tracker
    from tiadc.formats import read, read_all, write
    from tiadc.reconstruction._corrector import Corrector

__version__ = "0.1.0"
__all__ = [
    "Alignment",
    "Analysis",
    "Assessment",
    "BenchError",
    "Calibration",
    "Capture",
    "Corrector",
    "Drift",
    "Spur",
    "TiadcError",
    "TiadcWarning",
    "Tracker",
    "analyze",
    "assess",
    "calibrate",
    "noise_gain",
    "read",
    "read_all",
    "write",
]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "._calibration": ["Calibration"],
            "._capture": ["Capture"],
            ".analysis._assessment": ["Assessment", "assess"],
            ".analysis._metrics": ["Analysis", "Spur", "analyze"],
            ".analysis._noise_gain": ["noise_gain"],
            ".estimation._alignment": ["Alignment"],
            ".estimation._calibrate": ["calibrate"],
            ".estimation._drift": ["Drift"],
            ".estimation._tracking": ["Tracker"],
            ".formats": ["read", "read_all", "write"],
            ".reconstruction._corrector": ["Corrector"],
        },
    )
