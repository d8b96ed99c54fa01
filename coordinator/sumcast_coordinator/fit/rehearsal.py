"""The rehearsal: at a first start, sum held-out base forecasts over the history.

Groups learn their bands and their merit from the errors of past runs, and a new federation has
none. So plants forecast past issues with models that were not trained on them, and those forecasts
are summed and stored like a run's.
"""

from itertools import groupby

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Ints
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.state.shelf import Shelf
from sumcast.state.store import Store
from sumcast_coordinator.history.groups import GroupPipelines, Groups
from sumcast_coordinator.history.past_errors import MOST_ISSUES, past_runs, remember
from sumcast_coordinator.run.base import complete_bases, sum_bases
from sumcast_coordinator.sums.client import SumClient, rows_at_once
from sumcast_coordinator.sums.linked_sums import linked_sums_of
from sumcast_coordinator.sums.once import SumStage, stages

_MOST_ROWS = 36_000
"""A year of quarter-hours. More would set an agent's peak memory, and teach the groups little."""


async def rehearse(
    store: Store,
    client: SumClient,
    groups: Groups,
    pipelines: GroupPipelines,
    product: str,
    begins: int,
) -> None:
    """Rehearse a product's issues, from the start of history up to the first that was summed.

    Args:
        store: Takes the result, as a past run.
        client: The plants to ask.
        groups: The groups' own data.
        models: The groups' models, by name.
        product: "day-ahead" or "intraday".
        at: The time of the fit.
        begins: The first slot of the history.
    """
    at = pipelines.at
    batch = _unsummed(store, client, product, at, begins)
    if batch is None or past_runs(store, product).get(batch.first, batch.last):
        return
    shared = await sum_bases(store, client, Kind.REHEARSAL, batch, at)
    if shared.plants:
        base = await complete_bases(store, shared, groups, pipelines)
        remember(store, client.federation, batch, at, base.rows(), base.cells)


def _unsummed(store: Store, client: SumClient, product: str, at: int, begins: int) -> Batch | None:
    """The issues to rehearse, as many as one sum can carry."""
    federation = client.federation
    schedule = Schedule.of(federation, product)
    rows = min(rows_at_once(federation), _MOST_ROWS)
    most = max(min(MOST_ISSUES[product], rows // schedule.most_rows), 1)
    issues = schedule.issues(federation.grid.time(begins), at)[-most:]
    issues = _before_any(stages(store, Kind.BASE, product), issues)
    if schedule.later_gates and len(issues):
        # The sums of a day's gates are linked. A day with a gate to come is left to real issues.
        begun, ends = schedule.whole_days(int(issues[-1]), int(issues[-1]))
        issues = issues if issues[-1] == ends else issues[issues < begun]
    issues = _as_measured(store, federation, product, issues)
    rehearsals = stages(store, Kind.REHEARSAL, product)
    # A rehearsal of exactly these issues is one that a crash cut short.
    if len(issues) and not rehearsals.get(*issues[[0, -1]].tolist()):
        issues = _before_any(rehearsals, issues)
    return schedule.batch(*issues[[0, -1]].tolist()) if len(issues) else None


def _before_any(shelf: Shelf[SumStage], issues: Ints) -> Ints:
    """The issues before the first that is on the shelf, or that retention has taken off it."""
    if not len(issues) or issues[0] <= shelf.forgotten:
        return issues[:0]
    summed = shelf.overlapping(*issues[[0, -1]].tolist())
    return issues[issues < summed[0].first] if summed else issues


def _as_measured(store: Store, federation: Federation, product: str, issues: Ints) -> Ints:
    """The longest stretch of issues whose measurements had one committee and one set of plants."""
    if not len(issues):
        return issues
    linked = linked_sums_of(
        store, federation, SumSpan(Kind.REHEARSAL, product, *issues[[0, -1]].tolist())
    )
    alike = [
        list(same) for _, same in groupby(linked, lambda other: (other.committee, other.cells))
    ]
    if len(alike) < 2:
        return issues
    stretches = (issues[(issues >= same[0].first) & (issues <= same[-1].last)] for same in alike)
    return max(stretches, key=len)
