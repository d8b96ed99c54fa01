"""Ten PV plants at 15 minutes, both products, 60 days after nine months of history."""

from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.usage import simulate
from benchmarks.verdict import report
from sumcast_harness.synthetic import write_federation

if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        size = {"wind": 0, "pv": 10, "history_days": 274, "days": 60, "resolution": "15min"}
        path = write_federation(Path(scratch), **size)
        runs = [simulate(path) for _ in range(3)]
    report("the backtest, median of three", median(run.seconds for run in runs), "s", at_most=90)
    report("  CPU", median(run.cpu_seconds for run in runs), "s")
