"""report.html: one page, which works offline.

`page` fills the Jinja templates in `templates/`. `charts` draws the fixed charts with Matplotlib,
as inline SVG. The chart of forecasts is drawn in the browser instead, from the numbers that
`page.traces` puts in the page. The audit's page borrows the style sheet and the look of the charts.
"""

from sumcast_harness.results.report.page import render_report

__all__ = ["render_report"]
