"""Fill the report's template."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sumcast.browser import read_asset
from sumcast.config.fields import format_duration
from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY, to_index
from sumcast_harness.results.backtest import BacktestResult
from sumcast_harness.results.panel import Panel
from sumcast_harness.results.report import charts
from sumcast_harness.results.scoring import against_alone, at_horizon
from sumcast_harness.results.summary import digest

if TYPE_CHECKING:
    import jinja2


_STRONGEST_LINKS = 10
"""How many pairs of plants are listed beside the heat map."""
_UNKNOWN = "–"
_MOST_VALUES = 900_000
"""The most numbers for the chart of forecasts: about 3 MB of page."""
_MOST_DAYS = 28
"""The most days in that chart, however few the nodes."""
_SERIES = 6
"""The measurement, three forecasts and the two edges of a band."""
_STEPS = 1000
"""Power is stored in whole thousandths of capacity."""


def template(name: str, package: str = __package__) -> "jinja2.Template":
    """A template of a package. It escapes what it is given, and may include the report's."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each) for each in (package, __package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "size": _size, "duration": format_duration}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)


def render_report(
    backtest: BacktestResult,
    panels: Sequence[Panel],
    scores: pd.DataFrame,
    summary: Mapping[str, Any],
) -> str:
    """The page, with its styles, script, data and charts inside it."""
    federation = backtest.federation
    return template("page.html").render(
        federation=federation,
        tree=federation.hierarchy,
        summary=summary,
        alone=backtest.alone,
        notes=digest(backtest, scores),
        period=_period(backtest, panels),
        scores={panel.product: _rows(at_horizon(scores, panel.product)) for panel in panels},
        charts=_charts(backtest, panels, scores),
        traces=traces(backtest, panels) if panels else None,
        chart_js=read_asset("chart.js"),
        chart_css=read_asset("chart.css"),
        links=_strongest_links(backtest.influence),
        heat_map_side=charts.HEAT_MAP_SIDE,
        traffic=_traffic(backtest),
        settings=json.dumps(summary["settings"], indent=2, ensure_ascii=False),
    )


def _charts(
    backtest: BacktestResult, panels: Sequence[Panel], scores: pd.DataFrame
) -> dict[str, str]:
    """The charts that have something to show."""
    federation = backtest.federation
    drawn: dict[str, str] = {}
    if scores["nrmse"].notna().any():
        drawn["horizons"] = charts.horizons(scores, federation, together=not backtest.alone)
    if backtest.alone:
        return drawn
    if scores["skill_base"].notna().any():
        drawn["gains"] = charts.gains(scores, federation.hierarchy.plants)
    if any(np.ptp(panel.times) for panel in panels):
        drawn["coherence"] = charts.coherence([p for p in panels if np.ptp(p.times)], federation)
    if backtest.influence is not None and (backtest.influence > 0).any(axis=None):
        drawn["influence"] = charts.influence(backtest.influence)
    if runs := [run for run in backtest.runs if np.isfinite(run.residuals).any()]:
        drawn["convergence"] = charts.convergence(runs)
    return drawn


def _period(backtest: BacktestResult, panels: Sequence[Panel]) -> dict[str, Any] | None:
    """The local days of delivery. Later intraday horizons, which run past the end, add none."""
    if not panels:
        return None
    times = np.concatenate([p.times[p.horizons == p.horizons.min()] for p in panels])
    days = backtest.federation.grid.to_wall(np.array([times.min(), times.max()])) // DAY
    first, last = (f"{day.day} {day:%B %Y}" for day in to_index(days * DAY))
    return {"first": first, "last": last, "days": int(days[1] - days[0]) + 1}


def _rows(table: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    return against_alone(table).to_dict("index")


def _strongest_links(influence: pd.DataFrame | None) -> list[tuple[str, str, float]]:
    """Helping plant, helped plant and weight."""
    if influence is None:
        return []
    weights = np.nan_to_num(influence.to_numpy(float))
    strongest = np.argsort(-weights, axis=None, kind="stable")[:_STRONGEST_LINKS]
    return [
        (influence.columns[j], influence.index[i], weights[i, j])
        for i, j in zip(*np.unravel_index(strongest, weights.shape), strict=True)
        if weights[i, j] > 0
    ]


def _traffic(backtest: BacktestResult) -> dict[str, Any]:
    """The ledger by kind of message, and by plant and kind."""
    ledger = backtest.ledger.astype({"plant": str, "kind": str, "recipient": str})
    to_plant = ledger["recipient"].isin(backtest.federation.hierarchy.plants)
    ledger["recipient"] = ledger["recipient"].mask(to_plant, "plants")
    kinds = ledger.groupby("kind").agg(
        senders=("plant", "nunique"),
        recipients=("recipient", lambda names: ", ".join(sorted(set(names)))),
        messages=("messages", "sum"),
        bytes=("bytes", "sum"),
    )
    return {
        "kinds": kinds.sort_values("bytes", ascending=False).to_dict("index"),
        "sent": ledger.groupby(["plant", "kind"])["bytes"].sum().to_dict(),
        "totals": backtest.bytes_by_plant.to_dict(),
    }


def _number(value: float | None, form: str = ".2f", unit: str = "") -> str:
    if value is None or math.isnan(value):
        return _UNKNOWN
    text = format(value, form)
    return (f"−{text[1:]}" if text.startswith("-") else text) + unit


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} GB"


def traces(backtest: BacktestResult, panels: Sequence[Panel]) -> dict[str, Any]:
    """The last days of each product, as many as the page has room for, ready for JSON."""
    federation = backtest.federation
    views = []
    for panel in panels:
        if panel.product == "day-ahead":
            # Several gates or days forecast a time more than once. The newest issue comes last.
            from_the_end = np.unique(panel.times[::-1], return_index=True)[1]
            views.append(("Day-ahead", panel, len(panel.times) - 1 - from_the_end))
            continue
        for horizon in sorted({panel.horizons.min(), panel.horizons.max()}):
            label = f"Intraday, {format_duration(horizon * federation.resolution)} ahead"
            views.append((label, panel, np.flatnonzero(panel.horizons == horizon)))
    room = _MOST_VALUES // (_SERIES * len(views) * len(backtest.nodes))
    length = max(min(room, _MOST_DAYS * federation.grid.per_day), 2)
    shown = []
    for label, panel, rows in views:
        rows = rows[-length:]
        series = {"actual": panel.actual, "base": panel.alone, "forecast": panel.forecast}
        if not backtest.alone:
            series["best"] = panel.best
        band = None
        if panel.band:
            low, high = panel.band
            series |= {"low": panel.quantiles[..., low], "high": panel.quantiles[..., high]}
            band = f"{100 * panel.levels[low]:g}–{100 * panel.levels[high]:g}% band"
        shown.append(
            {
                "label": label,
                "band": band,
                "times": panel.times[rows].tolist(),
                "clock": federation.grid.to_wall(panel.times[rows]).tolist(),
                **{name: _pack(values[rows] / panel.capacity) for name, values in series.items()},
            }
        )
    return {
        "nodes": backtest.nodes,
        "capacity": panels[0].capacity.tolist(),
        "alone": backtest.alone,
        "steps": _STEPS,
        "resolution": federation.resolution,
        "page": max(7 * DAY // federation.resolution + 1, _MOST_DAYS),
        "views": shown,
    }


def _pack(shares: Floats) -> list[list[int | None]]:
    """From shape (times, nodes) to a list for each node."""
    known = np.isfinite(shares.T)
    steps = np.rint(np.where(known, shares.T, 0) * _STEPS).astype(np.int64).astype(object)
    steps[~known] = None
    return list(steps.tolist())
