"""Step 2 of a run: give each plant its neighbour signal, which only it can open."""

from collections.abc import Collection, Mapping

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Ints
from sumcast.monitoring.concerns import some
from sumcast.protocol.checks import answers_wanted
from sumcast.protocol.kinds import Kind
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.history.var import DayAheadVar, Var
from sumcast_coordinator.sums.client import NUMBERS_AT_ONCE, SumClient
from sumcast_coordinator.sums.members import answers_to, deliver
from sumcast_coordinator.sums.once import Opened, once, stages
from sumcast_coordinator.sums.relay import relay_of, senders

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

    async def finish(relay: pb.Relay) -> Opened:
        served: Collection[str] = ()
        if client.has_quorum(senders(relay)):
            served = await _hand_out(client, var, relay, fit)
        without = sorted(set(client.present(var.joining)) - set(served))
        return Opened(first=first, last=last, without=without)

    fields = {"scope": var.scope, "plants": plants, "per_horizon": var.per_horizon}
    topic = client.topic(Kind.SIGNAL, first, last, None, product=var.product, **fields)
    if without := (await once(store, client, topic, fit, collect, finish)).without:
        client.note(
            f"No {var.label} for {', '.join(without)}: too few other owners contributed with "
            f"non-zero coefficients (min_plants = {federation.quorum})."
        )
    newcomers = sorted(set(federation.hierarchy.members(var.scope)) - set(plants))
    if newcomers and var.includes_every_plant:
        client.note(f"No signal for {', '.join(newcomers)}: not yet in any block of the VAR.")


async def _hand_out(
    client: SumClient, var: Var | DayAheadVar, relay: pb.Relay, fit: int
) -> Collection[str]:
    """Deliver the members' answers, which each recipient checks. Returns who was sent any."""
    topic = relay.combines[0].topic
    needed = client.federation.threshold + 1

    def deliveries(
        answers: Mapping[str, pb.Answer], plants: Collection[str]
    ) -> dict[str, pb.Deliver]:
        found = {}
        for plant in client.present(plants):
            sealed = {m: each.sealed[plant] for m, each in answers.items() if plant in each.sealed}
            if len(sealed) >= needed:
                found[plant] = pb.Deliver(topic=topic, fit=fit, sealed=sealed)
        return found

    wanted = answers_wanted(client.federation)
    answers = await answers_to(client, relay, lambda answer: answer, needed, wanted) or {}
    if len(answers) == needed:  # No recipient can check this, so seat others next time.
        client.distrust(set(client.present(topic.committee)) - answers.keys())
    sent = deliveries(answers, var.joining)
    results = await deliver(client, sent)
    failed = [plant for plant, result in results.items() if result.failed]
    if failed and set(client.present(topic.committee)) - answers.keys():
        # The members that were spared may be enough to correct it.
        seats = len(topic.committee)
        answers |= await answers_to(client, relay, lambda answer: answer, needed, seats) or {}
        sent |= (again := deliveries(answers, failed))
        results |= await deliver(client, again)
    _report(client, var.label, sent, results)
    return sent.keys()


def _report(
    client: SumClient, label: str, sent: Mapping[str, pb.Deliver], results: Mapping[str, pb.Checked]
) -> None:
    """Note what the recipients say. It is only their word, so the notes name them and no member."""
    needed = client.federation.threshold + 1
    unchecked, dropped, corrected = [], [], []
    suspects: set[str] = set()
    for plant, result in sorted(results.items()):
        suspects.update(result.outvoted)
        if result.failed and len(sent[plant].sealed) == needed:
            unchecked.append(plant)
        elif result.failed:
            dropped.append(plant)
            suspects.update(result.outvoted or sent[plant].sealed)
        elif result.outvoted:
            corrected.append(plant)
    if unchecked:
        client.note(f"No {label} for {some(unchecked)}: no member's answer was spare to check it.")
    if dropped:
        client.fail(f"{some(dropped)} found a {label} wrong, and did not use it.")
    if corrected:
        client.fail(
            f"{some(corrected)} found that the answers to a {label} disagreed, and corrected them."
        )
    if suspects:
        client.distrust(suspects)
