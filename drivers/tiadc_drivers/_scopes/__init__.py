"""Scopes: the shared procedure in `_scope`, and a file for each maker."""

from tiadc_drivers._scopes._keysight import Infiniium, InfiniiVision
from tiadc_drivers._scopes._lecroy import LeCroy
from tiadc_drivers._scopes._rigol import Rigol
from tiadc_drivers._scopes._rohde import Rtb, Rto
from tiadc_drivers._scopes._scope import Scope as Scope, Waveform as Waveform
from tiadc_drivers._scopes._siglent import Siglent
from tiadc_drivers._scopes._tektronix import Tektronix, Tektronix70000

SCOPES: list[type[Scope]] = [
    InfiniiVision,
    Infiniium,
    Tektronix,
    Tektronix70000,
    Rigol,
    Siglent,
    LeCroy,
    Rto,
    Rtb,
]
