"""Each federation's errors, time and traffic, beside the targets of its unchanged backtest."""

from pathlib import Path

import pandas as pd

from benchmarks.verdict import report

# Seconds, then nRMSE targets in % of capacity.
TARGETS = {
    "wind/day-ahead": {"seconds": 300, "plants": 14.8, "total": 6.85, "rounds": 12, "gain": 1.5},
    "wind/regions": {"seconds": 300, "scenarios": 100},
    "wind/lags-only": {"seconds": 300, "1": 9.9, "6": 22.6, "gain": 4},
    "wind/intraday": {"seconds": 300, "1": 9.05, "6": 14.65, "gain": 1.2, "sent": 30},
    "solar/day-ahead": {"seconds": 300, "plants": 7.5, "total": 5.85, "pinball": 1.16, "gain": 0},
    "solar/intraday": {"seconds": 300},
}
TARGETS = {name: own | {"least held": 76, "most held": 84} for name, own in TARGETS.items()}
GUARDED_TARGETS = {
    "wind/day-ahead": {"plants": 15.1, "total": 6.95, "best": 14.73, "least best gain": -0.5},
    "wind/lags-only": {"1": 9.95, "6": 22.7, "gain": 4, "best gain": 4},
}


def report_targets(
    folder: Path, seconds: float, summary: dict, plants: pd.DataFrame, targets: dict
) -> None:
    """Print a run's figures. `plants` holds the plants' rows of scores.csv."""
    target = targets.get
    report("  run time", seconds, "s", at_most=target("seconds"))
    report("  median rounds", summary["admm_rounds"], "", at_most=target("rounds"))
    report("  sent by a plant", summary["bytes_per_plant"] / 1e6, "MB", at_most=target("sent"))
    most = summary["traffic"]["most_bytes_per_plant"] / 1e6
    report("  sent by the busiest plant", most, "MB", at_most=target("sent"))
    columns = ["product", "node", "actual_mw", "q10_mw", "q90_mw"]
    rows = pd.read_csv(folder / "forecasts.csv", usecols=columns)
    for product, table in plants.groupby("product"):
        means = table.groupby("horizon").mean(numeric_only=True)
        if product == "day-ahead":
            _day_ahead(
                means.loc["all"],
                summary["products"][product]["total"],
                target,
                len(summary["products"]) == 1,
            )
        else:
            _intraday(means.drop("all"), target)
        overall = table[table.horizon == "all"]
        report("  gain of the median plant", overall.skill_base.median(), "%")
        report("  gain of the plant that gains most", overall.skill_base.max(), "%")
        _best(overall, target)
        if "crps" in overall and overall.crps.notna().any():
            _scenarios(folder, product)
        held = _band_held(rows[(rows["product"] == product) & rows.node.isin(table.node)])
        case = f"  {product} 10-90% band held, plants"
        report(case, held, "%", at_least=target("least held"), at_most=target("most held"))


def _day_ahead(mean: pd.Series, total: dict, target, alone: bool) -> None:
    case = f"  day-ahead nRMSE, plants (alone {mean.base_nrmse:.2f})"
    report(case, mean.nrmse, "%", at_most=target("plants"))
    total = pd.Series(total, dtype=float)
    case = f"  day-ahead nRMSE, total (its own model {total.base_nrmse:.2f})"
    report(case, total.nrmse, "%", at_most=target("total"))
    report("  day-ahead pinball", mean.pinball, "%", at_most=target("pinball"))
    gain = 100 * (1 - mean.nrmse / mean.base_nrmse)
    report("  gain of the mean plant", gain, "%", at_least=target("gain") if alone else None)


def _best(plants: pd.DataFrame, target) -> None:
    error = plants.best_nrmse.mean()
    report("  best_mw, nRMSE of the mean plant", error, "%", at_most=target("best"))
    gain = 100 * (1 - error / plants.base_nrmse.mean())
    report("  best_mw, gain of the mean plant", gain, "%", at_least=target("best gain"))
    least = plants.best_skill_base.min()
    report("  best_mw, gain of the worst plant", least, "%", at_least=target("least best gain"))


def _scenarios(folder: Path, product: str) -> None:
    scores = pd.read_csv(folder / "scores.csv").query("product == @product").dropna(subset="crps")
    plants = scores[scores.sum_n.isna()]
    total = scores.set_index("node").loc["total"]
    held = plants.energy_coverage
    for case, value in (
        ("the total", total.energy_coverage),
        ("the lowest plant", held.min()),
        ("the highest plant", held.max()),
    ):
        report(f"  80% band for an issue's energy, {case}", value, "%", at_least=72, at_most=88)
    report("  CRPS, mean plant", plants.crps.mean(), "%")
    report("  CRPS, total", total.crps, "%")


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
