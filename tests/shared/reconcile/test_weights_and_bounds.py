import numpy as np
import pytest

from sumcast.reconcile.bounds import delta_bounds, error_quartiles
from sumcast.reconcile.weights import MAX_VARIANCE, MIN_VARIANCE, error_variance, prior_variance


def test_variance_is_uncentred_floored_capped_and_cautious():
    errors = np.array([[2, 2, 2, np.nan], [0, 0, 0, 0], [0.1, 0.1, np.nan, np.nan], [99] * 4])
    found = error_variance(errors.ravel(), np.repeat(np.arange(4), 4), 5, 10.0, per_week=3)
    prior = prior_variance(10.0)
    assert found == pytest.approx([4, MIN_VARIANCE * 100, prior, MAX_VARIANCE * 100, prior])


def test_a_plant_with_no_errors_gets_the_prior_and_no_band():
    errors, classes = np.empty(0), np.empty(0, dtype=np.int64)
    assert error_variance(errors, classes, 2, 5.0, 7) == pytest.approx([prior_variance(5.0)] * 2)
    assert np.isinf(error_quartiles(errors, classes, 2)).all()


def test_quartiles_are_by_class_and_need_enough_errors():
    errors = np.array([*range(9), np.nan, 1, 2], dtype=float)
    found = error_quartiles(errors, np.array([0] * 10 + [1] * 2), 2)
    assert found.tolist() == [[2, -np.inf], [6, np.inf]]


@pytest.mark.parametrize(
    ("kind", "lower", "upper"),
    [
        ("none", [-np.inf] * 3 + [0], [np.inf] * 3 + [0]),
        ("physical", [-5, -1, -10, 0], [5, 9, 0, 0]),
        ("quartile", [-2, -1, 0, 0], [2, 2, 0, 0]),
    ],
)
def test_physical_bounds_win_and_pinned_rows_stay(kind, lower, upper):
    quartiles = np.array([[-2.0, -2, 1, 1], [2, 2, 3, 3]])
    base, pinned = np.array([5.0, 1, 10, 0]), np.arange(4) == 3
    found = delta_bounds(kind, base, np.full(4, 10.0), quartiles, pinned)
    assert [each.tolist() for each in found] == [lower, upper]
