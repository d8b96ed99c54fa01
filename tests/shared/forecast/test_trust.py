"""The share of a group's gap that `auto` believes."""

import numpy as np
import pytest

from sumcast.forecast.trust import group_weight

DAYS = np.repeat(np.arange(200), 24)


def past(slope, seed=0):
    """Gaps, and errors of the plain sum. Both go together within a day."""
    rng = np.random.default_rng(seed)
    gaps, noise = rng.normal(size=(2, len(DAYS))) + rng.normal(size=(2, 200))[:, DAYS]
    return gaps, slope * gaps + noise


def on(day, gaps, errors, gap=1.0):
    return group_weight(np.array([gap]), np.array([day]), gaps, errors, DAYS)[0]


def test_a_clear_merit_is_the_weighted_least_squares_slope_shrunk_a_little():
    found, slopes = [], []
    root = np.sqrt(0.5 ** ((200 - DAYS) / 60))
    for seed in range(60):
        gaps, errors = past(0.5, seed)
        found.append(on(200, gaps, errors))
        slopes.append(np.linalg.lstsq((root * gaps)[:, None], root * errors)[0][0])
    assert np.mean(slopes) - np.mean(found) == pytest.approx(
        4 * np.var(slopes) / np.mean(slopes), rel=0.4
    )
    assert np.corrcoef(found, slopes)[0, 1] > 0.98


def test_a_forecast_that_knows_nothing_more_mostly_gets_no_weight():
    found = np.array([on(200, *past(0.0, seed)) for seed in range(60)])
    assert np.mean(found == 0) > 0.9
    assert found.mean() < 0.01


def test_it_needs_a_week_and_looks_only_at_earlier_days():
    gaps, errors = past(0.8)
    assert on(6, gaps, gaps) == 0 < on(7, gaps, gaps)
    assert on(100, gaps, errors) == on(100, gaps, np.where(DAYS >= 100, -errors, errors))


def test_a_huge_gap_moves_the_sum_less_than_a_large_one():
    gaps, errors = past(0.8)
    assert 50 * on(200, gaps, errors, 50.0) < 4 * on(200, gaps, errors, 4.0)
    assert on(200, gaps, errors, np.nan) == 0
