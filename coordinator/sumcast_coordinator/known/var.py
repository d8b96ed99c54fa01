"""Fitted VARs. Unlike other models they are stored, since a fit needs the holders."""

from dataclasses import dataclass
from typing import ClassVar

from sumcast.arrays import Floats
from sumcast.config.federation import Federation
from sumcast.node.blocks import Lineup
from sumcast.protocol.kinds import intraday_of
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import EVER, Store
from sumcast.var import consensus
from sumcast.var.neighbours import NeighbourRidge


@dataclass(frozen=True)
class Var:
    """The VAR of the group `scope`, as of the time `at`."""

    scope: str
    at: int
    lineup: Lineup
    per_horizon: bool
    fit: consensus.Fit
    product: ClassVar[str] = "intraday"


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
