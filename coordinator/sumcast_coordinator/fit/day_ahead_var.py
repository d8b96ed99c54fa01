"""Fit one day-ahead VAR, from moments that are opened to the coordinator."""

from collections.abc import Mapping

from sumcast.protocol.blocks import Lineup, held_blocks
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.var.neighbours import NeighbourRidge
from sumcast_coordinator.fit.blocks import COORDINATOR, Blocks
from sumcast_coordinator.fit.var import least_for_a_signal
from sumcast_coordinator.history.fit import Lasting
from sumcast_coordinator.history.var import DayAheadVar
from sumcast_coordinator.sums.client import SumClient

_MOST_PLANTS = 48
"""Moments and signals grow with the square of the plants, and this signal is on by default."""


async def fit_day_ahead_var(
    store: Store, client: SumClient, scope: str, at: int, begins: int, ready: Mapping[str, pb.Ready]
) -> DayAheadVar | None:
    """Open the blocks that are complete at the time `at`, and fit on all that are held."""
    federation = client.federation
    members = federation.hierarchy.members(scope)
    joining = [plant for plant in members if plant in ready and ready[plant].day_ahead_series]
    if len(joining) > _MOST_PLANTS:
        client.note(
            Lasting(
                f"There is no day-ahead signal in '{scope}', which has over {_MOST_PLANTS} plants. "
                "Name smaller groups of neighbours in day_ahead.within."
            )
        )
        return None
    blocks = Blocks(store, client, scope, at, "day-ahead")
    least = least_for_a_signal(federation, joining)
    if enough := len(federation.owners(joining)) >= least:
        blocks.plan(begins, Lineup.of(joining, [ready[p].day_ahead_series for p in joining]))
    shelf = held_blocks(store, scope, "day-ahead")
    placed = await blocks.place({block.first: COORDINATOR for block in shelf.overlapping()}, set())
    lineup = blocks.lineup(placed)
    if len(federation.owners(lineup.plants)) < least_for_a_signal(federation, list(lineup.plants)):
        if joining:
            lacking = f"{least} owners with weather or a bought forecast"
            lacking = f"a block of {blocks.rows} steps of history" if enough else lacking
            client.note(f"There is no day-ahead signal in '{scope}', as that needs {lacking}.")
        return None
    weights = blocks.weights(placed)
    held = [block for block in shelf.overlapping() if block.first in weights]
    products = [weights[block.first] * lineup.products(block)[0] for block in held]
    rows = [weights[block.first] * block.rows for block in held]
    ridge = NeighbourRidge(products, rows, len(lineup.plants))
    # A plant that missed this fit may well be back for the next issue.
    left = {plant for plant in ready if plant not in joining}
    return DayAheadVar(scope, lineup, ridge, frozenset(lineup.plants) - left)
