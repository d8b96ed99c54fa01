"""Missing data and missing plants: every row is there, adds up, and says how it was made."""

from functools import partial

import numpy as np
import pandas as pd

from sumcast.v1 import sumcast_pb2 as pb
from sumcast_harness.simulation import engines, simulate
from tests.protocol.test_optimum import history_errors, optimum, physical
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide
from tests.support.wiretap import Wiretap

HALVES = {"a": ["p0", "p1", "p2", "p3"], "b": ["p4", "p5", "p6"]}


def run_without(made_up, folder, silent, kind, **settings):
    def interfere(plant, request):
        topic = request.share.topic
        return plant in silent and topic.kind == kind and (kind != pb.KIND_DELTA or topic.round > 0)

    return made_up.run(folder, partial(engines.inline, tap=Wiretap(interfere).tap), **settings)


def statuses(backtest):
    return backtest.forecasts.groupby("node").status.agg(lambda each: "/".join(set(each))).to_dict()


def test_the_others_reconcile_around_a_plant_that_leaves(tmp_path):
    made_up = MadeUp(equal_plants(7), HALVES)
    backtest = run_without(made_up, tmp_path, {"p1"}, pb.KIND_DELTA)
    assert {n: s for n, s in statuses(backtest).items() if s != "ok"} == {"p1": "unreconciled"}
    lower, upper = physical(made_up)
    lower["p1"] = upper["p1"] = made_up.forecast["p1"]
    best = optimum(
        made_up, (history_errors(made_up) ** 2).mean(), lower, upper, ["total", "a", "b"]
    )
    np.testing.assert_allclose(wide(backtest)[list(best)], best, atol=1e-4)
    # A bought day-ahead forecast is shared with no noise, so the plant has nothing better.
    plants = list(made_up.capacities)
    assert wide(backtest, "best_mw")[plants].equals(wide(backtest)[plants])
    assert_adds_up(backtest)


def test_a_cell_that_falls_below_min_plants_stands_as_a_whole(tmp_path):
    backtest = run_without(MadeUp(equal_plants(7), HALVES), tmp_path, {"p5"}, pb.KIND_DELTA)
    left = {node for node, status in statuses(backtest).items() if status == "unreconciled"}
    assert left == {"b", *HALVES["b"]}
    assert wide(backtest)[HALVES["b"]].equals(wide(backtest, "base_mw")[HALVES["b"]])
    assert_adds_up(backtest)


def test_plants_that_never_take_part_are_upscaled_from_the_rest(tmp_path):
    made_up = MadeUp(equal_plants(7), HALVES)
    backtest = run_without(made_up, tmp_path, {"p0", "p4"}, pb.KIND_BASE)
    estimated = {node for node, status in statuses(backtest).items() if status == "estimated"}
    assert estimated == {"p0", "b", *HALVES["b"]}
    lacking = wide(backtest, "best_mw").isna().all()
    assert set(lacking.index[lacking]) == estimated | {"total", "a"}
    base = wide(backtest, "base_mw")
    np.testing.assert_allclose(base["p0"], base[["p1", "p2", "p3"]].mean(axis=1), atol=1e-9)
    # With their low weight, the stand-ins take most of the correction.
    moved = (wide(backtest) - base).abs().mean()
    assert moved["p0"] > 5 * moved["p1"]
    assert_adds_up(backtest)


def test_with_no_plant_at_all_there_is_still_a_forecast(tmp_path):
    made_up = MadeUp(equal_plants(3))
    backtest = run_without(made_up, tmp_path, set(made_up.capacities), pb.KIND_BASE)
    assert set(backtest.forecasts.status) == {"estimated"}
    expected = wide(backtest, "base_mw")["total"].clip(0, 30)
    np.testing.assert_allclose(wide(backtest)["total"], expected, atol=1e-6)
    assert_adds_up(backtest)


def test_a_sum_survives_t_silent_members(tmp_path):
    # Seats are drawn at random, and the first are asked first, so the silent go by seat.
    wiretap = Wiretap(lambda plant, request: plant in request.combine.topic.committee[:2])
    made_up = MadeUp(equal_plants(6))
    backtest = made_up.run(tmp_path / "a", partial(engines.inline, tap=wiretap.tap))
    assert wide(backtest).equals(wide(made_up.run(tmp_path / "b")))
    refused = {plant for plant, _, reply, _ in wiretap.received if reply.HasField("refusal")}
    assert len(refused) == backtest.federation.threshold == 2


def test_gaps_and_a_plant_with_no_data_give_fallback_rows(tmp_path):
    made_up = MadeUp(equal_plants(5))
    second_day = made_up.times[(made_up.history + 1) * 24 :][:24]
    made_up.forecast.loc[second_day, ["p0", "total"]] = np.nan
    made_up.power.loc[second_day[3:6], "p1"] = np.nan
    made_up.power["p2"] = made_up.forecast["p2"] = np.nan
    backtest = made_up.run(tmp_path, intraday={})
    status = wide(backtest, "status").droplevel("issued")
    for node in ("p0", "total"):
        assert list(status.index[status[node] == "fallback"]) == list(second_day)
    assert set(status["p2"]) == {"fallback"}
    stale = wide(backtest, "status", "intraday")["p1"].groupby("issued").first()
    assert list(stale.index[stale == "fallback"]) == list(second_day[4:7])
    assert_adds_up(backtest)


def test_availability_lowers_the_upper_bound_and_masks_training(tmp_path):
    made_up = MadeUp(equal_plants(4))
    available = pd.Series(10.0, made_up.times.rename("time"), name="available_mw")
    available.iloc[100:300] = available.iloc[-96:-72] = 0.5
    keys = {"p0": {"availability": "available.csv"}}
    results = []
    for name, curtailed in (("a", 0.5), ("b", 0.48)):
        made_up.power.iloc[100:300, 0] = curtailed * np.linspace(0.95, 1, 200)
        path = made_up.write(tmp_path / name, plants=keys, plain=["total"], intraday={})
        available.to_csv(tmp_path / name / "available.csv")
        results.append(simulate(path, tmp_path / name / "out", "inline"))
    for product in ("day-ahead", "intraday"):
        for column in ("forecast_mw", "q90_mw", "best_mw"):
            rows = wide(results[0], column, product)["p0"].droplevel("issued")
            assert rows[rows.index.isin(made_up.times[-96:-72])].max() == 0.5
    assert wide(results[0], "q10_mw")["p0"].equals(wide(results[1], "q10_mw")["p0"])


def test_power_in_the_wrong_unit_is_reported(tmp_path):
    made_up = MadeUp(equal_plants(4))
    made_up.power["p3"] *= 1000
    backtest = made_up.run(tmp_path)
    assert [note[:3] for note in backtest.notes if "unit mistake" in note] == ["p3:"]
    assert_adds_up(backtest)
