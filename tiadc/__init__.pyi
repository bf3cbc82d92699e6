from ._calibration import (
    Assessment as Assessment,
    Calibration as Calibration,
    Tracker as Tracker,
    analyze as analyze,
    assess as assess,
    calibrate as calibrate,
)
from ._core import (
    BenchError as BenchError,
    Capture as Capture,
    Diagnostic as Diagnostic,
    TiadcError as TiadcError,
    TiadcWarning as TiadcWarning,
    __version__ as __version__,
)
from ._monitoring import Alignment as Alignment, Drift as Drift
from ._sampling import noise_gain as noise_gain
from .analysis import (
    Analysis as Analysis,
    BranchLinearity as BranchLinearity,
    Linearity as Linearity,
    Spur as Spur,
    linearity as linearity,
)
from .formats import read as read, read_all as read_all, write as write
from .reconstruction import Corrector as Corrector
