from datetime import date

import pandas as pd
import pytest

from sumcast_harness.simulation import simulate
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide


@pytest.mark.parametrize(
    ("first_day", "step", "rows"),
    [
        (date(2024, 3, 9), "1h", [24, 23, 24]),
        (date(2024, 10, 5), "1h", [24, 25, 24]),
        (date(2024, 10, 5), "5min", [288, 300, 288]),
    ],
)
def test_delivery_days_follow_the_local_clock(tmp_path, first_day, step, rows):
    made_up = MadeUp(equal_plants(3), first_day=first_day, step=step)
    backtest = made_up.run(tmp_path, timezone="Europe/Berlin", day_ahead={"gate": "12h"})
    days = wide(backtest).reset_index().groupby("issued").time
    assert days.size().tolist() == rows
    assert set(days.size().index.tz_convert("Europe/Berlin").hour) == {12}
    assert set(pd.DatetimeIndex(days.min()).tz_convert("Europe/Berlin").hour) == {0}
    assert_adds_up(backtest)


def test_a_daily_resolution_has_one_row_for_each_local_day(tmp_path):
    made_up = MadeUp(equal_plants(3), first_day=date(2024, 3, 9))
    settings = {"resolution": "1d", "timezone": "Europe/Berlin", "intraday": {"horizons": 2}}
    backtest = made_up.run(tmp_path, **settings)
    base = wide(backtest, "base_mw").droplevel("issued").tz_convert("Europe/Berlin")
    assert base.index.strftime("%d %H").tolist() == ["30 00", "31 00", "01 00"]
    daily = made_up.forecast["p0"].tz_convert("Europe/Berlin").resample("D").mean()
    assert base["p0"].tolist() == pytest.approx(daily[base.index].tolist())
    assert_adds_up(backtest)


def test_without_dates_the_last_third_of_the_data_is_tested(tmp_path):
    made_up = MadeUp(equal_plants(3), history=5, days=2)
    path = made_up.write(tmp_path)
    lines = path.read_text().splitlines()
    path.write_text("\n".join(line for line in lines if not line.startswith(("start", "end"))))
    times = wide(simulate(path, tmp_path / "out", "inline")).index.get_level_values("time")
    assert list(times) == list(made_up.times[-72:])
