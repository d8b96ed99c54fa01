"""What a backtest leaves behind: its four files and its closing table."""

from sumcast_harness.results.backtest import BacktestResult, RunSummary
from sumcast_harness.results.files import write_results
from sumcast_harness.results.terminal import print_scores

__all__ = ["BacktestResult", "RunSummary", "print_scores", "write_results"]
