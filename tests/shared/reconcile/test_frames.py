import numpy as np
import pandas as pd
import pytest

from sumcast import InputError
from sumcast.reconcile import reconcile, reconcile_frame
from tests.shared.reconcile.cases import make_case

CASE = make_case(0, plants=6, rows=5, shape="nested", calm=True)
NAMES = ["total", "r0", "r1", "r2", *"abcdef"]
GROUPS = {"total": ["r0", "r1", "r2"], "r0": ["a", "d"], "r1": ["b", "e"], "r2": ["c", "f"]}
NIXTLA = {"node": "unique_id", "time": "ds", "base_mw": "ARIMA", "actual_mw": "y"}


def long(start, **columns):
    times = pd.date_range(start, periods=len(columns["base_mw"]), freq="h", tz="UTC")
    index = pd.MultiIndex.from_product([times, NAMES], names=["time", "node"])
    return pd.DataFrame({key: each.ravel() for key, each in columns.items()}, index).reset_index()


@pytest.fixture
def forecasts():
    return long("2025-02-01", base_mw=CASE.base)


@pytest.fixture
def history():
    return long("2025-01-01", base_mw=np.full(CASE.errors.shape, 7.0), actual_mw=7 + CASE.errors)


def expected(method, **options):
    options = {"errors": CASE.errors, "lower": 0} | options
    return reconcile(options.pop("base", CASE.base), CASE.membership, method, **options).ravel()


@pytest.mark.parametrize("method", ["top-down", "ols", "wls", "mint-shrink"])
def test_rows_and_levels_may_come_in_any_order(forecasts, history, method):
    shuffled = forecasts.sample(frac=1, random_state=0)
    groups = {name: GROUPS[name][::-1] for name in reversed(GROUPS)}
    past = history.sample(frac=1, random_state=1)
    found = reconcile_frame(shuffled, groups, method, history=past, lower=0)
    assert found.index.equals(shuffled.index)
    assert found.sort_index()["forecast_mw"].to_numpy() == pytest.approx(expected(method))
    assert "forecast_mw" not in shuffled


@pytest.mark.parametrize("column", ["ARIMA", "y"])
def test_the_unique_id_ds_y_layout_gives_the_same(forecasts, history, column):
    frame = forecasts.rename(columns=NIXTLA | {"base_mw": column}).astype({"unique_id": "category"})
    found = reconcile_frame(frame, GROUPS, history=history.rename(columns=NIXTLA), lower=0)
    assert found["reconciled"].to_numpy() == pytest.approx(expected("wls"))


def test_one_of_several_models_must_be_named(forecasts):
    frame = forecasts.rename(columns=NIXTLA).assign(ETS=1.0)
    with pytest.raises(InputError, match="name it in column"):
        reconcile_frame(frame, GROUPS, "ols")
    found = reconcile_frame(frame, GROUPS, "ols", column="ARIMA", lower=0)
    assert found["reconciled"].to_numpy() == pytest.approx(expected("ols"))


def test_histories_of_unequal_length_are_matched_by_time(forecasts, history):
    late = (history["node"] == "b") & (history["time"] < "2025-01-03T00:00Z")
    errors = CASE.errors.copy()
    errors[:48, NAMES.index("b")] = np.nan
    found = reconcile_frame(forecasts, GROUPS, "mint", history=history[~late], lower=0)
    assert found["forecast_mw"].to_numpy() == pytest.approx(expected("mint", errors=errors))


@pytest.mark.parametrize("node", ["b", "r1"])
@pytest.mark.parametrize("hours", [-1, 1])
def test_a_series_shifted_by_an_hour_is_named(forecasts, node, hours):
    forecasts.loc[forecasts["node"] == node, "time"] += pd.Timedelta(hours=hours)
    with pytest.raises(InputError, match=f"^'{node}' at 2025-.* shifted"):
        reconcile_frame(forecasts, GROUPS, "ols")


def test_equal_instants_match_across_time_zones(forecasts):
    forecasts["time"] = [
        time.tz_convert("Asia/Tokyo" if node == "b" else "UTC").isoformat()
        for time, node in zip(forecasts["time"], forecasts["node"], strict=True)
    ]
    found = reconcile_frame(forecasts, GROUPS, "ols", lower=0)
    assert found["forecast_mw"].to_numpy() == pytest.approx(expected("ols"))


def test_a_group_without_rows_gets_its_plain_sum(forecasts):
    found = reconcile_frame(forecasts[forecasts["node"] != "r1"], GROUPS, "ols", lower=0)
    base = CASE.base.copy()
    base[:, 2] = np.nan
    wide = found.pivot(index="time", columns="node", values="forecast_mw")[NAMES]
    assert wide.to_numpy().ravel() == pytest.approx(expected("ols", base=base))
    assert found[found["node"] == "r1"]["base_mw"].isna().all()


def test_bounds_and_immutable_series_go_by_name(forecasts):
    found = reconcile_frame(forecasts, GROUPS, "ols", upper={"r0": 0.5}, immutable="b")
    wide = found.pivot(index="time", columns="node", values="forecast_mw")
    assert wide["r0"].max() == pytest.approx(0.5)
    assert np.array_equal(wide["b"], CASE.base[:, NAMES.index("b")])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: pd.concat([frame, frame[5:6]]), "'b' appears twice at 2025-02-01"),
        (lambda frame: frame.replace("total", "totl"), "Did you mean 'total'"),
        (lambda frame: frame[frame["node"] != "c"], "'c' at 2025-02-01.* no base forecast"),
        (lambda frame: frame.drop(columns="time"), "needs time and node"),
        (lambda frame: frame.assign(base_mw="high"), "only numbers"),
        (lambda frame: frame.assign(time=frame["time"].shift()), "'total' has no time"),
    ],
)
def test_a_bad_table_gets_a_message(forecasts, change, message):
    with pytest.raises(InputError, match=message):
        reconcile_frame(change(forecasts), GROUPS, "ols")


def test_a_group_cannot_hold_itself(forecasts):
    with pytest.raises(InputError, match="member of itself"):
        reconcile_frame(forecasts, GROUPS | {"r0": ["total"]}, "ols")
