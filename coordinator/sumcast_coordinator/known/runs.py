"""Published runs, and what each plant is to be told about them."""

from dataclasses import dataclass

from sumcast.config.products import Product
from sumcast.state.store import EVER, Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack


@dataclass(frozen=True)
class Run:
    """What became of a batch of issues."""

    product: Product
    first: int
    last: int
    published: float
    """The wall-clock time."""
    seconds: float
    converged: bool
    residuals: list[float]
    """One for each round."""
    reconciled: list[list[str]]
    """By cell."""
    unreconciled: list[str]
    estimated: list[str]
    attempt: int
    notes: list[str]


def unfinished_shelf(product: str) -> str:
    """Where a run is listed from its start until it is published."""
    return f"unfinished/{product}"


def run_at(store: Store, product: str, at: int) -> Run | None:
    """The stored run that holds the issue at this time."""
    found = store.overlapping(runs_shelf(product), at, at)
    return Run(**found[0].note) if found else None


def latest_runs(store: Store, product: str, count: int, until: int = EVER) -> list[Run]:
    """Up to `count` runs, newest issue first."""
    return [Run(**record.note) for record in store.newest(runs_shelf(product), until, count)]


def commits(store: Store, run: pb.Run, plants: list[str]) -> dict[str, pb.Request]:
    """What to tell each of the plants about a run. Nothing, if it is not published yet."""
    record = store.get(runs_shelf(run.product), run.first, run.last)
    if record is None:
        return {}
    stored = Run(**record.note)
    outcomes = dict.fromkeys(
        stored.unreconciled, pb.Commit(run=run, outcome=pb.OUTCOME_UNRECONCILED)
    )
    for members, prices in zip(stored.reconciled, record.arrays["prices"].T, strict=True):
        commit = pb.Commit(
            run=run, outcome=pb.OUTCOME_RECONCILED, prices=pack(prices), attempt=stored.attempt
        )
        outcomes |= dict.fromkeys(members, commit)
    absent = pb.Commit(run=run, outcome=pb.OUTCOME_ESTIMATED)
    return {plant: pb.Request(commit=outcomes.get(plant, absent)) for plant in plants}


def runs_shelf(product: str) -> str:
    return f"runs/{product}"
