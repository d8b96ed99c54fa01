"""Fitted VARs, and the coefficients by which each plant adds its part to the others' signals.

The intraday VAR is the one model that is stored, since fitting it again would need its holders. The
day-ahead VAR follows from moments that the coordinator holds itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.protocol.blocks import Lineup
from sumcast.protocol.kinds import intraday_of
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import EVER, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.var import consensus
from sumcast.var.neighbours import NeighbourRidge
from sumcast.wire.arrays import pack

Columns = Callable[[str], pb.Coefficients]
"""Gives a plant the coefficients of its own series in each other plant's signal."""

_BLIND = 3
"""The number of the day-ahead series that says where a plant has no weather."""
_MOST_LACKING = 16.0
"""The cap on a plant's terms' mean square, as a multiple of the whole signal's. Terms largely
cancel, so the ratio has no bound of its own, and a coefficient must fit in fixed point."""
_TINY = 1e-12
"""A floor on a signal's mean square, so that a signal of zero causes no division by zero."""


@dataclass(frozen=True)
class Var:
    """The VAR of the group `scope`, as of the time `at`."""

    scope: str
    at: int
    lineup: Lineup
    per_horizon: bool
    fit: consensus.Fit
    product: ClassVar[str] = "intraday"
    label: ClassVar[str] = "signal"
    """What notes call its signal."""
    includes_every_plant: ClassVar[bool] = True
    """Whether every plant of the group has a series, so that one outside the line-up is new."""
    bears_absence: ClassVar[bool] = True
    """Whether a signal is still of use if a plant that was asked does not answer."""

    @property
    def joining(self) -> tuple[str, ...]:
        """The plants that take part."""
        return self.lineup.plants

    def width(self, federation: Federation) -> int:
        """How many numbers one plant's signal has for one issue."""
        return intraday_of(federation).horizons if self.per_horizon else 1

    def columns(self, federation: Federation, present: Sequence[str]) -> Columns:
        """Each plant's coefficients, which are the same whoever is present."""
        layout = self.lineup.layout(intraday_of(federation))
        coefficients = self.fit.coefficients
        if not self.per_horizon:
            coefficients = coefficients.mean(axis=0, keepdims=True)

        def column(plant: str) -> pb.Coefficients:
            own = layout.owner == self.lineup.plants.index(plant)
            return pb.Coefficients(
                series=(layout.series[own] >= layout.plants).astype(int).tolist(),
                offsets=layout.offsets[own].tolist(),
                values=pack(coefficients[..., own].swapaxes(0, 1)),
            )

        return column


@dataclass(frozen=True, kw_only=True, eq=False)
class _StoredVar(Stored):
    plants: list[str]
    series: list[int]
    per_horizon: bool
    rounds: int
    converged: bool
    coefficients: Floats
    strength: Floats


def store_var(store: Store, var: Var) -> None:
    """Keep a VAR."""
    record = _StoredVar(
        first=var.at,
        last=var.at,
        plants=list(var.lineup.plants),
        series=list(var.lineup.series),
        per_horizon=var.per_horizon,
        rounds=int(var.fit.rounds),
        converged=bool(var.fit.converged),
        coefficients=var.fit.coefficients,
        strength=var.fit.strength,
    )
    _shelf(store, var.scope).put(record)


def stored_var(store: Store, federation: Federation, scope: str, until: int = EVER) -> Var | None:
    """The newest VAR fitted by `until`, if it still suits the federation."""
    settings = intraday_of(federation)
    for record in _shelf(store, scope).newest(until):
        lineup = Lineup.of(record.plants, record.series)
        if (
            set(lineup.plants) <= set(federation.hierarchy.members(scope))
            and lineup.layout(settings).shape == record.coefficients.shape
        ):
            fit = consensus.Fit(
                record.coefficients, record.strength, record.rounds, record.converged
            )
            per_horizon = record.per_horizon and settings.signals == "per-horizon"
            return Var(scope, record.first, lineup, per_horizon, fit)
    return None


def _shelf(store: Store, scope: str) -> Shelf[_StoredVar]:
    return Shelf(store, f"var/{scope}", _StoredVar.from_record)


@dataclass(frozen=True)
class DayAheadVar:
    """The day-ahead VAR of the group `scope`. It follows from the moments, which are stored."""

    scope: str
    lineup: Lineup
    ridge: NeighbourRidge
    joining: frozenset[str]
    """The plants that still take part. Others may be in the line-up through old blocks."""
    product: ClassVar[str] = "day-ahead"
    per_horizon: ClassVar[bool] = False
    label: ClassVar[str] = "day-ahead signal"
    includes_every_plant: ClassVar[bool] = False
    bears_absence: ClassVar[bool] = False

    def width(self, federation: Federation) -> int:
        """How many numbers one plant's signal has for one issue."""
        return 2 * federation.grid.per_day

    def columns(self, federation: Federation, present: Sequence[str]) -> Columns:
        """Each plant's coefficients, from a regression on the plants that are `present`.

        The terms largely cancel each other, so dropping an absent plant's would spoil the rest.
        """
        predictors = self.lineup.columns[len(self.lineup.plants) :]
        owners = np.array([plant for plant, _ in predictors])
        coefficients = self.ridge.coefficients(np.isin(owners, present))
        whole = self.ridge.squares(coefficients)

        def column(plant: str) -> pb.Coefficients:
            own = owners == plant
            series = [k for owner, k in predictors if owner == plant]
            values = np.zeros((len(coefficients), 2, len(series) + 1))
            values[:, 0, :-1] = coefficients[:, own]
            # The second number is the mean square of the terms that are lacking, over the signal's.
            part = self.ridge.squares(coefficients * own) / np.maximum(whole, _TINY)
            values[:, 1, -1] = np.minimum(part, _MOST_LACKING)
            return pb.Coefficients(
                series=[*series, _BLIND], offsets=[0] * (len(series) + 1), values=pack(values)
            )

        return column
