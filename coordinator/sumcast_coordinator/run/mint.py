"""The coordinator's half of federated MinT."""

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY
from sumcast.protocol.mint import mint_classes, plant_shift, shrinkage
from sumcast.reconcile.mint import mint_multipliers
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.history.past_errors import PastForecasts
from sumcast_coordinator.run.base import BaseForecasts
from sumcast_coordinator.sums.client import SumClient

_LEAST_PAST = 6 * DAY


def mint_step(
    client: SumClient, base: BaseForecasts, variance: Floats, past: PastForecasts | None
) -> tuple[pb.Mint, Floats] | None:
    """What to send the plants, and the stand-ins' adjustments. None if this run is not MinT.

    Measurements add up, so a group's error less its plants' errors is just minus its past gap.
    """
    federation = client.federation
    tree = client.federation.hierarchy
    batch = base.batch
    modelled = np.asarray(np.isfinite(base.groups.mw).any(axis=0))
    if not federation.products[batch.product].method.startswith("mint") or not modelled.any():
        return None
    known = np.isfinite(past.gaps[:, modelled]).all(axis=1) if past else np.zeros(0, dtype=bool)
    if past is None or not known.any() or np.ptp(past.issued[known]) < _LEAST_PAST:
        client.note(f"MinT needs a week of past {batch.product} errors. Until then, wls is used.")
        return None
    times = np.stack([past.issued[known], federation.grid.times(past.slots[known])])
    incoherence = -past.gaps[known][:, modelled]
    gaps = np.nan_to_num(base.gaps[:, modelled])
    cell_variance = base.cell_variance
    multipliers = np.zeros(gaps.shape)
    for rows, before in mint_classes(federation, batch, times):
        multipliers[rows] = mint_multipliers(
            incoherence[before],
            gaps[rows],
            variance[rows][0, modelled],
            tree.cell_membership[modelled],
            cell_variance[rows][0],
            shrinkage(federation, batch),
        )
    stand_ins = base.stand_ins
    unknown = np.full(len(incoherence), np.nan)
    shifts = np.zeros(stand_ins.base.shape)
    for k, cell in enumerate(stand_ins.cells):
        member_of = tree.cell_membership[modelled, cell]
        own = stand_ins.variance[:, k]
        shifts[:, k] = plant_shift(
            federation, batch, times, unknown, incoherence, multipliers, member_of, own
        )
    terms = pb.Mint(
        groups=[name for name, used in zip(tree.groups, modelled, strict=True) if used],
        past=pack(times),
        incoherence=pack(incoherence),
        multipliers=pack(multipliers),
    )
    return terms, shifts
