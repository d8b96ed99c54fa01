"""From a query to the issues, groups and intervals that it means. Stand-ins are not among them."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise

import numpy as np
from fastapi import HTTPException

from sumcast.config.federation import Federation
from sumcast.config.fields import format_duration, parse_duration
from sumcast.config.products import Product
from sumcast.config.schedule import LATEST, Schedule
from sumcast.core.grid import DAY, HOUR, day_number
from sumcast.monitoring.timeline import FURTHEST, Intervals, Timeline, reach
from sumcast.state import forecasts
from sumcast.state.forecasts import Forecasts
from sumcast.state.store import Store
from sumcast_coordinator.history import runs
from sumcast_coordinator.web import schema

LONGEST_PERIOD = 400 * DAY
"""Of one request. It has room for a year. This and the next two bound a request's work."""
MOST_ISSUES = 10_000
"""The most issues that one request reads. It has room for a year of hourly ones."""
MOST_SLOTS = 1_000_000
"""Over all the groups of one request, before intervals are merged."""
_ISSUES_AT_ONCE = 50
"""How many issues are read before the event loop gets a turn, so that runs are not held up."""
_EARLIEST = 30 * DAY
"""Seconds since 1970. Earlier times are moved up to it, as schedules look back from a time."""


def stored_issue(store: Store, product: str, issued: datetime | None = None) -> Forecasts | None:
    """The groups' forecasts of the issue at that time, or of the latest."""
    if issued is None:
        newest = forecasts.latest(store, product)
        return newest[0].issue(int(newest[0].issued[-1])) if newest else None
    at = int(issued.timestamp())
    for batch in forecasts.stored(store, product, at, at):
        if at in batch.issued and not issued.microsecond:
            return batch.issue(at)
    return None


@dataclass(frozen=True)
class Selected:
    """One query over one store. What is wrong with the query is raised as an `HTTPException`."""

    query: schema.Selection
    store: Store
    federation: Federation

    @cached_property
    def issues(self) -> dict[Product, Forecasts]:
        """For each product that has one, the issue that the query names, or else the latest."""
        query = self.query
        products = [query.product] if query.product else self.federation.products
        found = {each: stored_issue(self.store, each, query.issued) for each in products}
        if query.revision is not None:
            if not query.issued:
                raise HTTPException(422, "'revision' needs issued.")
            at = int(query.issued.timestamp())
            for product in found:
                run = runs.run_at(self.store, product, at)
                if not run or run.revision != query.revision:
                    found[product] = runs.replaced(self.store, product, at, query.revision)
        if query.issued and not any(found.values()):
            raise HTTPException(
                404, f"No issue is stored for {query.issued.isoformat()}. /v1/runs lists them."
            )
        return {product: issue for product, issue in found.items() if issue}

    @cached_property
    def groups(self) -> list[str]:
        """In the federation's order. An old issue may hold a group that has since been dropped."""
        of_issues = (node for issue in self.issues.values() for node in issue.nodes)
        known = list(dict.fromkeys([*self.federation.hierarchy.groups, *of_issues]))
        wanted = set(self.query.group)
        if unknown := wanted.difference(known):
            raise HTTPException(
                404, f"There is no group {min(unknown)!r:.80}. /v1/status lists them."
            )
        return [group for group in known if group in wanted or not wanted]

    @cached_property
    def period(self) -> tuple[int, int] | None:
        """The times of delivery that the query names, if it does. The second is excluded."""
        query = self.query
        if query.date:
            if query.since or query.until:
                raise HTTPException(422, "'date' names a whole day. Leave out since and until.")
            midnights = (day_number(query.date) + np.arange(2)) * DAY
            since, until = self.federation.grid.from_wall(midnights).tolist()
        elif query.since:
            if query.until and query.until <= query.since:
                raise HTTPException(422, "'until' is not included, so it must be after since.")
            since = math.ceil(query.since.timestamp())
            until = math.ceil(query.until.timestamp()) if query.until else LATEST
        elif query.until:
            raise HTTPException(422, "'until' needs since.")
        else:
            return None
        return min(max(since, _EARLIEST), LATEST - DAY), min(max(until, _EARLIEST), LATEST - DAY)

    @cached_property
    def step(self) -> int:
        """The usual length of the answer's intervals, in seconds."""
        own = self.federation.resolution
        if self.query.resolution is None:
            return own
        step = _duration("resolution", self.query.resolution)
        if not step or step % own or (HOUR if step < HOUR else DAY) % step:
            raise HTTPException(
                422,
                f"'resolution' must be a multiple of the federation's {format_duration(own)}, "
                "and divide an hour or a day evenly.",
            )
        return step

    @cached_property
    def lead(self) -> int:
        """The least seconds from an issue to an interval."""
        return 0 if self.query.lead is None else _duration("lead", self.query.lead)

    def check(self) -> None:
        """Refuse a bad query, even if there is nothing to answer it with."""
        _ = (self.period, self.step, self.lead, self.groups)

    def intervals(self, since: int, until: int) -> Intervals:
        """Those of the answer that start in this period."""
        slots = (until - since) // self.federation.resolution * len(self.groups)
        if until - since > LONGEST_PERIOD or slots > MOST_SLOTS:
            raise HTTPException(
                422,
                f"The limit is {LONGEST_PERIOD // DAY} days, and {MOST_SLOTS} of the federation's "
                "intervals over all groups. Ask for a shorter period or fewer groups.",
            )
        return Intervals.starting(self.federation.grid, since, until, self.step)

    def covered_by(self, issues: Sequence[Forecasts]) -> tuple[int, int]:
        """The period that these issues forecast, cut to the query's."""
        since, until = self.period or (0, LATEST)
        first = min(int(issue.times.min()) for issue in issues)
        last = max(int(issue.times.max()) for issue in issues)
        return max(since, first), min(until, last + 1)

    async def timeline(self, product: Product, intervals: Intervals, *, single: bool) -> Timeline:
        """The newest forecast for each interval or, if `single`, that of the one issue."""
        timeline = Timeline.empty(self.groups, len(intervals.slots))
        if single:
            timeline.cover(self.issues[product], intervals, self.lead)
            return timeline.merged(intervals)
        for first, last in self._issue_spans(product, intervals):
            for run in forecasts.stored(self.store, product, first, last):
                timeline.cover(run, intervals, self.lead)
            await asyncio.sleep(0)
        return timeline.merged(intervals)

    def _issue_spans(self, product: Product, intervals: Intervals) -> list[tuple[int, int]]:
        """Spans of issue times, oldest first, that hold every issue for these intervals."""
        since, until = intervals.edges[[0, -1]].tolist()
        if product not in self.federation.products:
            # It has been turned off, and what it published stays readable.
            return [(day, day + DAY - 1) for day in range(since - FURTHEST, until, DAY)]
        schedule = Schedule.of(self.federation, product)
        if (count := len(schedule.issues(since, until))) > MOST_ISSUES:
            raise HTTPException(
                422,
                f"That period has {count} {product} issues, and the limit is {MOST_ISSUES}. "
                "Ask for a shorter one, or name another product.",
            )
        first = since - reach(schedule, since)
        cuts = schedule.issues(first + 1, until)[_ISSUES_AT_ONCE::_ISSUES_AT_ONCE].tolist()
        return [(start, stop - 1) for start, stop in pairwise([first, *cuts, until])]


def _duration(name: str, text: str) -> int:
    try:
        return parse_duration(text[:80])
    except ValueError as error:
        raise HTTPException(422, f"{name!r}: {error}.") from None
