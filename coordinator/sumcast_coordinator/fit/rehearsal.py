"""At a first start, sum held-out base forecasts over the history, to have past errors."""

from collections.abc import Mapping

from sumcast.node.model import NodeModel
from sumcast.schedule import Schedule
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.known.groups import Groups
from sumcast_coordinator.known.past_errors import MOST_ISSUES, past_shelf, remember
from sumcast_coordinator.run.base import open_run
from sumcast_coordinator.sums.cohort import NUMBERS_AT_ONCE, Cohort
from sumcast_coordinator.sums.once import once_shelf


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
    federation, schedule = cohort.federation, Schedule.of(cohort.federation, product)
    rows = (schedule.horizons or federation.grid.per_day) * len(federation.plants)
    issues = schedule.issues(federation.grid.time(begins), at)
    issues = issues[-max(min(MOST_ISSUES[product], NUMBERS_AT_ONCE // rows), 1) :]
    for kind in ("base", "rehearsal"):
        shelf = once_shelf(kind, product)
        if not len(issues) or issues[0] <= store.forgotten(shelf):
            return
        first, last = int(issues[0]), int(issues[-1])
        resumed = kind == "rehearsal" and store.get(shelf, first, last)
        if not resumed and (summed := store.overlapping(shelf, first, last)):
            issues = issues[issues < summed[0].first]
    if len(issues) and not store.get(past_shelf(product), int(issues[0]), int(issues[-1])):
        batch = schedule.batch(int(issues[0]), int(issues[-1]))
        start = await open_run(store, cohort, groups, models, batch, at, pb.KIND_REHEARSAL)
        if start.opening.plants:
            remember(store, federation, batch, at, start.sums, start.gaps)
