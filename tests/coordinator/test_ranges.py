"""Where each kind of sum stops being possible, in a cell of unequal plants and shared owners."""

import numpy as np
import pytest

from sumcast.config.federation import Federation
from sumcast_coordinator.sums import ranges

SIZES = {"a": 40.0, "b": 20.0, "c": 20.0, "d": 10.0, "e": 10.0, "absent": 100.0}
PRESENT = list(SIZES)[:5]
"""100 MW of four owners. The root of the sum of their squares is 51 MW."""


def federation(guarded=False, **day_ahead):
    plants = [{"id": p, "kind": "wind", "capacity_mw": mw, "owner": p} for p, mw in SIZES.items()]
    plants[4]["owner"] = "d"
    return Federation.model_validate({"guarded": guarded, "day_ahead": day_ahead, "plants": plants})


def passes(possible, values):
    return ranges.within(np.array(values, dtype=float), *possible(0, PRESENT))


@pytest.mark.parametrize(
    ("possible", "least", "most"),
    [
        (ranges.of_counts(federation()), -0.2, 4.2),
        (ranges.of_measurements(federation(), np.array([[3.0]])), -5, 105),
        (ranges.of_measurements(federation(True), np.array([[4.0]])), -5, 105),
        (ranges.of_measurements(federation(True), np.array([[3.5]])), -173.27, 273.27),
        (ranges.of_forecasts(federation(), "day-ahead", layered=False), -5, 105),
        (ranges.of_forecasts(federation(bounds="none"), "day-ahead", layered=False), -120, 320),
        (ranges.of_deltas(federation(), np.array([[30.0]]), frozenset(PRESENT)), -35, 75),
        (ranges.of_unbounded_deltas(federation()), -1760, 1760),
    ],
)
def test_a_sum_passes_up_to_its_limits_and_no_further(possible, least, most):
    assert [passes(possible, [least + step]) for step in (-0.01, 0.01)] == [False, True]
    assert [passes(possible, [most + step]) for step in (-0.01, 0.01)] == [True, False]


def test_each_layer_of_a_base_forecast_has_its_own_limit():
    possible = ranges.of_forecasts(federation(True), "day-ahead", layered=True)
    fullest = np.array([[100.0], [2 * 2600], [100], [100]])
    assert passes(possible, fullest)
    for layer in np.eye(4)[..., None]:
        assert not passes(possible, fullest * (1 + 0.06 * layer))
        assert not passes(possible, fullest * -0.06 * layer)
