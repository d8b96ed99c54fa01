"""An issue that was made from no plants is replaced once they return. What was out stays readable.

No other issue is ever revised. Plants give a time to one sum only, so a second could not be made.
"""

from sumcast.protocol.kinds import Kind
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.store import Store
from sumcast_coordinator.history.runs import Run
from sumcast_coordinator.sums.stages import Opened, stages


def asked_nobody(store: Store, run: Run) -> bool:
    """Whether a run's time is unspent, as too few plants were there to ask."""
    stage = stages(store, Kind.BASE, run.product).get(run.first, run.last)
    return isinstance(stage, Opened) and not stage.committee and not stage.cells


def reopen(store: Store, run: Run) -> None:
    """Let its base forecasts be summed after all."""
    if asked_nobody(store, run):
        stages(store, Kind.BASE, run.product).remove(run.last)


def set_aside(store: Store, run: Run) -> None:
    """Keep a run's forecasts under its revision's number, before the next takes its place."""
    for published in forecasts.stored(store, run.product, run.first, run.last):
        published.save(store, _whose(run.revision))


def replaced(store: Store, product: str, at: int, revision: int) -> Forecasts | None:
    """The groups' forecasts in a revision that is no longer the newest."""
    found = forecasts.stored(store, product, at, at, _whose(revision))
    return next((run.issue(at) for run in found if at in run.issued), None)


def _whose(revision: int) -> str:
    return f"revision {revision}"
