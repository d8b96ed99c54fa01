"""What a backtest leaves behind: its result files and its closing table.

A simulation hands over a `BacktestResult`, with one row for each node, issue and interval.
`write_results` passes it through these modules:

    panel      Each product's rows as arrays, beside the actuals and the reference forecasts.
    scoring    The scores by product, node and horizon, for scores.csv.
    scenarios  scenarios.parquet and its scores, if the federation draws any.
    summary    The headline figures, for summary.json, and a digest of the notes.
    report     report.html.

`terminal` prints the same scores. The gain from joining is always measured against *alone*. For a
plant that is its base forecast, and for a group it is the plain sum of its plants' base forecasts.
"""

from sumcast_harness.results.backtest import BacktestResult, RunSummary
from sumcast_harness.results.files import write_results
from sumcast_harness.results.terminal import print_scores

__all__ = ["BacktestResult", "RunSummary", "print_scores", "write_results"]
