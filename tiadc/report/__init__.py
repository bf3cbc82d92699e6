"""Plots, and a report in one HTML file."""

import lazy_loader

__all__ = ["plot_linearity", "plot_spectrum", "render_report", "write_report"]
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
