"""What really happened, for scoring, and the days that a backtest covers."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from sumcast.config.federation import FederationFile, PlantEntry
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, Grid, day_number
from sumcast.core.series import Series
from sumcast.data.errors import collecting_warnings
from sumcast.data.load import load_power
from sumcast.data.quality import screen, unit_warning, with_nights
from sumcast_harness.parallel import for_each

_LATEST_DAY = 90_000
"""In days since 1970. It keeps every issue short of `schedule.LATEST`."""
DAYS_BEFORE = 30
"""Days of actuals before the backtest that the results hold, for persistence to look back on."""
_FEW_FLAGGED = 0.01
"""Up to this share of a plant's readings may be flagged without a note. Any real meter has some."""


def read_actuals(federation: FederationFile) -> tuple[dict[str, Series], list[str]]:
    """Each plant's output in MW, and warnings. Impossible and stuck readings are left out."""
    found = for_each(partial(_read, federation.grid), federation.plants)
    actuals = {plant.id: mw for plant, (mw, _) in zip(federation.plants, found, strict=True)}
    return actuals, [warning for _, warning in found if warning]


def _read(grid: Grid, plant: PlantEntry) -> tuple[Series, str | None]:
    # The plant's agent reads the same files, and keeps the reader's warnings as notes.
    with collecting_warnings():
        power = load_power(plant.power, grid) if plant.power else Series(0, np.empty(0))
    if plant.kind == "pv":
        power = with_nights(power, plant.capacity_mw, grid).between(power.start, power.stop)
    flags = screen(power, plant.capacity_mw, plant.kind, grid, causal=True).flags
    wrong = flags["out_of_range"] | flags["stuck"]
    actual = Series(power.start, np.where(wrong, np.nan, power.values.clip(0)))
    flagged = wrong | flags["outage"]
    # The plant's own note on a wrong unit says more than the flags that follow from it.
    if flagged.sum() <= _FEW_FLAGGED * len(wrong) or unit_warning(power, plant.capacity_mw):
        return actual, None
    kinds = ", ".join(name.replace("_", " ") for name, flag in flags.items() if flag.any())
    return actual, (
        f"{plant.id}: {flagged.mean():.0%} of its power is flagged ({kinds}) "
        "and kept out of training."
    )


def with_groups(
    federation: FederationFile, actuals: Mapping[str, Series], start: int, stop: int
) -> dict[str, Series]:
    """Add each group's output over these slots. It is known only where all its plants' is."""
    tree = federation.hierarchy
    slots = np.arange(start, stop)
    sums = {
        group: Series(start, np.sum([actuals[p].at(slots) for p in tree.members(group)], axis=0))
        for group in tree.groups
    }
    return {**actuals, **sums}


def delivery_days(
    federation: FederationFile, actuals: Mapping[str, Series], path: Path
) -> tuple[int, int]:
    """The backtest's first local day and the one after its last, in days since 1970.

    Unless the file at `path` says otherwise, they cover the last third of the data.
    """
    asked = federation.backtest
    grid = federation.grid
    start, end = (day_number(day) if day else None for day in (asked.start, asked.end))
    if start is None or end is None:
        slots = np.concatenate([each.slots[np.isfinite(each.values)] for each in actuals.values()])
        if not len(slots):
            raise InputError(f"{path}: no plant has any measurement. Check the power files.")
        first, after = map(int, grid.days([slots.min(), slots.max() + 1]))
        end = after if end is None else end
        start = end - max((end - first) // 3, 1) if start is None else start
    if start >= end:
        raise InputError(f"{path}: backtest.start is after the data ends. Move it, or set end.")
    # The history, and the days that the results reach back, must not begin before 1970.
    if not federation.history // DAY + DAYS_BEFORE < start < end < _LATEST_DAY:
        raise InputError(f"{path}: the backtest's dates are out of range. Check their years.")
    return start, end
