"""At a first start, sum held-out base forecasts over the history, to have past errors."""

from collections.abc import Mapping

from sumcast.node.model import NodeModel
from sumcast.protocol.kinds import Kind
from sumcast.schedule import Batch, Schedule
from sumcast.state.store import Store
from sumcast_coordinator.known.groups import Groups
from sumcast_coordinator.known.past_errors import MOST_ISSUES, past_runs, remember
from sumcast_coordinator.run.base import complete_bases, sum_bases
from sumcast_coordinator.sums.cohort import NUMBERS_AT_ONCE, Cohort
from sumcast_coordinator.sums.stages import stages


async def rehearse(
    store: Store,
    cohort: Cohort,
    groups: Groups,
    models: Mapping[str, NodeModel],
    product: str,
    at: int,
    begins: int,
) -> None:
    """Rehearse the issues from the slot `begins` up to the first that was summed before."""
    batch = _unsummed(store, cohort, product, at, begins)
    if batch is None or past_runs(store, product).get(batch.first, batch.last):
        return
    shared = await sum_bases(store, cohort, Kind.REHEARSAL, batch, at)
    if shared.plants:
        base = await complete_bases(shared, groups, models, at)
        remember(store, cohort.federation, batch, at, base.sums, base.gaps)


def _unsummed(store: Store, cohort: Cohort, product: str, at: int, begins: int) -> Batch | None:
    """The issues to rehearse, as many as one sum can carry."""
    federation = cohort.federation
    schedule = Schedule.of(federation, product)
    numbers = (schedule.horizons or federation.grid.per_day) * len(federation.plants)
    most = max(min(MOST_ISSUES[product], NUMBERS_AT_ONCE // numbers), 1)
    issues = schedule.issues(federation.grid.time(begins), at)[-most:]
    for kind in (Kind.BASE, Kind.REHEARSAL):
        shelf = stages(store, kind, product)
        if not len(issues) or issues[0] <= shelf.forgotten:
            return None
        first, last = issues[[0, -1]].tolist()
        # A rehearsal of exactly these issues is one that a crash cut short.
        resumed = kind is Kind.REHEARSAL and shelf.get(first, last)
        if not resumed and (summed := shelf.overlapping(first, last)):
            issues = issues[issues < summed[0].first]
    return schedule.batch(*issues[[0, -1]].tolist()) if len(issues) else None
