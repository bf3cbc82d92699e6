"""Calibration of time-interleaved ADCs.

With K branches, sample n comes from branch k = (n + first_branch) mod K and reads

    y[n] = gains[k] · x((n + skews[k])·T) + offsets[k]

The public interface is what a package's ``__all__`` lists. Modules that start with an underscore are private.
"""

import lazy_loader

__all__ = [
    "Alignment",
    "Analysis",
    "Assessment",
    "BenchError",
    "BranchLinearity",
    "Calibration",
    "Capture",
    "Corrector",
    "Diagnostic",
    "Drift",
    "Linearity",
    "Spur",
    "TiadcError",
    "TiadcWarning",
    "Tracker",
    "analyze",
    "assess",
    "calibrate",
    "linearity",
    "noise_gain",
    "read",
    "read_all",
    "write",
]
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
