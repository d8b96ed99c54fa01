"""Step 2 of a run: give each plant its neighbour signal, which only it can open."""

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Ints
from sumcast.protocol.kinds import Kind
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.history.var import DayAheadVar, Var
from sumcast_coordinator.sums.client import NUMBERS_AT_ONCE, SumClient
from sumcast_coordinator.sums.members import answers_to
from sumcast_coordinator.sums.once import Opened, once, stages
from sumcast_coordinator.sums.relay import relay_of, senders
from sumcast_coordinator.transport.switchboard import receipt

_WARM_UP_ISSUES = 2160
"""The most past issues for which signals are sent with the first VAR: 90 days of hours."""


async def send_signals(
    store: Store, client: SumClient, var: Var | DayAheadVar, issues: Ints, fit: int
) -> None:
    """Have each plant of a VAR sent its signal for some issues. No issue gets a second one.

    Args:
        store: Keeps how far each sum has come.
        client: The plants to ask.
        var: The fitted VAR.
        issues: Consecutive issue times.
        fit: The time of the models that plants are to use.
    """
    shelf = stages(store, Kind.SIGNAL, var.product, var.scope)
    size = _issues_at_once(client, var)
    # Day-ahead, only a day's first gate has a signal.
    schedule = Schedule.of(client.federation, var.product).first_lead
    issues = schedule.issues(int(issues[0]), int(issues[-1]) + 1)
    if not client.has_quorum(client.present(var.lineup.plants)):
        return  # No plant is asked, so a revision of the issue can still have a signal.
    for start in range(0, len(issues), size):
        first = int(issues[start])
        last = int(issues[start : start + size][-1])
        if shelf.overlapping(first, last) and not shelf.get(first, last):
            client.note("This time's signal was spent on warming up. Plants forecast without one.")
        else:
            await _send(store, client, var, first, last, fit)


async def warm_up(store: Store, client: SumClient, var: Var, begins: int) -> None:
    """With the first VAR, send signals for the recent past, so that plants learn their worth.

    `begins` is the first slot of the history.
    """
    federation = client.federation
    shelf = stages(store, Kind.SIGNAL, "intraday", var.scope)
    grid = federation.grid
    now = federation.grid.slot(var.at)
    start = max(begins, now - min(_WARM_UP_ISSUES, _issues_at_once(client, var)))
    issues = Schedule.of(federation, "intraday").issues(grid.time(start), grid.time(now))
    if len(issues) and issues[0] > shelf.forgotten:
        first = int(issues[0])
        last = int(issues[-1])
        if shelf.get(first, last) or not shelf.overlapping(first, last):
            await _send(store, client, var, first, last, var.at)


def _issues_at_once(client: SumClient, var: Var | DayAheadVar) -> int:
    return max(NUMBERS_AT_ONCE // (len(var.lineup.plants) ** 2 * var.width(client.federation)), 1)


async def _send(
    store: Store, client: SumClient, var: Var | DayAheadVar, first: int, last: int, fit: int
) -> None:
    federation = client.federation
    plants = var.lineup.plants

    async def collect(topic: Topic, fit: int) -> pb.Relay:
        present = client.present(var.joining)
        column = var.columns(federation, present)
        shares = await client.collect(
            topic, present, lambda p: pb.Share(coefficients=column(p)), fit
        )
        whole = len(shares) == len(present)
        return relay_of(topic, shares if whole or var.bears_absence else {})

    async def deliver(relay: pb.Relay) -> Opened:
        enough = federation.threshold + 1
        answers = None
        if client.has_quorum(senders(relay)):
            answers = await answers_to(client, relay, enough, lambda _: None)
        deliveries = {}
        for plant in client.present(var.joining):
            sealed = {m: a.sealed[plant] for m, a in (answers or {}).items() if plant in a.sealed}
            if len(sealed) >= enough:
                delivery = pb.Deliver(topic=relay.combines[0].topic, fit=fit, sealed=sealed)
                deliveries[plant] = pb.Request(deliver=delivery)
        await client.ask(deliveries, receipt)
        without = sorted(set(client.present(var.joining)) - set(deliveries))
        return Opened(first=first, last=last, without=without)

    fields = {"scope": var.scope, "plants": plants, "per_horizon": var.per_horizon}
    topic = client.topic(Kind.SIGNAL, first, last, None, product=var.product, **fields)
    if without := (await once(store, topic, fit, collect, deliver)).without:
        client.note(
            f"No {var.label} for {', '.join(without)}: too few other owners contributed with "
            f"non-zero coefficients (min_plants = {federation.quorum})."
        )
    newcomers = sorted(set(federation.hierarchy.members(var.scope)) - set(plants))
    if newcomers and var.includes_every_plant:
        client.note(f"No signal for {', '.join(newcomers)}: not yet in any block of the VAR.")
