"""What a plant shares and adopts stays within what it can deliver."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from sumcast.state import forecasts, scenarios
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants, topic


def adopted(plants, outcome):
    """p4's day-ahead forecasts and scenarios, once its run has ended in this way."""
    plants.collect(topic(), ["p4"])
    commit = pb.Commit(run=pb.Run(product="day-ahead", first=NOW, last=NOW), outcome=outcome)
    assert plants.ask("p4", commit=commit).HasField("done")
    with closing(Store(plants.nodes.plants["p4"], read_only=True)) as store:
        return forecasts.stored(store, "day-ahead")[0], scenarios.of_issue(store, "day-ahead", NOW)


@pytest.mark.parametrize("outcome", [pb.OUTCOME_ESTIMATED, pb.OUTCOME_UNRECONCILED])
def test_a_bought_forecast_is_cut_to_the_capacity(tmp_path, outcome):
    made_up = MadeUp(equal_plants(5), history=31)
    made_up.forecast.iloc[31 * 24 + 3, 4] = 10.8
    made_up.forecast.iloc[31 * 24 + 4, 4] = -0.3
    run, _ = adopted(Plants(tmp_path, made_up=made_up), outcome)
    np.testing.assert_array_equal(run.forecast[0, 3:5], [10, 0])
    np.testing.assert_array_equal(run.best, run.forecast)


def test_bands_and_scenarios_stay_under_a_stated_limit(tmp_path):
    made_up = MadeUp(equal_plants(5), history=31)
    available = pd.Series(10.0, made_up.times.rename("time"), name="available_mw")
    available.iloc[31 * 24 :] = 0.5
    available.to_csv(tmp_path / "available.csv")
    limited = {"p4": {"availability": "available.csv"}}
    plants = Plants(tmp_path, limited, made_up, day_ahead={"gate": "0h", "scenarios": 20})
    run, drawn = adopted(plants, pb.OUTCOME_UNRECONCILED)
    assert run.quantiles.max() == drawn.mw.max() == 0.5


def test_dither_takes_no_forecast_out_of_range_even_without_bounds(tmp_path):
    plants = Plants(tmp_path, intraday={"dither": 0.2, "bounds": "none"})
    plants.nodes.configure_agents("127.0.0.1:1", backtest_seed=0)
    shared = plants.value("p4", topic(first=NOW, last=NOW + 48 * HOUR, product="intraday"))[0]
    assert [shared.min(), shared.max()] == pytest.approx([0, 10], abs=1e-9)
