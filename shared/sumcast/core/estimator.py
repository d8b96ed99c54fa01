"""scikit-learn's conventions, without its base class, which a wind agent must not pay to import."""

import inspect
from typing import Any, Self

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError, did_you_mean


class Estimator:
    """A model that keeps each argument of its constructor under the same name."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The model's settings, for scikit-learn's `clone`.

        Args:
            deep: Has no effect, as no setting is a single model.

        Returns:
            The arguments of the constructor, by name.
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change settings, and forget any fit.

        Args:
            **params: Arguments of the constructor.

        Returns:
            This model.

        Raises:
            InputError: A name or a value is wrong. The model is then left as it was.
        """
        settings = self.get_params()
        for name in params:
            if name not in settings:
                cure = did_you_mean(name, settings, otherwise=f"Use one of {', '.join(settings)}.")
                raise InputError(f"{type(self).__name__} has no setting {name!r}. {cure}")
        if params:
            self.__dict__ = vars(type(self)(**settings | params))
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = (
            f"{name}={getattr(self, name)!r}"
            for name, parameter in defaults.items()
            if hasattr(self, name) and repr(getattr(self, name)) != repr(parameter.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))


def explained_share(actual: Floats, forecast: Floats) -> float:
    """R² over the rows at which both are known, averaged over any columns that vary."""
    errors = (forecast - actual).reshape(len(actual), -1).T
    shares = []
    for error, outcome in zip(errors, actual.reshape(len(actual), -1).T, strict=True):
        known = np.isfinite(error)
        if known.any() and np.ptp(outcome[known]) > 0:
            shares.append(1 - np.mean(error[known] ** 2) / outcome[known].var())
    return float(np.mean(shares)) if shares else np.nan
