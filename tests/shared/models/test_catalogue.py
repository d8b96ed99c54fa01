import subprocess
import sys

import pytest

from sumcast import InputError
from sumcast.models.catalogue import check_model


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("boosted_trees", {}, "Did you mean boosted-trees"),
        ("SVR", {}, "Did you mean svr"),
        ("xyz", {}, "Use one of svr"),
        (None, {"gamma": 1}, "without model"),
        ("svr", {"centers": 9}, "Did you mean centres"),
        ("svr", {"centres": 2.5}, "whole number"),
        ("svr", {"gamma": "big"}, "gamma is 'big'"),
        ("rls", {"forgetting": float("nan")}, "forgetting is nan"),
        ("single-index", {"penalty": "auto"}, '"cv" or "path"'),
        ("persistence", {"lag": 1}, "Remove it"),
        ("auto", {"models": ["svr"]}, "Remove it"),
        ("os.system", {}, "not a scikit-learn regressor"),
        ("sklearn.datasets.fetch_openml", {}, "not a scikit-learn regressor"),
        ("sklearn.base.RegressorMixin", {}, "not a scikit-learn regressor"),
        ("sklearn.svm.SVC", {}, "Did you mean sklearn.svm.SVR"),
        ("sklearn.linear.Ridge", {}, "Did you mean sklearn.linear_model.Ridge"),
        ("sklearn.linear_model.Ridge", {"alfa": 1}, "Did you mean alpha"),
        ("sklearn.linear_model.Ridge", {"alpha": -1}, "'alpha' parameter"),
        ("sklearn.ensemble.StackingRegressor", {}, "estimators"),
        ("sklearn.linear_model.MultiTaskLasso", {}, "one target from a table"),
        ("sklearn.isotonic.IsotonicRegression", {}, "one target from a table"),
    ],
)
def test_a_wrong_model_or_option_is_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        check_model(name, options)


def test_the_default_wind_model_imports_no_heavy_library():
    script = """
import sys
import numpy as np
from sumcast.core.grid import Grid
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.site import Site
from sumcast.core.series import Runs, Series
slots, speed = np.arange(1200), np.random.default_rng(0).random((1200, 1))
drivers, power = Drivers((Runs(("wind_speed",), 0 * slots, slots, speed),)), Series(0, speed[:, 0])
model = Forecaster(Site("wind", 1), Grid(3600), None, {})
model.fit(power, drivers, slots)
assert not model.predict(slots, slots, drivers, power).fallback.any()
print(sorted({"sklearn", "pvlib", "scipy", "polars"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
