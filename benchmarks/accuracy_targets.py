"""Each federation's errors, time and traffic, beside the targets of its unchanged backtest."""

from pathlib import Path

import pandas as pd

from benchmarks.verdict import report

# Seconds, then nRMSE targets in % of capacity.
TARGETS = {
    "wind/day-ahead": {"seconds": 120, "plants": 15.7, "total": 7.15, "rounds": 12},
    "wind/regions": {},
    "wind/lags-only": {"seconds": 300, "1": 9.9, "6": 22.6, "gain": 4},
    "wind/intraday": {"seconds": 300, "1": 9.25, "6": 15.2, "gain": 1.2},
    "solar/day-ahead": {"plants": 7.9, "total": 6.15, "pinball": 1.35},
    "solar/intraday": {"seconds": 300},
}
TARGETS = {name: own | {"least held": 76, "most held": 84} for name, own in TARGETS.items()}


def report_targets(
    folder: Path, seconds: float, summary: dict, plants: pd.DataFrame, targets: dict
) -> None:
    """Print a run's figures. `plants` holds the plants' rows of scores.csv."""
    target = targets.get
    report("  run time", seconds, "s", at_most=target("seconds"))
    report("  median rounds", summary["admm_rounds"], "", at_most=target("rounds"))
    report("  sent by a plant", summary["bytes_per_plant"] / 1e6, "MB")
    columns = ["product", "node", "actual_mw", "q10_mw", "q90_mw"]
    rows = pd.read_csv(folder / "forecasts.csv", usecols=columns)
    for product, table in plants.groupby("product"):
        means = table.groupby("horizon").mean(numeric_only=True)
        if product == "day-ahead":
            _day_ahead(means.loc["all"], summary["products"][product]["total"], target)
        else:
            _intraday(means.drop("all"), target)
        held = _band_held(rows[(rows["product"] == product) & rows.node.isin(table.node)])
        case = f"  {product} 10-90% band held, plants"
        report(case, held, "%", at_least=target("least held"), at_most=target("most held"))


def _day_ahead(mean: pd.Series, total: dict, target) -> None:
    case = f"  day-ahead nRMSE, plants (alone {mean.base_nrmse:.2f})"
    report(case, mean.nrmse, "%", at_most=target("plants"))
    total = pd.Series(total, dtype=float)
    case = f"  day-ahead nRMSE, total (its own model {total.base_nrmse:.2f})"
    report(case, total.nrmse, "%", at_most=target("total"))
    report("  day-ahead pinball", mean.pinball, "%", at_most=target("pinball"))


def _intraday(means: pd.DataFrame, target) -> None:
    for horizon in ("1", "6"):
        case = f"  intraday nRMSE at step {horizon} (alone {means.base_nrmse[horizon]:.2f})"
        report(case, means.nrmse[horizon], "%", at_most=target(horizon))
    gain = 100 * (1 - means.nrmse / means.base_nrmse).mean()
    report("  gain over alone, mean of horizons", gain, "%", at_least=target("gain"))


def _band_held(rows: pd.DataFrame) -> float:
    """The share of outcomes within the 10-90% band. For PV, only while there is output."""
    rows = rows.dropna(subset="actual_mw")
    if rows.node.iloc[0].startswith("pv"):
        rows = rows[rows.actual_mw > 0]
    return 100 * rows.actual_mw.between(rows.q10_mw, rows.q90_mw).mean()
