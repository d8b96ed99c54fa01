"""Notes for a live run that say what the groups' data lacked, and what came of that."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch
from sumcast.monitoring.concerns import some
from sumcast_coordinator.history.groups import GroupBase
from sumcast_coordinator.history.measured import History


def late_cells(history: History, federation: Federation, slot: int) -> Iterator[str]:
    """A note if the slot was summed, and some cell had too few measurements to be opened."""
    if np.isnan(history.counts(slot, slot + 1).values[0]):
        return
    if late := [f"'{cell.name}'" for cell in history.unmeasured(slot)]:
        yield (
            f"Too few plants had measured the last interval in the cell{'s' * (len(late) > 1)} "
            f"{some(late)}, so the groups' history has a gap. A sum needs {federation.quorum} "
            "owners. If their files lag, raise `delay` or `settle`."
        )


def fallbacks(federation: Federation, batch: Batch, base: GroupBase) -> Iterator[str]:
    """A note for each cause of the status `fallback`."""
    last = federation.grid.slots([batch.last]) - 1
    groups = defaultdict(list)
    for name, fell in zip(federation.hierarchy.groups, base.fallback.T, strict=True):
        if fell.any():
            late = batch.product == "intraday" and np.isnan(base.actual[name].at(last)[0])
            cause = "the last interval's measurement" if late else "weather or history"
            groups[cause].append(f"'{name}'")
    for cause, names in groups.items():
        yield (
            f"The coordinator's own forecast of {some(names)} fell back for lack of {cause}, "
            "and got no weight."
        )
