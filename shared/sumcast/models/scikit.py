"""Any scikit-learn regressor as a base model."""

import importlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError, did_you_mean
from sumcast.models.regressor import Regressor, standardiser

# Public modules only: a name in a config file must not be able to import anything else.
_PUBLIC_NAME = re.compile(r"sklearn\.([a-z][a-z_]*)[.:]([A-Z]\w*)", re.ASCII)


class ScikitRegressor(Regressor):
    """The regressor called `name`, made with `options`, seeded, on standardised features."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self._name = name
        self._options = dict(options)
        self.estimator_class = _find(name)
        """Its arguments are the options."""

    def _fit(self, X: Floats, y: Floats) -> None:
        self._mean, self._scale = standardiser(X)
        try:
            estimator = self.estimator_class(**self._options)
            # Models are fitted again after a restart, and must come out the same.
            if estimator.get_params().get("random_state", 0) is None:
                estimator.set_params(random_state=0)
            self._estimator = estimator.fit((X - self._mean) * self._scale, y)
        except (TypeError, ValueError) as error:
            raise self._refusal(error) from error

    def _predict(self, X: Floats) -> Floats:
        try:
            return np.ravel(self._estimator.predict((X - self._mean) * self._scale)).astype(float)
        except ValueError as error:
            raise self._refusal(error) from error

    def check(self) -> None:
        """Refuse options that the regressor does not have or accept, without fitting it."""
        from sklearn.base import is_regressor

        try:
            estimator = self.estimator_class(**self._options)
            if hasattr(estimator, "_parameter_constraints"):
                estimator._validate_params()
        except (TypeError, ValueError) as error:
            raise self._refusal(error) from error
        tags = getattr(estimator, "__sklearn_tags__", None)
        if not is_regressor(estimator) or (
            tags and not (tags().target_tags.single_output and tags().input_tags.two_d_array)
        ):
            raise InputError(
                f"model {self._name!r} does not fit one target from a table. Choose another."
            )

    def _refusal(self, error: Exception) -> InputError:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        return InputError(f"model {self._name!r}: {cause}. Change model or model_options.")


def _find(name: str) -> Any:
    from sklearn.base import RegressorMixin

    if match := _PUBLIC_NAME.fullmatch(name):
        try:
            found = getattr(importlib.import_module(f"sklearn.{match[1]}"), match[2], None)
        except ImportError:
            found = None
        if isinstance(found, type) and issubclass(found, RegressorMixin) and hasattr(found, "fit"):
            return found
    from sklearn.utils import all_estimators

    known = [
        f"sklearn.{kind.__module__.split('.')[1]}.{short}"
        for short, kind in all_estimators("regressor")
    ]
    example = "Give a name like sklearn.linear_model.Ridge."
    # Every name starts with "sklearn.", so any two are somewhat alike.
    cure = did_you_mean(name, known, otherwise=example, quote=False, likeness=0.75)
    raise InputError(f"model {name!r} is not a scikit-learn regressor. {cure}")
