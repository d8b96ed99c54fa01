"""The least that a result must cover. Agents enforce these, and the coordinator plans by them."""

from collections.abc import Collection, Iterable
from math import ceil

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.hiding import LEAST_SHARE
from sumcast.core.arrays import Bools, Floats
from sumcast.core.grid import DAY
from sumcast.protocol.kinds import var_rules
from sumcast.protocol.mode import mode_of

GATES_APART = 14 * DAY
"""How far around a day-ahead issue to look for one of the same day, made under an earlier gate."""


def least_owners(federation: Federation) -> int:
    """The fewest owners in any sum. With t + 2, colluders are always left with two."""
    return max(federation.quorum, federation.threshold + 2)


def safe_to_sum(federation: Federation, cell: int, plants: Collection[str]) -> list[str]:
    """The most of these plants of one cell that hide each other in a sum, sorted. Maybe none."""
    if mode_of(federation).hides_by_kind_and_size:
        return federation.hiding[cell].largest_safe(plants)
    return sorted(plants) if len(federation.owners(plants)) >= least_owners(federation) else []


def least_in_cell(federation: Federation, cell: int) -> int:
    """The fewest owners in a sum of this cell, if its plants are all of one kind and like size.

    Members of 0.2.0 ask for that many in any cell.
    """
    share = LEAST_SHARE if mode_of(federation).hides_by_kind_and_size else 0
    return max(least_owners(federation), ceil(share * int(federation.cell_owners[cell])))


def least_confirmations(federation: Federation, members: int) -> int:
    """How many members must agree on a set. Any two such majorities share an honest member."""
    return (members + federation.threshold) // 2 + 1


def enough_measured(counts: Floats, owners: Floats | int) -> Bools:
    """Where counts prove that so many owners measured, as no owner adds more than one."""
    return np.asarray(counts > owners - 1 + 1e-6)


def least_block_rows(federation: Federation, plants: int, product: str = "intraday") -> int:
    """The shortest block whose moments may be opened."""
    rules = var_rules(federation, product)
    return max(500, 3 * plants * max(rules.reach, *rules.series))


def least_training_rows(federation: Federation) -> int:
    """The fewest measurements that a plant's models learn from. A fit on a few repeats them."""
    return mode_of(federation).least_training_days * federation.grid.per_day


def least_var_size(federation: Federation, plants: Iterable[str]) -> int:
    """The fewest owners that a VAR over the cells of `plants` must have to give signals."""
    cells = {federation.hierarchy.cell(plant) for plant in plants}
    return 2 * federation.threshold + max(len(cells), 1) + 1
