"""What circuit and logic simulators write: SPICE results and value change dumps."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
