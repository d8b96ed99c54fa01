import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from sumcast import InputError
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.models.catalogue import check_model, make_regressor
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.site import Host, Site
from tests.support import own_models

MODULE = own_models.__name__
HERE = Path(__file__).parent
SLOTS = np.arange(300)
SPEED = 12 * np.random.default_rng(0).random((300, 1))
DRIVERS = Drivers((Runs(("wind_speed",), 0 * SLOTS, SLOTS, SPEED),))
POWER = Series(0, SPEED[:, 0] / 12)


def fitted(model, options, report=None):
    forecaster = Forecaster(Site("wind", 1, host=Host(HERE, report)), Grid(3600), model, options)
    forecaster.fit(POWER, DRIVERS, SLOTS)
    return forecaster


def forecast(forecaster):
    return forecaster.predict(SLOTS, SLOTS, DRIVERS, POWER)


@pytest.mark.parametrize("name", [f"{MODULE}.Linear", f"{MODULE}:Linear"])
def test_a_class_is_made_with_its_options_and_learns(name):
    X, y = np.hsplit(np.random.default_rng(0).normal(size=(50, 4)), [3])
    check_model(name, {"shift": 2}, HERE)
    regressor = make_regressor(name, {"shift": 2}, Site("wind", 1, host=Host(HERE)), 30)
    whole, _ = regressor._cross_fit(X, y[:, 0], np.arange(50) % 5)
    np.testing.assert_allclose(whole(X), LinearRegression().fit(X, y[:, 0]).predict(X) + 2)
    assert y.all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("no_such_package.Model", {}, "no module no_such_package"),
        ("json.nothing.Model", {}, "No module named 'json.nothing'"),
        (f"{MODULE}.Liner", {}, "Did you mean Linear"),
        (f"{MODULE}.OnlyFits", {}, "not a class with fit"),
        (f"{MODULE}.instance", {}, "not a class with fit"),
        (f"{MODULE}:throw", {"error": 1}, "not a class with fit"),
        (f"{MODULE}.Linear", {"shfit": 1}, "unexpected keyword argument 'shfit'"),
        (f"{MODULE}.Fickle", {"fault": "exits", "during": "init"}, "making it raised SystemExit"),
        *((name, {}, "names no class") for name in (".a", "a:", "a:b:c", "../a.B", "a.__main__.B")),
    ],
)
def test_a_wrong_class_is_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        check_model(name, options, HERE)


@pytest.mark.parametrize(
    ("fault", "during"),
    [*((fault, "predict") for fault in own_models.FAULTS), ("exits", "fit"), ("raises", "init")],
)
def test_any_fault_is_one_line_and_a_live_plant_gets_the_default_model(fault, during):
    name, options = f"{MODULE}:Fickle", {"fault": fault, "during": during}
    with pytest.raises(InputError, match=f"model '{name}': ") as caught:
        forecast(fitted(name, options))
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 400
    notes = []
    said = forecast(fitted(name, options, notes.extend))
    np.testing.assert_array_equal(said.mw, forecast(fitted(None, {})).mw)
    assert said.fallback.all()
    assert notes == [f"{caught.value} The default model stands in until the next refit."]


def test_a_class_that_fails_later_is_tried_again_at_the_next_refit(monkeypatch):
    reports = []
    monkeypatch.setattr(own_models.Fickle, "broken", False)
    model = fitted(f"{MODULE}.Fickle", {}, reports.append)
    assert (forecast(model).mw == 0.5).all()
    own_models.Fickle.broken = True
    assert forecast(model).fallback.all()
    np.testing.assert_array_equal(model.held_out().values, fitted(None, {}).held_out().values)
    own_models.Fickle.broken = False
    model.fit(POWER, DRIVERS, SLOTS)
    assert not forecast(model).fallback.any()
    assert list(map(len, reports)) == [0, 1, 0]


def test_a_live_plant_outlasts_a_scikit_learn_regressor_too():
    notes = []
    model = fitted("sklearn.neighbors:KNeighborsRegressor", {"n_neighbors": 999}, notes.extend)
    assert forecast(model).fallback.all()
    assert "n_neighbors" in notes[0]


def test_plants_in_one_process_never_get_each_others_module(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    code = Path(own_models.__file__).read_text()
    for folder, extra in (("first", ""), ("same", ""), ("other", "Linear = Fickle\n")):
        (tmp_path / folder / "twin").mkdir(parents=True)
        (tmp_path / folder / "twin/__init__.py").touch()
        (tmp_path / folder / "twin/models.py").write_text(code + extra)
    check_model("twin.models.Linear", {}, tmp_path / "first")
    check_model("twin.models.Linear", {}, tmp_path / "same")
    with pytest.raises(InputError, match="is hidden by"):
        check_model("twin.models.Linear", {}, tmp_path / "other")
