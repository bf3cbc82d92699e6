"""Plots, and a report in one HTML file."""

from typing import TYPE_CHECKING

from tiadc._lazy import lazy_attributes

if TYPE_CHECKING:
    from tiadc.report._html import render_report, write_report
    from tiadc.report._plots import plot_spectrum

__all__ = ["plot_spectrum", "render_report", "write_report"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_attributes(
        __name__, {"._html": ["render_report", "write_report"], "._plots": ["plot_spectrum"]}
    )
