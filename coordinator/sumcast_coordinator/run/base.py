"""Step 2 of a run: the cell sums of base forecasts, beside the groups' own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Floats
from sumcast.hierarchy import Hierarchy
from sumcast.node.model import NodeModel
from sumcast.node.work import compute
from sumcast.schedule import Batch
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.known.groups import GroupBase, Groups
from sumcast_coordinator.run.stand_ins import Opening, StandIns
from sumcast_coordinator.sums.cohort import Cohort
from sumcast_coordinator.sums.once import once_shelf, sum_once


@dataclass(frozen=True)
class Start:
    """Everything that the coordinator knows before any price."""

    opening: Opening
    stand_ins: StandIns
    base: GroupBase
    sums: Floats
    """Each group's plants' base forecasts, stand-ins included: shape (rows, groups)."""

    @property
    def gaps(self) -> Floats:
        """Each group's base forecast less that sum. NaN where it has no usable one."""
        return np.where(self.base.usable, self.base.mw - self.sums, np.nan)

    @property
    def cell_variance(self) -> Floats:
        """With the stand-ins: shape (rows, cells)."""
        return self.opening.cell_variance + self.stand_ins.by_cell(self.stand_ins.variance)


async def open_run(
    store: Store,
    cohort: Cohort,
    groups: Groups,
    models: Mapping[str, NodeModel],
    batch: Batch,
    fit: int,
    kind: pb.Kind = pb.KIND_BASE,
) -> Start:
    """Sum the plants' base forecasts, make the groups', and stand in for whoever is missing."""
    federation, tree = cohort.federation, cohort.federation.hierarchy
    rehearsed, allowed = _as_rehearsed(store, tree, batch)
    topic = cohort.topic(kind, batch.first, batch.last, product=batch.product)
    request = pb.Share(fit=fit)
    opened = await sum_once(store, cohort, topic, lambda _: request, allowed, rehearsed)
    values = opened.values.reshape(len(tree.cells), -1, len(batch))
    if values.shape[1] == 2:
        variance = np.maximum(values[:, 1].T, 0)
    else:
        sizes = [sum(plant in opened.plants for plant in cell.plants) for cell in tree.cells]
        variance = np.tile(np.array(sizes, dtype=float), (len(batch), 1))
    opening = Opening(batch, opened.plants, values[:, 0].T, variance)

    data = await groups.data(fit, federation.grid.slot(batch.last))
    base = await groups.base(batch, models, data)
    stand_ins = await compute(
        len(batch) * (len(tree.plants) - len(opened.plants)),
        StandIns,
        federation,
        opening,
        models,
        data,
    )
    cells = opening.cell_sums + stand_ins.by_cell(stand_ins.base)
    return Start(opening, stand_ins, base, cells @ tree.cell_membership.T)


def _as_rehearsed(store: Store, tree: Hierarchy, batch: Batch) -> tuple[set[str], set[str]]:
    """The plants that a rehearsal of these issues summed, and those that may be asked now.

    A rehearsed forecast is close to the real one, so sums of the two must cover the same plants.
    A cell that has lost any of those, or gained some from another, stays closed.
    """
    runs = store.overlapping(once_shelf("rehearsal", batch.product), batch.first, batch.last)
    parts = [set(cell) for run in runs for cell in run.note.get("cells", ())]
    rehearsed, allowed = set[str](), set[str]()
    for cell in tree.cells:
        touching = [part for part in parts if not part.isdisjoint(cell.plants)]
        if all(part == touching[0] and part <= set(cell.plants) for part in touching):
            rehearsed.update(*touching)
            allowed.update(cell.plants)
    return rehearsed, allowed
