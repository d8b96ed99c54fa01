"""All that an agent stores about runs and sums, but for its forecasts, signals and ledger."""

import json
import time
from dataclasses import dataclass

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY
from sumcast.protocol.kinds import Kind
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store

_WEAKENINGS = "weakenings"
_WEAKENING_SHOWN = 30 * DAY
"""How long `status` warns of a signed file that protects less, whatever files follow it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Claim(Stored):
    """A span of time that is spent. Only a request with the same `terms` may touch it again."""

    terms: str = ""
    deputies: str = ""
    """For a contribution that first went to deputies: `Teams.digest` in hex. No others get it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Answered(Claim):
    """A member's claim."""

    cells: list[list[str]] | None = None
    """The plants that it added up. Format 1 has only their digest, within `terms`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Contribution(Claim):
    """What the plant put into a sum, kept so that a retry gives the same shares."""

    values: Floats
    """The only field that is shared."""
    helps: Ints | None = None
    """For a signal: the places of the recipients whose coefficients are not all zero."""
    scale: str | None = None
    """`Topic.scale` when it was first shared. Format 1 did not record that."""
    day: int | None = None
    """When it was first shared, in days since 1970. None if that was before daily keys, or in a
    backtest."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedForecast(Contribution):
    """A base forecast or a rehearsal. Arrays have one entry for each row."""

    standing: Floats
    """In MW. It stands if the plant leaves the run, so it is within the bounds."""
    issued: Ints
    slots: Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedBase(SharedForecast):
    """A base forecast, with all that the plant needs to finish its run after a restart."""

    alone: Floats
    """The forecast without a signal or noise."""
    informed: Floats | None = None
    """What `standing` would be with no noise. Releases before 0.3.0 did not record that."""
    fallback: Bools
    centre: Floats
    """How far outside the bounds a bought forecast was, which the optimum respects."""
    variance: Floats
    lower: Floats
    """The least that may be added to `standing`, as `upper` is the most."""
    upper: Floats
    ceiling: Floats
    classes: Ints
    """The class of errors of each row."""
    fit: Ints
    """The time of the models, as one number."""
    spread: Floats | None = None
    """What the band is stretched by, below and above: shape (2, rows)."""
    context: Floats | None = None
    """What else the quantiles depend on, as in `ForecastRows`."""
    down: Floats | None = None
    """Guarded: the room to move that it offered, as is `up`."""
    up: Floats | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class PendingRun(Stored):
    """A run whose base forecast was shared and whose result is not yet adopted."""

    attempt: int | None = None
    shift: Floats | None = None
    """The MinT adjustment of that attempt, in MW."""
    mint_terms: str | None = None
    """The one MinT request that the run may have."""
    rounds: int = 0
    """How many times the plant was asked for deltas."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FitVariance(Stored):
    """The error variances first used with a fit, in MW², by class."""

    variance: Floats
    proven: Bools | None = None
    """Whether each rested on errors, and not on the prior. Format 1 did not record that."""


def shared_name(kind: Kind, product: str) -> str:
    """The shelf of the plant's contributions of one kind."""
    return f"shared/{kind.label}/{product}"


def shared_claims(store: Store, kind: Kind, product: str) -> Shelf[Claim]:
    """The spans and terms of those, without their values."""
    return Shelf(store, shared_name(kind, product), Claim.from_record)


def shared_forecasts(store: Store, kind: Kind, product: str) -> Shelf[SharedForecast]:
    """The base forecasts or the rehearsals that the plant has shared."""
    return Shelf(store, shared_name(kind, product), SharedForecast.from_record)


def shared_bases(store: Store, product: str) -> Shelf[SharedBase]:
    """The base forecasts in full."""
    return Shelf(store, shared_name(Kind.BASE, product), SharedBase.from_record)


def answered(store: Store, kind: Kind, product: str, scope: str = "") -> Shelf[Answered]:
    """The sums that the plant has answered as a committee member."""
    return Shelf(store, f"answered/{kind.label}/{product}/{scope}", Answered.from_record)


def pending_runs(store: Store, product: str) -> Shelf[PendingRun]:
    """The runs that are open at the plant."""
    return Shelf(store, f"pending/{product}", PendingRun.from_record)


def wrong_signals(store: Store, product: str) -> Shelf[Stored]:
    """The issues whose signal the plant found wrong, and so did without."""
    return Shelf(store, f"wrong signals/{product}", Stored.from_record)


def fit_variances(store: Store, product: str, classes: int) -> Shelf[FitVariance]:
    """By the time of the fit."""
    return Shelf(store, f"variance/{product}/{classes}", FitVariance.from_record)


def note_weakenings(store: Store, warnings: list[str]) -> None:
    """Remember how a signed file that was just taken up protects the plant less."""
    noted = recent_weakenings(store) | dict.fromkeys(warnings, time.time())
    with store.durably():
        store.set(_WEAKENINGS, json.dumps(noted).encode())


def recent_weakenings(store: Store | None) -> dict[str, float]:
    """Those warnings, each with the time at which it was noted."""
    noted = json.loads((store and store.setting(_WEAKENINGS)) or "{}")
    return {text: at for text, at in noted.items() if at > time.time() - _WEAKENING_SHOWN}
