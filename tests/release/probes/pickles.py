"""Pickle every public estimator, or use those pickles: `pickles.py write|read FOLDER`.

Either way it prints `{name: {use: numbers}}`, so what one version reads can be compared with what
another wrote.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from sumcast import models, var

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.uniform(1, 9, (240, 3)), columns=["speed", "heat", "damp"])
Y = np.tanh(X["speed"] / 6) * (0.8 + X["damp"] / 50) + RANDOM.normal(0, 0.02, 240)
TIMES = pd.date_range("2025-03-25", periods=240, freq="h", tz="Europe/Berlin")
WAVE = np.sin(RANDOM.normal(0, 0.4, 241).cumsum())
POWER = pd.DataFrame({"west": 12 + 12 * WAVE[1:], "east": 5 + 5 * WAVE[:-1] ** 3}, TIMES)
SUN = np.maximum(np.sin((TIMES.hour - 6) * np.pi / 12), 0) * RANDOM.uniform(0.3, 1, 240)


def fitted():
    trees = models.BoostedTrees(trees=5, learning_rate=0.5)
    regressors = [models.SVR(20), models.RLS(), models.Lasso(0.01), models.SingleIndex(0.01)]
    for model in [*regressors, models.TLLE(), trees, models.Blend([clone(trees), models.RLS()])]:
        yield model.fit(X, Y)
    fleets = [var.VAR(strength=0.01), var.BoostedVAR(steps=20), var.RecursiveVAR()]
    for model in [*fleets, var.SparseVAR(horizons=2)]:
        yield model.fit(POWER[:200])
    yield models.ClearSky().fit(TIMES, SUN)
    yield models.ErrorQuantiles([0.1, 0.9]).fit(X["speed"] / 9, Y, condition=np.zeros(240))
    recursive = var.RecursiveLeastSquares(features=3)
    recursive.update(X.to_numpy(), Y.to_numpy()[:, None])
    yield recursive


def uses(model):
    """What a program does with a stored model: forecast, go on learning, and fit it again."""
    if isinstance(model, var.RecursiveLeastSquares):
        yield "trace", model.trace(X.to_numpy()[:5], Y.to_numpy()[:5, None])
    elif isinstance(model, models.ClearSky):
        yield "predict", model.predict(TIMES[-24:])
    elif isinstance(model, models.ErrorQuantiles):
        yield "predict", model.predict([0.2, 0.8], condition=[0, 0])
    elif hasattr(model, "hindcast"):
        yield "predict", model.predict(POWER[["east", "west"]])
        if hasattr(model, "update"):
            yield "update", model.update(POWER[200:]).predict(POWER)
        yield "clone", clone(model).fit(POWER).predict(POWER)
    else:
        yield "predict", model.predict(X[["damp", "speed", "heat"]][:20])
        yield "clone", clone(model).fit(X[40:], Y[40:]).predict(X[:20])


action, folder = sys.argv[1], Path(sys.argv[2])
if action == "write":
    stored = {type(model).__name__: model for model in fitted()}
    for name, model in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
else:
    stored = {file.stem: pickle.loads(file.read_bytes()) for file in folder.glob("*.pickle")}
answer = {
    name: {use: np.ravel(numbers).tolist() for use, numbers in uses(model)}
    for name, model in stored.items()
}
print(json.dumps(answer))
