"""A LASSO-VAR of 66 plants, 2 lags and 6 horizons over gRPC, beside the same fit pooled.

The federated time is the whole first refit: each plant's own models, the sums of history, secure
moments, the choice of λ, consensus ADMM and the warm-up signals.
"""

import re
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.verdict import report
from sumcast.var import VAR
from sumcast_harness.simulation import simulate
from sumcast_harness.synthetic import write_federation

PLANTS, DAYS = 66, 273  # 6,552 rows


def main(folder: Path) -> None:
    path = write_federation(folder, wind=PLANTS, pv=0, history_days=DAYS, days=1)
    text = re.sub(r"(?ms)^weather = (\[.*?\]|\S+)\n", "", path.read_text())
    path.write_text(re.sub(r"(?m)^\[day_ahead\]\n(.+\n)*", "", text))
    backtest = simulate(path, folder / "out", workers=2)
    assert backtest.influence.shape == (PLANTS, PLANTS)
    report(
        "federated fit, moments and choice of λ included",
        backtest.seconds["fitting"],
        "s",
        at_most=60,
    )

    tree = backtest.federation.hierarchy
    power = np.column_stack([backtest.actuals[p].values[: DAYS * 24] for p in tree.plants])
    began = time.perf_counter()
    VAR(lags=2, horizons=6, penalty="lasso").fit(power / tree.capacity)
    report("the same fit pooled, with cross-validation", time.perf_counter() - began, "s")

    sent = backtest.ledger.pivot_table("bytes", "plant", "kind", "sum", fill_value=0) / 1e6
    report("sent by the median plant", sent.sum(axis=1).median(), "MB")
    report("  of which moments", sent["moments shares"].median(), "MB")
    report("  of which signals, mostly to warm up", sent["signal shares"].median(), "MB")
    report("sent by the busiest holder, as updates", sent["holder update"].max(), "MB")
    report("sent by the busiest member, as answers", sent["committee answer"].max(), "MB")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
