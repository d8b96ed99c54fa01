"""Nothing issued at a time may use anything known after it."""

import shutil

import numpy as np
import pandas as pd

from sumcast_harness.simulation import simulate
from sumcast_harness.synthetic import write_federation
from tests.support.federations import MadeUp, equal_plants, wide


def in_order(backtest):
    return backtest.forecasts.sort_values(["product", "issued", "time", "node"], ignore_index=True)


def test_changing_power_after_a_moment_changes_nothing_issued_before_it(tmp_path):
    path = write_federation(tmp_path / "a", wind=4, pv=3, history_days=32, days=4)
    path.write_text(path.read_text().replace('refit = "30d"', 'refit = "2d"'))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    first = in_order(simulate(path, tmp_path / "out-a", "inline"))

    moment = int(first.issued.min()) + 65 * 3600  # In the middle of a batch.
    rng = np.random.default_rng(0)
    for file in (tmp_path / "b").glob("*/power.csv"):
        table = pd.read_csv(file)
        later = pd.to_datetime(table.time, utc=True) >= pd.Timestamp(moment, unit="s", tz="UTC")
        stuck, scrambled = table.power_mw.max() / 2, table.power_mw * rng.random(len(table))
        table.loc[later, "power_mw"] = stuck if file.parent.name.endswith("1") else scrambled
        table[~later | (rng.random(len(table)) > 0.2)].to_csv(file, index=False)
    second = in_order(simulate(tmp_path / "b" / path.name, tmp_path / "out-b", "inline"))

    before = first.issued <= moment
    assert set(first["product"][before]) == {"day-ahead", "intraday"}
    pd.testing.assert_frame_equal(first[before], second[before], rtol=0, atol=1e-11)
    next_issue = (first.issued == moment + 3600) & (first["product"] == "intraday")
    assert np.abs(first.forecast_mw - second.forecast_mw)[next_issue].max() > 0.01


def test_only_the_newest_run_known_at_the_gate_counts(tmp_path):
    made_up = MadeUp(equal_plants(3))
    path = made_up.write(tmp_path, day_ahead={"gate": "12h"})
    day = made_up.times.floor("D")
    runs = [
        pd.DataFrame({"issued": day - pd.Timedelta(lead), "time": made_up.times, "power_mw": value})
        for lead, value in (("30h", 1.0), ("12h", 2.0), ("11h", 3.0))
    ]
    pd.concat(runs).to_csv(tmp_path / "forecast-0.csv", index=False)
    assert (wide(simulate(path, tmp_path / "out", "inline"), "base_mw")["p0"] == 2).all()
