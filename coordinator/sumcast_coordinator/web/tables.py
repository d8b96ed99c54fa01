"""The rows of forecasts, actuals and scores."""

import asyncio
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from fastapi import HTTPException

from sumcast import scores
from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY, iso
from sumcast.core.text import csv_table, quantile_column
from sumcast.monitoring.timeline import Intervals, Scorecard, Timeline, scorecard
from sumcast.state import scenarios
from sumcast.state.forecasts import COLUMNS, STATUSES
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.web import schema
from sumcast_coordinator.web.selection import Selected

MOST_NUMBERS = 100_000
"""The most numbers in one answer, since writing it holds the event loop."""
_MOST_SCENARIO_ROWS = 700_000
"""Room for one group's week of quarter-hours in 1,000 scenarios."""
RECENT = 7 * DAY
"""The period of actuals and scores, if the query names none."""
_ERRORS = {"rmse": scores.nrmse, "mae": scores.nmae, "bias": scores.bias}

Row = dict[str, Any]


@dataclass(frozen=True)
class TableResponse:
    """An answer. `columns` are those that its CSV has even with no rows."""

    columns: Sequence[str]
    rows: list[Row]

    def to_csv(self) -> str:
        """CSV that is safe to open in a spreadsheet."""
        return csv_table(self.columns, self.rows)


@dataclass(frozen=True)
class Tables:
    """Reads the store, so it must be used from the coordinator's own thread."""

    coordinator: Coordinator

    async def forecasts(self, query: schema.Selection) -> TableResponse:
        """The groups' forecasts: the newest for each interval of a period, or else one issue's."""
        selected = self._select(query)
        found = []
        for product, issue in selected.issues.items():
            period = None if query.issued else selected.period
            since, until = selected.covered_by([issue])
            if period and (query.date or query.until):
                since, until = period
            elif period:
                since = period[0]
            intervals = selected.intervals(since, until)
            timeline = await selected.timeline(product, intervals, single=not period)
            found.append((product, timeline, intervals))
        count = sum(np.isfinite(t.forecast).sum() * (2 + len(t.quantiles)) for _, t, _ in found)
        _check_size(int(count), query)
        return TableResponse(
            COLUMNS, [row for parts in found for row in _forecast_rows(*parts, query)]
        )

    async def actuals(self, query: schema.Selection) -> TableResponse:
        """What the groups delivered, by default in the last seven days."""
        selected = self._select(query)
        intervals = self._past(selected)
        actual = await self._actual(selected, intervals)
        _check_size(int(np.isfinite(actual).sum()), query)
        rows = [
            {"time": start, "node": selected.groups[n], "actual_mw": float(actual[n, k])}
            | _additions(intervals, k, {"actual_mw": float(actual[n, k])}, query)
            for k, start, n in _known(actual, intervals)
        ]
        return TableResponse(("time", "node", "actual_mw"), rows)

    async def scores(self, query: schema.Selection) -> TableResponse:
        """How the newest forecast for each interval did, by default in the last seven days."""
        selected = self._select(query)
        tree = selected.federation.hierarchy
        capacity = dict(zip(tree.groups, tree.group_capacity.tolist(), strict=True))
        intervals = self._past(selected)
        actual = await self._actual(selected, intervals)
        units = {"mw": 1.0, "mwh": intervals.hours} if query.unit == "mwh" else {"mw": 1.0}
        rows = []
        for product in selected.issues:
            timeline = await selected.timeline(product, intervals, single=bool(query.issued))
            for n, group in enumerate(selected.groups):
                if group not in capacity:
                    continue
                forecast = timeline.forecast[n]
                quantiles = {level: each[n] for level, each in timeline.quantiles.items()}
                card = scorecard(actual[n], forecast, quantiles, capacity[group])
                errors = {
                    f"{name}_{unit}": _plain(score(actual[n] * factor, forecast * factor))
                    for unit, factor in units.items()
                    for name, score in _ERRORS.items()
                }
                rows.append({"product": product, "node": group, **card._asdict(), **errors})
        return TableResponse(("product", "node", *Scorecard._fields), rows)

    async def scenarios(self, query: schema.ScenarioQuery) -> TableResponse:
        """The groups' scenarios of one issue. Empty unless the federation file asks for some."""
        selected = self._select(schema.Selection(**query.model_dump()))
        found = []
        for product, issue in selected.issues.items():
            if drawn := scenarios.of_issue(selected.store, product, int(issue.issued[0])):
                places = [n for n, node in enumerate(drawn.nodes) if node in selected.groups]
                found.append(
                    replace(drawn, nodes=[drawn.nodes[n] for n in places], mw=drawn.mw[places])
                )
        if (count := sum(each.mw.size for each in found)) > _MOST_SCENARIO_ROWS:
            raise HTTPException(
                422,
                f"That is {count} rows, and the limit is {_MOST_SCENARIO_ROWS}. "
                "Name one product and fewer groups.",
            )
        rows = await asyncio.to_thread(lambda: [row for each in found for row in each.rows()])
        return TableResponse(scenarios.COLUMNS, rows)

    def _select(self, query: schema.Selection) -> Selected:
        selected = Selected(query, self.coordinator.store, self.coordinator.federation)
        selected.check()
        return selected

    def _past(self, selected: Selected) -> Intervals:
        now = int(time.time())
        issues = list(selected.issues.values())
        query = selected.query
        # Without the clock, the latest issues are the coordinator's present.
        replaying = issues and not self.coordinator.config.schedule
        if query.issued:
            since, until = selected.covered_by(issues)
        elif selected.period:
            since, until = selected.period
            if replaying and not (query.date or query.until):
                until = selected.covered_by(issues)[1]
        else:
            until = max(int(issue.issued[0]) for issue in issues) if replaying else now
            since = until - RECENT
        return selected.intervals(since, min(until, now))

    async def _actual(self, selected: Selected, intervals: Intervals) -> Floats:
        """MW, shape (groups, intervals). NaN in an interval that is not measured to its end."""
        slots = intervals.slots
        groups = self.coordinator.groups
        present = [name for name in selected.groups if name in groups.federation.hierarchy.groups]
        found = await groups.actual(present, slots.start, slots.stop)
        unknown = np.full(len(slots), np.nan)
        actual = np.array([found.get(name, unknown) for name in selected.groups])
        return np.where(intervals.edges[1:] <= time.time(), intervals.mean(actual), np.nan)


def _forecast_rows(
    product: str, timeline: Timeline, intervals: Intervals, query: schema.Selection
) -> Iterator[Row]:
    issued = {at: iso(at) for at in np.unique(timeline.issued).tolist()}
    quantiles = {quantile_column(level): each for level, each in timeline.quantiles.items()}
    for k, start, n in _known(timeline.forecast, intervals):
        point = {"base_mw": _plain(timeline.base[n, k])}
        point["forecast_mw"] = _plain(timeline.forecast[n, k])
        band = {name: mw for name, q in quantiles.items() if (mw := _plain(q[n, k])) is not None}
        yield {
            "product": product,
            "issued": issued[timeline.issued[n, k]],
            "time": start,
            "node": timeline.nodes[n],
            **point,
            "status": STATUSES[timeline.status[n, k]],
            **band,
            **_additions(intervals, k, point | band, query),
        }


def _known(values: Floats, intervals: Intervals) -> Iterator[tuple[int, str, int]]:
    """The interval's place, its start and the node's place, for each value that is not a gap."""
    for k in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
        start = iso(intervals.edges[k])
        for n in np.flatnonzero(np.isfinite(values[:, k])).tolist():
            yield k, start, n


def _additions(
    intervals: Intervals, k: int, power: Mapping[str, float | None], query: schema.Selection
) -> Row:
    """The fields that `resolution` and `unit` add to a row of the interval `k`."""
    added: Row = {}
    if query.resolution or query.unit == "mwh":
        added["end"] = iso(intervals.edges[k + 1])
    if query.unit == "mwh":
        hours = float(intervals.hours[k])
        added |= {f"{name}h": None if mw is None else mw * hours for name, mw in power.items()}
    return added


def _plain(value: Floats) -> float | None:
    return None if math.isnan(value) else float(value)


def _check_size(in_mw: int, query: schema.Selection) -> None:
    count = in_mw * (2 if query.unit == "mwh" else 1)
    if count > MOST_NUMBERS:
        raise HTTPException(
            422,
            f"That is {count} numbers, and the limit is {MOST_NUMBERS}. "
            "Name fewer groups, a shorter period or a coarser resolution.",
        )
