"""Joint draws, in arrays and in pandas and polars tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import lsq_linear

from sumcast import InputError
from sumcast.reconcile import InfeasibleError, reconcile, reconcile_frame

MEMBERSHIP = np.array([[1, 1, 1], [1, 1, 0]])
SUMMING = np.vstack([MEMBERSHIP, np.eye(3)])
GROUPS = {"total": ["west", "c"], "west": ["a", "b"]}
NAMES = ["total", "west", "a", "b", "c"]
CAPACITY = SUMMING @ [10, 20, 5]
# The clocks go back at the second of these.
TIMES = pd.date_range("2025-10-26 00:00Z", periods=3, freq="h").tz_convert("Europe/Berlin")


@pytest.fixture
def samples():
    """As many samples as series, so that a bound on the wrong axis would still broadcast."""
    return np.random.default_rng(0).normal(0.5, 0.5, (3, 5, 5)) * CAPACITY[:, None]


def table(samples):
    index = pd.MultiIndex.from_product([TIMES, NAMES, range(5)], names=["time", "node", "scenario"])
    return pd.DataFrame({"mw": samples.ravel()}, index).reset_index()


def test_each_draw_is_the_nearest_point_that_adds_up_within_the_bounds(samples):
    result = reconcile(samples, MEMBERSHIP, variance=CAPACITY**2, lower=0, upper=CAPACITY)
    for row, draw in np.ndindex(3, 5):
        scaled = SUMMING / CAPACITY[:, None], samples[row, :, draw] / CAPACITY
        plants = lsq_linear(*scaled, bounds=(0, CAPACITY[2:]), method="bvls").x
        np.testing.assert_allclose(result[row, :, draw], SUMMING @ plants, atol=1e-7)


@pytest.mark.parametrize("method", ["bottom-up", "middle-out", "ols", "wls", "mint-shrink"])
def test_draws_solved_in_pieces_equal_as_many_rows(samples, method, monkeypatch):
    errors = np.random.default_rng(1).normal(size=(30, 5))
    errors[2:, 3] = np.nan  # Its variance is a prior, from the largest of all the draws.
    upper = np.outer([1, 0.8, 0.6], CAPACITY)
    samples[:, 4] = samples[:, 4].clip(0, 3)
    rows = samples.swapaxes(1, 2).reshape(15, 5)
    common = {"errors": errors, "lower": 0}
    expected = reconcile(
        rows, MEMBERSHIP, method, upper=upper.repeat(5, 0), immutable=[4], middle=[1], **common
    )
    monkeypatch.setattr("sumcast.reconcile.pooled._PIECE", 30)
    result = reconcile(
        samples, MEMBERSHIP, method, upper=upper, immutable=iter([4]), middle=iter([1]), **common
    )
    np.testing.assert_allclose(result.swapaxes(1, 2).reshape(15, 5), expected, atol=1e-8)


def test_a_fault_names_its_draw(samples, monkeypatch):
    monkeypatch.setattr("sumcast.reconcile.pooled._PIECE", 30)
    upper = np.full(samples.shape, np.nan)
    upper[1, 2, 3] = -1
    with pytest.raises(InfeasibleError, match="'a' in row 1, sample 3"):
        reconcile(samples, MEMBERSHIP, "ols", lower=0, upper=upper, names=NAMES)
    for wrong in (samples[..., :0], samples.swapaxes(0, 1), samples[..., None]):
        with pytest.raises(InputError, match="samples"):
            reconcile(wrong, MEMBERSHIP, "ols")
    frame = table(samples)
    with pytest.raises(InputError, match=r"'c' at 2025-10-26 03:00.*, scenario 4: there is no"):
        reconcile_frame(frame[:-1], GROUPS, "ols")
    with pytest.raises(InputError, match=r"twice at .*, scenario 0"):
        reconcile_frame(pd.concat([frame, frame[:1]]), GROUPS, "ols")
    with pytest.raises(InputError, match="has no scenario"):
        reconcile_frame(frame.replace({"scenario": {2: np.nan}}), GROUPS, "ols")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_shuffled_table_of_draws_gives_the_arrays_result(samples, library):
    frame = table(samples).query("node != 'west'").sample(frac=1, random_state=0)
    past = table(samples).query("scenario == 0").rename(columns={"mw": "error_mw"})
    given = library(frame)
    result = reconcile_frame(given, GROUPS, history=library(past), lower=0)
    assert type(result) is type(given)
    result = result if library is pd.DataFrame else result.to_pandas()
    errors = samples[..., 0].copy()
    samples[:, 1] = np.nan
    expected = table(reconcile(samples, MEMBERSHIP, errors=errors, lower=0))
    both = expected.merge(result, on=["time", "node", "scenario"], validate="1:1")
    assert len(both) == len(result) == samples.size
    np.testing.assert_allclose(both["forecast_mw"], both["mw_x"], atol=1e-8)


def test_a_polars_table_keeps_its_rows_and_types():
    frame = pl.DataFrame(
        {
            "ds": pl.Series(["2025-06-01"] * 4).str.to_date(),
            "unique_id": pl.Series(
                ["c", "total", "a", "b"], dtype=pl.Enum(["a", "b", "c", "total"])
            ),
            "y_hat": [10, None, 10, 10],
            "meter": [2**60 + 1, None, 2, 3],
        }
    )
    whole = reconcile_frame(frame.lazy(), {"total": ["a", "b", "c"]}, "ols")
    assert whole.equals(frame.with_columns(reconciled=pl.Series([10.0, 30, 10, 10])))
    assert whole.drop("reconciled").schema == frame.schema
    added = reconcile_frame(frame, GROUPS, "ols")
    assert added.row(-1) == (frame["ds"][0], "west", None, None, 20)
    with pytest.raises(InputError, match="pandas or polars"):
        reconcile_frame(frame.to_dict(), GROUPS)
