"""The data behind the report's chart of forecasts against actuals, for any node."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sumcast.config.fields import format_duration
from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY
from sumcast_harness.results.backtest import Backtest
from sumcast_harness.results.panel import Panel

_MOST_VALUES = 900_000
"""About 3 MB of page."""
_MOST_DAYS = 28
_SERIES = 5
"""The measurement, two forecasts and the two edges of a band."""
_STEPS = 1000
"""Power is stored in whole thousandths of capacity."""


def traces(backtest: Backtest, panels: Sequence[Panel]) -> dict[str, Any]:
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
