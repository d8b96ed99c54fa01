"""Step 4 of a run in a plain federation: reconcile by sharing ADMM.

In each round the coordinator sends each cell a price for each row. Each plant works out how far it
would move from its base forecast at that price (its *delta*), and the deltas come back as a sum.
The prices change until the plants' and the groups' forecasts agree. A last sum at the final prices
gives forecasts that add up, even if the rounds were cut short.
"""

import secrets
from collections.abc import Sequence

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.grid import DAY
from sumcast.protocol.kinds import Kind
from sumcast.protocol.mint import mint_classes, plant_shift, shrinkage
from sumcast.protocol.topic import delta_rounding
from sumcast.reconcile.mint import mint_multipliers
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.history.fit import Fit
from sumcast_coordinator.history.past_errors import PastForecasts
from sumcast_coordinator.history.track_record import TrackRecord
from sumcast_coordinator.run.base import BaseForecasts
from sumcast_coordinator.run.reconcile import Agreement, group_variance, price_solver
from sumcast_coordinator.sums import ranges
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.members import spoilt_senders
from sumcast_coordinator.sums.opening import open_relay
from sumcast_coordinator.sums.relay import senders

_COMMITTEES_TO_TRY = 3
"""For one sum of deltas. If as many fail in a row, the plants are left unreconciled."""
_TIME_FOR_ROUNDS = 0.7
"""The share of the deadline after which the run stops at the prices it has."""
_LEAST_PAST = 6 * DAY
"""MinT needs a week of past errors. The first and last of seven daily issues are this far apart."""


async def by_prices(
    client: SumClient, base: BaseForecasts, fit: Fit, record: TrackRecord
) -> Agreement:
    """Reconcile to the exact optimum, seeing only sums.

    Args:
        client: The plants to ask, and the deadline.
        base: The base forecasts of the cells, the stand-ins and the groups.
        fit: The groups' models and past errors.
        record: How good each group's own forecast has been.
    """
    federation = client.federation
    tree = federation.hierarchy
    stand_ins = base.stand_ins
    cells = range(len(tree.cells))
    deltas = _Deltas(client, base, fit.at)
    variance = group_variance(federation, base, record)
    gaps = np.nan_to_num(base.gaps)
    shifted = np.zeros_like(base.cell_variance)
    centre = np.zeros_like(stand_ins.base)

    if step := _mint_step(client, base, variance, fit.past.get(base.batch.product)):
        # MinT's forecasts already add up. What follows only brings them within the bounds.
        terms, centre = step
        shifted = await deltas.sum([pb.Share(mint=terms)] * len(cells))
        shifted += stand_ins.by_cell(centre)
        gaps = np.zeros_like(gaps)

    absent = stand_ins.solver(centre)
    solver = price_solver(federation, base, gaps, variance, delta_rounding(federation))
    # Plants refuse rounds beyond `most_rounds`, and each attempt at a sum uses one. Keep enough
    # for one more round and the final sum.
    settings = federation.products[base.batch.product]
    last_round = settings.most_rounds - 2 * _COMMITTEES_TO_TRY

    def in_time() -> bool:
        return client.deadline.spent < _TIME_FOR_ROUNDS and deltas.rounds <= last_round

    # At no price a plant stays where it is, unless MinT or quartile bounds have moved it.
    unmoved = not step and settings.bounds != "quartile"
    if unmoved and solver.converged and not solver.final_prices.any():
        return Agreement(
            plants=deltas.plants,
            prices=solver.final_prices,
            cells=base.cells,
            stand_ins=stand_ins.base,
            converged=True,
            residuals=[],
        )

    # A plant that leaves changes the optimum, so the rounds may have to go on after a final sum.
    while True:
        while not solver.converged and in_time():
            prices = solver.prices
            sums = await deltas.sum([pb.Share(prices=pack(prices[..., c])) for c in cells])
            estimates = absent.propose(prices[..., stand_ins.cells])
            solver.update(sums + stand_ins.by_cell(estimates) - shifted)
            if deltas.shrank:
                solver.restart()
        final = solver.final_prices
        sums = await deltas.sum([pb.Share(final_prices=pack(final[:, c])) for c in cells])
        if deltas.shrank:
            solver.restart()
        if solver.converged or not in_time():
            break

    if not solver.converged:
        client.note("The run did not converge in time. Its forecasts add up, but are not optimal.")
    estimates = absent.respond(final[:, stand_ins.cells])
    return Agreement(
        plants=deltas.plants,
        attempt=deltas.attempt,
        prices=final,
        cells=base.cells + sums + stand_ins.by_cell(estimates),
        stand_ins=stand_ins.base + estimates,
        converged=solver.converged,
        residuals=solver.residuals,
    )


class _Deltas:
    """The sums of one run's deltas. A plant that misses one is out for the rest."""

    def __init__(self, client: SumClient, base: BaseForecasts, fit: int):
        self._client = client
        self._batch = base.batch
        self._shared = base.shared
        self._fit = fit
        self.rounds = 0
        self.plants = base.shared.plants
        self.shrank = False
        self.attempt = secrets.randbits(63)

    async def sum(self, requests: Sequence[pb.Share]) -> Floats:
        """Send each cell's request to its plants. Returns their deltas in MW: (rows, cells)."""
        client = self._client
        batch = self._batch
        tree = self._client.federation.hierarchy
        sums = np.zeros((len(batch), len(tree.cells)))
        plants = frozenset[str]()
        asked = self.plants
        possible = self._range(requests[0])
        for _ in range(_COMMITTEES_TO_TRY):
            fields = {"product": batch.product, "attempt": self.attempt, "round": self.rounds}
            self.rounds += 1
            topic = client.topic(Kind.DELTA, batch.first, batch.last, None, **fields)
            relay = await client.collect_by_cell(
                topic, asked, lambda p: requests[tree.cell(p)], self._fit
            )
            if opened := await open_relay(client, relay, possible):
                sums = opened.values.T
                plants = opened.plants
                if plants.issuperset(senders(relay)):  # Otherwise a cell failed a check.
                    break
            else:
                asked -= await spoilt_senders(client, relay)
        self.shrank = plants != self.plants
        self.plants = plants
        return sums

    def _range(self, request: pb.Share) -> ranges.Range:
        federation = self._client.federation
        if request.HasField("mint") or federation.products[self._batch.product].bounds == "none":
            return ranges.of_unbounded_deltas(federation)
        return ranges.of_deltas(federation, self._shared.cell_sums, self._shared.plants)


def _mint_step(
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
