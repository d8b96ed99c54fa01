"""The names that `model =` takes, and the regressor that each one stands for."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sumcast.config.plant import is_own_class
from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError, did_you_mean
from sumcast.models.blend import Blend
from sumcast.models.linear import RLS, Lasso
from sumcast.models.own_class import OwnRegressor
from sumcast.models.persistence import PERSISTENCE
from sumcast.models.regressor import FOLDS, Predictor, Regressor, contiguous_folds
from sumcast.models.scikit import ScikitRegressor
from sumcast.models.single_index import SingleIndex
from sumcast.models.site import Site
from sumcast.models.svr import SVR
from sumcast.models.trees import BoostedTrees

_REGRESSORS: dict[str, Callable[..., Regressor]] = {
    "svr": SVR,
    "rls": RLS,
    "lasso": Lasso,
    "single-index": SingleIndex,
    "boosted-trees": BoostedTrees,
    "auto": lambda: Blend(),  # Options are read off the signature, and `models` is not one.
}
_DAYS_FOR_TREES = 90
"""From this many days of history, the default for PV and mixed sites blends in boosted trees. They
need more data than the SVR, and cannot extrapolate to a season that they have not seen."""
_TREES_IN_DEFAULT: dict[str, Any] = {"trees": 60, "learning_rate": 0.12}
"""Half the usual number of trees at twice the learning rate, which shortens each refit."""


def check_model(
    name: str | None, options: Mapping[str, Any], model_path: Path | None = None
) -> None:
    """Raise `InputError` unless `name` is a model that accepts `options`. None is the default.

    Only a plant's private settings have a `model_path`. Without one, nothing is imported but
    scikit-learn.
    """
    if name is None:
        if options:
            raise InputError(
                "model_options is set without model. Name the model that they are for."
            )
    elif name in PERSISTENCE:
        _check_keys(name, options, ())
    elif name in _REGRESSORS:
        _check_keys(name, options, inspect.signature(_REGRESSORS[name]).parameters)
        try:
            _REGRESSORS[name](**options)
        except InputError as error:
            raise InputError(f"model_options of {name}: {error}") from error
    elif is_own_class(name):
        if model_path is None:
            raise InputError(
                f"model {name!r} is not a scikit-learn regressor, and only a plant may name a "
                "class of its own. Choose another model."
            )
        OwnRegressor(name, options, model_path).make()
    elif "." in name or ":" in name:
        regressor = ScikitRegressor(name, options)
        _check_keys(name, options, inspect.signature(regressor.estimator_class).parameters)
        regressor.check()
    else:
        cure = _nearest(name, [*_REGRESSORS, *PERSISTENCE])
        raise InputError(f"model {name!r} is unknown. {cure}")


def make_regressor(
    name: str | None, options: Mapping[str, Any], site: Site, days: float
) -> Regressor:
    """The regressor called `name`, or the default for a `site` with `days` of history."""
    if name is None:
        blended = site.kind != "wind" and days >= _DAYS_FOR_TREES
        return Blend([SVR(), BoostedTrees(**_TREES_IN_DEFAULT)]) if blended else SVR()
    if name in _REGRESSORS:
        return _REGRESSORS[name](**options)
    host = site.host
    foreign: Regressor
    if host.model_path and is_own_class(name):
        foreign = OwnRegressor(name, options, host.model_path)
    else:
        foreign = ScikitRegressor(name, options)
    if host.report is None:
        return foreign
    return Standby(foreign, make_regressor(None, {}, site, days), host.report)


def _check_keys(name: str, options: Mapping[str, Any], known: Collection[str]) -> None:
    for key in options:
        if key not in known:
            cure = _nearest(key, known) if known else "Remove it."
            raise InputError(f"model_options: {name} has no option {key!r}. {cure}")


def _nearest(wrong: str, known: Collection[str]) -> str:
    choices = f"Use one of {', '.join(known)}."
    return did_you_mean(wrong.lower(), known, otherwise=choices, quote=False)


class Standby(Regressor):
    """Keeps a live plant forecasting when a regressor from outside Sumcast fails.

    It uses `first` until that fails, in a fit or in a forecast, and `spare` until the next fit.
    `report` is given what is wrong: one line, or none once a fit has succeeded.
    """

    def __init__(
        self, first: Regressor, spare: Regressor, report: Callable[[Sequence[str]], None]
    ) -> None:
        self._first = first
        self._spare = spare
        self._report = report

    def _fit(self, X: Floats, y: Floats) -> None:
        self._whole = self._cross_fit(X, y, contiguous_folds(len(y)))[0]

    def _predict(self, X: Floats) -> Floats:
        return self._whole(X)

    def _cross_fit(self, X: Floats, y: Floats, folds: Ints) -> tuple[Predictor, list[Predictor]]:
        self._rows = X, y, folds
        self._degraded = False
        try:
            self._adopt(self._first)
            self._report([])
        except InputError as error:
            self._give_way(error)
        whole, *blind = (partial(self._ask, which) for which in range(1 + FOLDS))
        return whole, list(blind)

    def _ask(self, which: int, X: Floats) -> Floats:
        try:
            return self._predictors[which](X)
        except InputError as error:
            self._give_way(error)
            return self._predictors[which](X)

    def _give_way(self, error: InputError) -> None:
        self._report([f"{error} The default model stands in until the next refit."])
        self._degraded = True
        self._adopt(self._spare)

    def _adopt(self, regressor: Regressor) -> None:
        whole, blind = regressor._cross_fit(*self._rows)
        self._predictors = [whole, *blind]
