"""report.html: one page, which works offline."""

from sumcast_harness.results.report.page import render_report

__all__ = ["render_report"]
