"""Fit one VAR from the moments of its blocks: with their holders, or alone."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.protocol.blocks import Lineup, held_blocks
from sumcast.protocol.kinds import intraday_of
from sumcast.protocol.sizes import least_var_size
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.var import consensus
from sumcast.var.neighbours import NeighbourRidge
from sumcast.wire.arrays import pack, unpack
from sumcast_coordinator.fit.blocks import COORDINATOR, Blocks
from sumcast_coordinator.history.fit import PersistentNote
from sumcast_coordinator.history.var import DayAheadVar, Var, store_var, stored_var
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.transport.switchboard import expect

_MOST_PLANTS = 48
"""The most plants in a day-ahead VAR. Its cost grows with their square, and it is on by default."""


async def fit_var(
    store: Store, client: SumClient, scope: str, at: int, begins: int, ready: Mapping[str, pb.Ready]
) -> Var | None:
    """Open the blocks that are complete, and fit the intraday VAR on all that can be had.

    Args:
        store: Keeps the blocks and the fitted VAR.
        client: The plants to ask.
        scope: The group whose plants are in the VAR.
        at: The time of the fit.
        begins: The first slot of the history.
        ready: Each plant's answer to the refit: the series that it brings, and the blocks it holds.

    Returns:
        The new VAR or, if the fit fails, the last one. With neither, `client.notes` says why.
    """
    federation = client.federation
    settings = intraday_of(federation)
    previous = stored_var(store, federation, scope, at)
    if previous and previous.at == at:
        return previous
    members = federation.hierarchy.members(scope)
    joining = [plant for plant in members if plant in ready and ready[plant].series]
    blocks = Blocks(store, client, scope, at, "intraday")
    owners = len(federation.owners(joining))
    if owners < (least := least_for_a_signal(federation, joining)):
        counted = f"{owners} {'plants' if owners == len(joining) else 'owners'}"
        note = f"{counted} are too few for a signal: the VAR of '{scope}' needs {least}."
        client.note(PersistentNote(note if previous else f"{note} Plants forecast without one."))
        return previous
    blocks.plan(begins, Lineup.of(joining, [ready[plant].series for plant in joining]))

    holders = {start: plant for plant in members if plant in ready for start in ready[plant].blocks}
    if settings.solve_at == "coordinator":
        holders = {block.first: COORDINATOR for block in held_blocks(store, scope).overlapping()}
    lost: set[str] = set()
    while holders := await blocks.place(holders, lost):
        lineup = blocks.lineup(holders)
        if _too_small(federation, lineup):
            break
        weights = blocks.weights(holders)
        warm = previous.fit if previous and previous.lineup == lineup else None
        if settings.solve_at == "coordinator":
            fit = await _solve_alone(store, federation, scope, lineup, weights, warm)
        else:
            result = await _solve_with_holders(client, scope, lineup, holders, weights, warm)
            if isinstance(result, set):
                client.note(f"Lost {', '.join(sorted(result))} as a holder during a fit.")
                lost |= result
                continue
            fit = result
        var = Var(scope, at, lineup, _per_horizon(client, lineup, ready), fit)
        if not fit.converged:
            note = f"The fit of the VAR of '{scope}' stopped before it converged."
            client.note(PersistentNote(note))
        store_var(store, var)
        return var
    if not previous:
        note = f"The VAR of '{scope}' has no block of {blocks.rows} steps of history yet"
        client.note(PersistentNote(f"{note}, so there is no signal."))
    return previous


def least_for_a_signal(federation: Federation, plants: list[str]) -> int:
    """The fewest owners in a VAR. A signal needs a quorum of owners besides its recipient."""
    return max(least_var_size(federation, plants), federation.quorum + 1)


def _per_horizon(client: SumClient, lineup: Lineup, ready: Mapping[str, pb.Ready]) -> bool:
    if intraday_of(client.federation).signals != "per-horizon":
        return False
    if against := [p for p in lineup.plants if p not in ready or not ready[p].per_horizon]:
        note = f"Signals are single, by the rule 'per_horizon_signals' of {', '.join(against)}."
        client.note(PersistentNote(note))
    return not against


def _too_small(federation: Federation, lineup: Lineup) -> bool:
    plants = list(lineup.plants)
    return len(federation.owners(plants)) < least_for_a_signal(federation, plants)


async def _solve_alone(
    store: Store,
    federation: Federation,
    scope: str,
    lineup: Lineup,
    weights: Mapping[int, float],
    warm: consensus.Fit | None,
) -> consensus.Fit:
    settings = intraday_of(federation)
    held = (block for block in held_blocks(store, scope).overlapping() if block.first in weights)
    moments = {block.first: lineup.moments(block, settings) for block in held}
    layout = lineup.layout(settings)
    return await asyncio.to_thread(
        consensus.fit_alone, moments, weights, layout, settings.penalty, settings.estimator, warm
    )


async def _solve_with_holders(
    client: SumClient,
    scope: str,
    lineup: Lineup,
    holders: Mapping[int, str],
    weights: Mapping[int, float],
    warm: consensus.Fit | None,
) -> consensus.Fit | set[str]:
    """Carry consensus ADMM's messages. Returns the fit, or the holders that stopped answering."""
    settings = intraday_of(client.federation)
    layout = lineup.layout(settings)
    holdings = defaultdict(list)
    for start, holder in sorted(holders.items()):
        holdings[holder].append(start)
    solver = consensus.fit_by_consensus(holdings, weights, layout, settings.penalty, warm)
    steps = next(solver)

    def read(holder: str, reply: pb.Reply) -> dict[str, Floats]:
        arrays = expect(reply, "solved").solved.arrays
        shapes = consensus.reply_shapes(steps[holder], layout)
        return {name: unpack(arrays[name], shape) for name, shape in shapes.items()}

    def advance(
        replies: dict[str, consensus.Reply],
    ) -> dict[str, consensus.Request] | consensus.Fit:
        try:
            return solver.send(replies)
        except StopIteration as finished:
            fit: consensus.Fit = finished.value
            return fit

    while True:
        requests = {holder: _request(scope, lineup, step) for holder, step in steps.items()}
        replies = await client.ask(requests, read)
        if silent := steps.keys() - replies.keys():
            return silent
        following = await asyncio.to_thread(advance, replies)
        if isinstance(following, consensus.Fit):
            return following
        steps = following


def _request(scope: str, lineup: Lineup, step: consensus.Request) -> pb.Request:
    solve = pb.Solve(scope=scope, plants=lineup.plants, series=lineup.series, weights=step.weights)
    match step:
        case consensus.Ridge():
            solve.rho = step.rho
            solve.ridge_target.CopyFrom(pack(step.target))
        case consensus.Score():
            solve.score.CopyFrom(pack(step.coefficients))
        case consensus.Describe():
            solve.describe.SetInParent()
    return pb.Request(solve=solve)


async def fit_day_ahead_var(
    store: Store, client: SumClient, scope: str, at: int, begins: int, ready: Mapping[str, pb.Ready]
) -> DayAheadVar | None:
    """The same for a day-ahead VAR, whose moments the coordinator holds and solves alone."""
    federation = client.federation
    members = federation.hierarchy.members(scope)
    joining = [plant for plant in members if plant in ready and ready[plant].day_ahead_series]
    if len(joining) > _MOST_PLANTS:
        client.note(
            PersistentNote(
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
    if _too_small(federation, lineup):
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
