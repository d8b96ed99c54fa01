"""What a backtest leaves behind: its four files and its closing table."""

from sumcast_harness.results.backtest import Backtest, Run
from sumcast_harness.results.files import write_results
from sumcast_harness.results.terminal import print_scores

__all__ = ["Backtest", "Run", "print_scores", "write_results"]
