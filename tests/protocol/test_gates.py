"""Several gates a day, and several days an issue."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from sumcast.config.federation import load_federation
from sumcast.core.errors import InputError
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_harness.results import write_results
from sumcast_harness.simulation import simulate
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.fleets import wind_fleet
from tests.support.plants import HOUR, NOW, Plants, foreseen, rules, without

TWO_GATES = {"gate": ["6h", "14h"]}


@pytest.mark.parametrize(
    ("first_day", "rows"),
    [pytest.param(date(2024, 3, 20), 92, marks=pytest.mark.slow), (date(2024, 10, 16), 100)],
)
def test_quarter_hours_over_a_clock_change_use_each_gates_newest_run(tmp_path, first_day, rows):
    made_up = MadeUp(equal_plants(3), history=10, days=2, first_day=first_day, step="15min")
    day_ahead = TWO_GATES | {"days": 2, "scenarios": 4}
    path = made_up.write(tmp_path, day_ahead=day_ahead, timezone="Europe/Berlin")
    # A vendor's run every four hours, which says the hour at which it was issued.
    runs = pd.date_range(made_up.times[0], made_up.times[-1], freq="4h")
    ahead = pd.timedelta_range(0, periods=4 * 72, freq="15min")
    pd.concat(
        pd.DataFrame({"issued": run, "time": run + ahead, "power_mw": run.hour / 4}) for run in runs
    ).to_csv(tmp_path / "forecast-0.csv", index=False)
    backtest = simulate(path, tmp_path / "out", "inline")
    assert_adds_up(backtest)
    base = wide(backtest, "base_mw")["p0"].reset_index()
    local = base.issued.dt.tz_convert("Europe/Berlin")
    assert local.drop_duplicates().dt.strftime("%H:%M").tolist() == ["10:00", "18:00"] * 2
    assert base.groupby("issued").size().tolist() == [96 + rows] * 4
    np.testing.assert_array_equal(base.p0, base.issued.dt.hour // 4)
    scores = write_results(backtest, tmp_path / "out")
    assert set(scores.horizon) == {"all", *map(str, range(1, 97 + rows))}


def test_a_later_gate_knows_more_and_a_later_day_has_no_signal(tmp_path):
    fleet = wind_fleet(0, history=65, days=20, count=6)
    fleet.power["p0"] = (fleet.power["p0"] + 2 * np.sin(np.arange(len(fleet.times)) / 9)).clip(
        0, 10
    )
    day_ahead = {"gate": ["20h", "0h"], "days": 2, "method": "bottom-up"}
    fleet.products = ("day_ahead",)
    backtest = fleet.run(tmp_path, day_ahead=day_ahead)
    rows = backtest.forecasts.query("node == 'p0' and status == 'ok'")
    actual = backtest.actuals["p0"].at(rows.time.to_numpy() // HOUR)
    lead = (rows.time - rows.issued) // HOUR
    at_midnight = rows.time % (24 * HOUR) == 0
    error = ((rows.base_mw - actual)[at_midnight] ** 2).groupby(lead).mean() ** 0.5
    assert list(error.index) == [0, 20, 24, 44]
    assert error[0] < 0.8 * error[20]
    # What is left of a later day's change is its dither, which no two issues share.
    change = (rows.forecast_mw - rows.base_mw)[(rows.issued % (24 * HOUR) == 0) & (lead >= 24)]
    assert 0.02 < change.std() < 0.3
    assert abs(change.autocorr()) < 0.2


@pytest.mark.parametrize("guarded", [False, True])
def test_a_days_gates_cover_the_same_plants(tmp_path, guarded):
    plants = Plants(tmp_path, day_ahead=TWO_GATES, intraday=None, guarded=guarded)
    first, second, tomorrow = (plants.topic(first=NOW + h * HOUR) for h in (10, 18, 34))
    assert rules(plants.answers(first, plants.collect(first))) == {""}
    others = plants.topic(
        first=NOW + 18 * HOUR, committee=plants.names[::-1][: len(first.committee)]
    )
    assert plants.share("p4", others).refusal.rule == "once-only"
    shares = plants.collect(second)
    ask = plants.confirm if guarded else plants.answers
    assert rules(ask(second, without(shares, "p4"))) == {"once-only"}
    assert rules(plants.answers(second, shares)) == {""}
    assert rules(plants.answers(tomorrow, without(plants.collect(tomorrow), "p4"))) == {""}
    signal = plants.topic(pb.KIND_SIGNAL, NOW + 18 * HOUR, product="day-ahead")
    assert plants.share("p4", signal, **foreseen(5)).refusal.rule == "malformed"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"gate": ["36h", "12h"]}, "within 24 hours"),
        ({"gate": []}, "day_ahead.gate"),
        ({"gate": ["12h", 6]}, "6 is not a duration"),
        ({"days": 0}, "day_ahead.days"),
    ],
)
def test_a_bad_schedule_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load_federation(MadeUp(equal_plants(3), history=1).write(tmp_path, day_ahead=table))
