"""Year-long backtests on GEFCom2014, run as a user runs them. Needs SUMCAST_DATA.

Name files to run only those: `python -m benchmarks.accuracy wind/day-ahead`.
"""

import json
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.verdict import report
from tests.support.deployment import sumcast

# Seconds, then nRMSE targets in % of capacity.
TARGETS = {
    "wind/day-ahead": {"seconds": 120, "plants": 15.7, "total": 7.15, "rounds": 12},
    "wind/regions": {},
    "wind/lags-only": {"seconds": 300, "1": 9.9, "6": 22.6, "gain": 4},
    "wind/intraday": {"seconds": 300, "1": 9.25, "6": 15.2, "gain": 1.2},
    "solar/day-ahead": {"plants": 7.9, "total": 6.15, "pinball": 1.35},
    "solar/intraday": {"seconds": 300},
}


def with_99_quantiles(path: Path, folder: Path) -> Path:
    for plant in filter(Path.is_dir, path.parent.iterdir()):
        (folder / plant.name).symlink_to(plant.resolve())
    levels = f"[day_ahead]\nquantiles = {[k / 100 for k in range(1, 100)]}"
    (folder / path.name).write_text(path.read_text().replace("[day_ahead]", levels))
    return folder / path.name


def band_held(rows: pd.DataFrame) -> float:
    """The share of outcomes within the 10-90% band. For PV, only while there is output."""
    rows = rows.dropna(subset="actual_mw")
    if rows.node.iloc[0].startswith("pv"):
        rows = rows[rows.actual_mw > 0]
    return 100 * rows.actual_mw.between(rows.q10_mw, rows.q90_mw).mean()


def measure(name: str, folder: Path) -> None:
    path, target = Path(os.environ["SUMCAST_DATA"], f"gefcom2014-{name}.toml"), TARGETS[name].get
    path = with_99_quantiles(path, folder) if target("pinball") else path
    began = time.perf_counter()
    sumcast("simulate", path, "--out", folder, timeout=3600)
    report(name, time.perf_counter() - began, "s", at_most=target("seconds"))
    summary = json.loads((folder / "summary.json").read_text())
    report("  median rounds", summary["admm_rounds"], "", at_most=target("rounds"))
    report("  sent by a plant", summary["bytes_per_plant"] / 1e6, "MB")
    scores = pd.read_csv(folder / "scores.csv", dtype={"horizon": str})
    rows = pd.read_csv(folder / "forecasts.csv")
    for product, table in scores.groupby("product"):
        is_plant = table.node.str.match("farm|pv")
        plants = table[is_plant].groupby("horizon").mean(numeric_only=True)
        total = table[table.node == "total"].set_index("horizon")
        if product == "day-ahead":
            for label, mean in (("plants", plants.loc["all"]), ("total", total.loc["all"])):
                case = f"  day-ahead nRMSE, {label} (alone {mean.base_nrmse:.2f})"
                report(case, mean.nrmse, "%", at_most=target(label))
            report("  day-ahead pinball", plants.pinball["all"], "%", at_most=target("pinball"))
        else:
            for horizon in ("1", "6"):
                case = f"  intraday nRMSE at {horizon} h (alone {plants.base_nrmse[horizon]:.2f})"
                report(case, plants.nrmse[horizon], "%", at_most=target(horizon))
            gain = 100 * (1 - plants.nrmse / plants.base_nrmse).drop("all").mean()
            report("  gain over alone, mean of horizons", gain, "%", at_least=target("gain"))
        own = rows[(rows["product"] == product) & rows.node.str.match("farm|pv")]
        report(
            f"  {product} 10-90% band held, plants", band_held(own), "%", at_least=76, at_most=84
        )
    for note in summary["notes"]:
        print(f"  note: {note}")


if __name__ == "__main__":
    if "SUMCAST_DATA" not in os.environ:
        print("skipped: set SUMCAST_DATA to the folder that holds gefcom2014-wind")
        sys.exit()
    for each in sys.argv[1:] or TARGETS:
        with TemporaryDirectory() as scratch:
            measure(each, Path(scratch))
