"""Calibration of time-interleaved ADCs.

With K branches, sample n comes from branch k = (n + first_branch) mod K and reads

    y[n] = gains[k] · x((n + skews[k])·T) + offsets[k]

The public interface is what a package's ``__all__`` lists. Modules that start with an underscore are private.
"""

from typing import TYPE_CHECKING

from tiadc._errors import BenchError, TiadcError, TiadcWarning
from tiadc._lazy import lazy_attributes

if TYPE_CHECKING:
    from tiadc._capture import Capture

__version__ = "0.1.0"
__all__ = ["BenchError", "Capture", "TiadcError", "TiadcWarning"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "._capture": ["Capture"],
            ".formats": ["read"],
        },
    )
