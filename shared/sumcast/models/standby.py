"""Keeps a live plant forecasting when a regressor from outside Sumcast fails."""

from collections.abc import Callable, Sequence
from functools import partial

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.models.regressor import FOLDS, Predictor, Regressor, contiguous_folds


class Standby(Regressor):
    """`first` until it fails, in a fit or in a forecast, and `spare` from then to the next fit.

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
