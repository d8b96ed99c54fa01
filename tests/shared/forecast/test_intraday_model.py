"""A live model, asked one issue at a time, says what a backtest says."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Schedule
from sumcast.core.series import Series
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.pipeline import Pipeline
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site
from tests.support.fleets import pv_fleet
from tests.support.nodes import batch_of, data_of, fitted, issue

START, NOW = 470_000, 470_600
FEDERATION = Federation.model_validate(
    {"intraday": {}, "plants": [{"id": "a", "kind": "wind", "capacity_mw": 2.0}]}
)
POWER = 1 + np.sin(np.cumsum(np.random.default_rng(0).normal(0, 0.2, 700)))
DATA = NodeData(Site("wind", 2.0), FEDERATION.grid, Series(START, POWER), Drivers())


def model():
    settings = PipelineSettings.of(FEDERATION, Inputs(), ["intraday"])
    return Pipeline.fit(settings, ForecastInputs(DATA), NOW * 3600)


def forecast(pipeline, first, last, data):
    batch = Schedule.of(FEDERATION, "intraday").batch(first * 3600, last * 3600)
    return pipeline.issue(batch, ForecastInputs(data)).rows


def known_until(slot):
    return replace(DATA, power=DATA.power.between(START, slot))


def test_one_issue_at_a_time_equals_a_batch():
    live = model()
    steps = [forecast(live, t, t, known_until(t)).alone for t in range(NOW, NOW + 30)]
    batch = forecast(model(), NOW, NOW + 29, DATA).alone
    np.testing.assert_allclose(np.concatenate(steps), batch, atol=1e-10)


def test_measurements_that_come_late_are_still_learnt():
    live = model()
    for t in range(NOW, NOW + 30):
        found = forecast(live, t, t, known_until(t - 1))
    assert found.fallback.all()
    np.testing.assert_allclose(found.alone, forecast(model(), t, t, known_until(t - 1)).alone)


@pytest.mark.parametrize("product", ["day-ahead", "intraday"])
def test_models_are_freed_without_the_collector(product):
    fleet = pv_fleet(0, history=10, days=3)
    data = data_of(fleet)
    gc.collect()
    gc.disable()
    try:
        model = fitted(fleet, product, data)
        issue(model, batch_of(fleet, product), data)
        forecaster = weakref.ref(model.base.forecaster)
        del model
        assert forecaster() is None
    finally:
        gc.enable()
