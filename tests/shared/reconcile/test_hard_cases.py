"""Inputs that break other reconcilers. Most use a total of plants a, b and c."""

from dataclasses import replace

import numpy as np
import pytest

from sumcast import InputError
from sumcast.reconcile import InfeasibleError, reconcile
from tests.shared.reconcile.cases import make_case, miss, optimum

TOTAL = [[1, 1, 1]]
NAMES = ["total", "a", "b", "c"]
BASE = np.array([40.0, 10, 10, 10])
LEARNING = ["wls", "mint", "mint-shrink"]
METHODS = ["bottom-up", "top-down", "ols", "structural", *LEARNING]


def orthogonal_errors(rows=64):
    """Each series has mean exactly zero, mean square one, and no correlation with another."""
    return 1.0 - 2 * (np.arange(rows)[:, None] >> np.arange(4) & 1)


@pytest.mark.parametrize("method", LEARNING)
def test_errors_with_mean_exactly_zero_weigh_as_any_others(method):
    found = reconcile(BASE, TOTAL, method, errors=orthogonal_errors() * [1, 1, 2, 2])
    assert found == pytest.approx([39, 11, 14, 14])


@pytest.mark.parametrize("method", LEARNING)
@pytest.mark.parametrize("level", [0.0, 10.0])
def test_a_constant_series_that_never_errs_stays_put(method, level):
    errors = orthogonal_errors() * [1, 0, 1, 1]
    found = reconcile([29 + level, level, 10, 10], TOTAL, method, errors=errors, lower=0)
    assert found == pytest.approx([26 + level, level, 13, 13], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_but_zeros_gives_zeros(method):
    found = reconcile(np.zeros((2, 4)), TOTAL, method, errors=np.zeros((9, 4)), lower=0)
    assert not found.any()


@pytest.mark.parametrize("method", METHODS)
def test_no_rows_give_no_rows(method):
    assert reconcile(np.empty((0, 4)), TOTAL, method, errors=orthogonal_errors()).shape == (0, 4)


@pytest.mark.parametrize("method", METHODS)
def test_a_group_with_a_single_child_equals_it(method):
    errors = orthogonal_errors()[:, [0, 1, 1, 2, 3]]
    found = reconcile([40, 10, 10, 10, 10], [*TOTAL, [1, 0, 0]], method, errors=errors, lower=0)
    assert found[1] == found[2]
    if method == "mint":  # The copy of a holds no news.
        assert found == pytest.approx([37.5, 12.5, 12.5, 12.5, 12.5])
    if method in ("ols", "wls"):  # The copy counts as a second opinion.
        assert found[2] - 10 == pytest.approx((found[3] - 10) / 2)


@pytest.mark.parametrize("method", ["mint", "mint-shrink"])
@pytest.mark.parametrize("past", [1, 3, 10])
def test_more_series_than_error_rows_still_gives_a_bounded_answer(method, past):
    case = make_case(0, plants=30, calm=True)
    found = reconcile(
        case.base, case.membership, method, errors=case.errors[:past], lower=0, upper=case.capacity
    )
    assert miss(case, found, found[:, case.groups :] @ case.summing.T) < 1e-9
    assert (found >= 0).all() and (found <= case.capacity).all()


def test_a_singular_covariance_gives_the_limit_of_no_shrinkage():
    case = make_case(0, plants=30)
    errors, far = case.errors[:15], np.full(case.base.shape, np.inf)
    covariance = errors.T @ errors + 1e-9 * np.diag((errors**2).sum(axis=0))
    expected = optimum(replace(case, lower=-far, upper=far), covariance)
    assert miss(case, reconcile(case.base, case.membership, "mint", errors=errors), expected) < 1e-5


@pytest.mark.parametrize("method", LEARNING)
@pytest.mark.parametrize("kept", [80, 16])
def test_a_short_or_mostly_missing_history_earns_no_extra_trust(method, kept):
    errors = orthogonal_errors(160)
    errors[:-kept, 1] = np.nan
    assert reconcile(BASE, TOTAL, method, errors=errors) == pytest.approx([37.5, 12.5, 12.5, 12.5])


@pytest.mark.parametrize("method", LEARNING)
@pytest.mark.parametrize("lucky", [0, 2])
def test_a_plant_with_next_to_no_errors_is_the_least_trusted(method, lucky):
    errors = orthogonal_errors()
    errors[:, 1] = np.nan
    errors[:lucky, 1] = 0
    moved = reconcile(BASE, TOTAL, method, errors=errors) - BASE
    assert moved == pytest.approx(np.array([-1, 9, 1, 1]) * 10 / 12)


@pytest.mark.parametrize(
    "proportions", ["forecast-proportions", "average-proportions", "proportion-averages"]
)
def test_children_all_zero_share_their_parent_equally(proportions):
    found = reconcile(
        [9, 0, 0, 0], TOTAL, "top-down", proportions=proportions, actuals=np.zeros((5, 4))
    )
    assert found == pytest.approx([9, 3, 3, 3])


def test_top_down_keeps_the_total_by_moving_what_a_bound_cuts_off():
    upper = [np.inf, 1, 9, 9]
    found = reconcile([[9, 0, 0, 0], [30, 1, 1, 1]], TOTAL, "top-down", lower=0, upper=upper)
    assert found == pytest.approx(np.array([[9, 1, 4, 4], [19, 1, 9, 9]]))


def test_top_down_gives_way_only_in_rows_where_a_groups_bound_forces_it():
    base = [[9, np.nan, 1, 1, 1], [30, np.nan, 1, 1, 1]]
    found = reconcile(base, [*TOTAL, [1, 1, 0]], "top-down", upper=[np.nan, 4, 9, 9, 9])
    assert found == pytest.approx(np.array([[9, 4, 2, 2, 5], [13, 4, 2, 2, 9]]))


def test_negative_base_forecasts_are_kept_or_bounded_as_asked():
    assert reconcile([4, -6, 3, 3], TOTAL, "ols") == pytest.approx([3, -5, 4, 4])
    assert reconcile([3, -6, 3, 3], TOTAL, "ols", lower=0) == pytest.approx([4, 0, 2, 2])
    assert reconcile([4, -6, 3, 3], TOTAL, "bottom-up", lower=0) == pytest.approx([6, 0, 3, 3])
    assert reconcile([4, -6, 3, 3], TOTAL, "top-down") == pytest.approx([4, 0, 2, 2])


@pytest.mark.parametrize("method", METHODS)
def test_float32_gives_what_the_same_numbers_give_in_float64(method):
    case = make_case(1, shape="nested", mixed=True)
    narrow = [each.astype(np.float32) for each in (case.base, case.errors, case.capacity)]
    found, expected = (
        reconcile(base, case.membership, method, errors=errors, lower=0, upper=upper)
        for base, errors, upper in (narrow, [each.astype(float) for each in narrow])
    )
    assert found.dtype == np.float64
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("method", METHODS)
def test_an_immutable_total_is_met_even_at_full_capacity(method):
    found = reconcile(
        [0.1 + 0.2 + 0.3, 0, 0, 0],
        TOTAL,
        method,
        errors=orthogonal_errors(),
        lower=0,
        upper=[1, 0.3, 0.2, 0.1],
        immutable=[0],
    )
    assert found == pytest.approx([0.6, 0.3, 0.2, 0.1], abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "culprits"),
    [
        ({"immutable": ["west"], "upper": [99, 99, 12, 12, 12]}, ("west", "a", "b")),
        ({"immutable": ["west", "a", "b"]}, ("west", "a", "b")),
        ({"immutable": ["total", "west"], "lower": [0, 0, 0, 0, 11]}, ("total", "west", "c")),
        ({"immutable": ["c"], "upper": [99, 99, 99, 99, 5]}, ("c",)),
        ({"lower": [0, 0, 3, 0, 0], "upper": [99, 99, 2, 99, 99]}, ("a",)),
    ],
)
def test_an_infeasible_request_names_the_series_in_conflict(method, options, culprits):
    with pytest.raises(InfeasibleError, match=f"{culprits[-1]!r} at noon") as caught:
        reconcile(
            [40, 30, 10, 10, 10],
            [*TOTAL, [1, 1, 0]],
            method,
            errors=np.random.default_rng(0).normal(size=(30, 5)),
            names=["total", "west", "a", "b", "c"],
            times=["noon"],
            **options,
        )
    assert caught.value.series == culprits


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": [40, 10, np.inf, 10]}, "'b' in row 0: .* infinite"),
        ({"base": [-np.inf, 10, 10, 10]}, "'total' in row 0: .* infinite"),
        ({"base": [40, np.nan, 10, 10]}, "'a' in row 0: there is no base forecast"),
        ({"base": np.ma.masked_equal([40, 1, 2, 3], 3)}, "'c' in row 0: there is no base"),
        ({"base": [np.nan, 1, 1, 1], "method": "top-down"}, "'total' .* no base forecast"),
        ({"base": [1, 2, 3]}, "one column for each group"),
        ({"base": ["x"] * 4}, "numbers"),
        ({"membership": [[1, 2, 1]]}, "ones and zeros"),
        ({"membership": [[0, 0, 0]]}, "'total': the group has no plants"),
        ({"method": "mint_shrink"}, "Did you mean 'mint-shrink'"),
        ({"method": "wls"}, "needs past errors"),
        ({"method": "mint"}, "needs past errors"),
        ({"method": "wls", "variance": [1, 0, 1, 1]}, "'a': a variance must be positive"),
        ({"errors": [[0, 0, 0, np.inf]]}, "'c': some past errors are infinite"),
        ({"errors": np.zeros((4, 9))}, "4 columns"),
        ({"immutable": ["totl"]}, "Did you mean 'total'"),
        ({"immutable": [True, False, False, False]}, "not a mask"),
        ({"upper": [1, 2, 3]}, "upper has shape"),
        ({"shrinkage": 2}, "from 0 to 1"),
        ({"method": "auto", "errors": orthogonal_errors()}, "method.*'auto'"),
        ({"method": "middle-out"}, "Name them in middle"),
        ({"method": "top-down", "proportions": "average-proportions"}, "past actual values"),
    ],
)
def test_bad_arguments_get_a_message(options, message):
    with pytest.raises(InputError, match=message):
        reconcile(**{"base": BASE, "membership": TOTAL, "method": "ols", "names": NAMES} | options)


def test_splits_refuse_groups_that_cross():
    crossed, names = [*TOTAL, [1, 1, 0], [0, 1, 1]], ["total", "x", "y", "a", "b", "c"]
    with pytest.raises(InputError, match="'y', 'x' cross"):
        reconcile(np.ones(6), crossed, "top-down", names=names)
    with pytest.raises(InputError, match="'x', 'y' share plants"):
        reconcile(np.ones(6), crossed, "middle-out", middle=["x", "y"], names=names)
