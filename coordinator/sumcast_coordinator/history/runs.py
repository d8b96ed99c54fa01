"""Runs that are published or under way, and what each plant is to be told about them."""

from dataclasses import dataclass, field

from sumcast.config.federation import Federation
from sumcast.config.products import Product
from sumcast.config.schedule import LATEST, Schedule
from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, iso
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import EVER, Record, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack

_BEYOND_HISTORY = 3 * DAY
"""A fit looks back over the history and a day or two more, which must all be after 1970."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PublishedRun(Stored):
    """What became of a batch of issues."""

    product: Product
    published: float
    """When it was stored, by the wall clock."""
    seconds: float
    converged: bool
    residuals: list[float]
    """The solver's residual after each round with the plants."""
    reconciled: list[list[str]]
    """For each cell, the plants that took part to the end."""
    unreconciled: list[str]
    estimated: list[str]
    attempt: int
    notes: list[str]
    prices: Floats | None = None
    """The final prices, from which plants work out their forecasts: shape (rows, cells)."""
    fractions: Floats | None = None
    """In place of prices if guarded: the share of its room by which each plant moves."""
    revision: int = 0
    """How many times the issue was published before."""
    failed_checks: list[str] = field(default_factory=list)
    """Those of the notes that tell of a result that failed a check."""

    @property
    def had_plants(self) -> bool:
        """Whether any plant shared a base forecast. If not, the whole issue is an estimate."""
        return any(self.reconciled) or bool(self.unreconciled)

    def to_record(self) -> Record:
        """In format 1 the note of a run repeats its span."""
        record = super().to_record()
        record.note.update(first=self.first, last=self.last)
        return record


def published(store: Store, product: str) -> Shelf[PublishedRun]:
    """A product's finished runs."""
    return Shelf(store, f"runs/{product}", PublishedRun.from_record)


def unfinished(store: Store, product: str) -> Shelf[Stored]:
    """The span of each run, from its start until it is published."""
    return Shelf(store, f"unfinished/{product}", Stored.from_record)


def run_at(store: Store, product: str, at: int) -> PublishedRun | None:
    """The stored run that holds the issue at this time."""
    return next(iter(published(store, product).overlapping(at, at)), None)


def latest_runs(store: Store, product: str, count: int, until: int = EVER) -> list[PublishedRun]:
    """Up to `count` runs, newest issue first."""
    return published(store, product).newest(until, count)


def newest_runs(store: Store, federation: Federation) -> dict[Product, PublishedRun]:
    """The run of the newest issue of each product that is on and has one."""
    return {p: run for p in federation.products for run in latest_runs(store, p, 1)}


def commits(store: Store, span: pb.Run, plants: list[str]) -> dict[str, pb.Request]:
    """What to tell each of the plants about a run. Nothing, if it is not published yet."""
    run = published(store, span.product).get(span.first, span.last)
    # The outcome of a run that is being revised is about to change.
    if run is None or unfinished(store, span.product).get(span.first, span.last):
        return {}
    outcomes = dict.fromkeys(run.unreconciled, pb.Commit(run=span, outcome=pb.OUTCOME_UNRECONCILED))
    for cell, members in enumerate(run.reconciled):
        commit = pb.Commit(run=span, outcome=pb.OUTCOME_RECONCILED, attempt=run.attempt)
        if run.prices is not None:
            commit.prices.CopyFrom(pack(run.prices[:, cell]))
        if run.fractions is not None:
            commit.fractions.CopyFrom(pack(run.fractions[:, cell]))
        outcomes |= dict.fromkeys(members, commit)
    absent = pb.Commit(run=span, outcome=pb.OUTCOME_ESTIMATED)
    return {plant: pb.Request(commit=outcomes.get(plant, absent)) for plant in plants}


def schedule_for(federation: Federation, product: str) -> Schedule:
    """The schedule of a product that a user has named."""
    if product not in federation.products:
        raise InputError(
            f"--product: the federation has no product {product!r}. "
            f"Use {' or '.join(federation.products)}."
        )
    return Schedule.of(federation, product)


def check_issue_time(federation: Federation, schedule: Schedule, at: int) -> None:
    """Refuse a time at which the product is not issued."""
    if not federation.history + _BEYOND_HISTORY < at < LATEST:
        raise InputError("--at: that time is out of range. Check the year.")
    if schedule.latest(at) != at:
        raise InputError(
            f"--at: {iso(at)} is not an issue time of {schedule.product}. The nearest are "
            f"{iso(schedule.latest(at))} and {iso(schedule.following(at))}."
        )


def set_aside(store: Store, run: PublishedRun) -> None:
    """Keep a run's forecasts under its revision's number, before the next takes its place."""
    for published in forecasts.stored(store, run.product, run.first, run.last):
        published.save(store, _whose(run.revision))


def replaced(store: Store, product: str, at: int, revision: int) -> Forecasts | None:
    """The groups' forecasts in a revision that is no longer the newest."""
    found = forecasts.stored(store, product, at, at, _whose(revision))
    return next((run.issue(at) for run in found if at in run.issued), None)


def _whose(revision: int) -> str:
    return f"revision {revision}"
