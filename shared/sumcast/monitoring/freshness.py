"""Find how far a node's own data reaches."""

from contextlib import suppress

import numpy as np

from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.series import ALWAYS, Runs
from sumcast.data.sources.files import files_of
from sumcast.inputs.sources import DataFiles
from sumcast.inputs.table import NodeData
from sumcast.monitoring.observed import NEVER, Freshness
from sumcast.system.offload import compute

LOOK_SECONDS = 30
"""How often a running node looks at its data between issues."""


async def freshness(files: DataFiles, now: int, *, metered: bool = True) -> Freshness:
    """That of the files as they are now. Unless `metered`, they hold no measurements."""
    data = await files.current(hurry=False)
    drivers = files.drivers()
    rows = max([len(data.power.values), *(len(runs.slots) for runs in drivers.values())])
    return await compute(rows, _freshness, data, drivers, now, metered)


def _freshness(data: NodeData, drivers: dict[Source, Runs], now: int, metered: bool) -> Freshness:
    issued = []
    ends = []
    for source, runs in drivers.items():
        known = (runs.issued <= now) & np.isfinite(runs.values).any(axis=1)
        newest = int(runs.issued[known].max()) if known.any() else NEVER
        issued.append(_last_written(source) if newest == ALWAYS else newest)
        ends.append(data.grid.time(runs.slots[known].max() + 1) if known.any() else NEVER)
    return Freshness(
        measured_until=_measured_until(data, now) if metered else None,
        weather_issued=min(issued, default=None),
        weather_until=max(ends, default=None),
    )


def _measured_until(data: NodeData, now: int) -> int:
    """Nights with no reading count only if the readings went on until dusk."""
    slots = data.power.between(data.power.start, data.grid.slot(now)).slots
    read = slots[np.isfinite(data.power.at(slots)) & np.isfinite(data.measured.at(slots))]
    if not len(read):
        return NEVER
    after = data.measured.between(int(read[-1]), data.grid.slot(now))
    return data.grid.time(int(after.slots[np.isnan(after.values)].min(initial=after.stop)))


def _last_written(source: Source) -> int:
    """Rows with no issue time are as old as their file."""
    with suppress(InputError, OSError):
        return int(max(path.stat().st_mtime for path in files_of(source)))
    return NEVER
