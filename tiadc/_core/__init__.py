"""What every layer shares: errors and diagnostics, units, bands, aliasing arithmetic, limits and `Capture`."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
