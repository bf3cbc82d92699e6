"""Each job's options and their limits, declared once. It needs no NumPy, so `tiadc --help` stays quick."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
