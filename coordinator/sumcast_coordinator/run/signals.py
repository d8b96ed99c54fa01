"""Step 2 of a run: give each plant its neighbour signal, which only it can open."""

import numpy as np

from sumcast.arrays import Ints
from sumcast.protocol.kinds import Kind, intraday_of
from sumcast.protocol.topic import Topic
from sumcast.schedule import Schedule
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_coordinator.known.var import DayAheadVar, Var
from sumcast_coordinator.sums.cohort import NUMBERS_AT_ONCE, Cohort, Terms
from sumcast_coordinator.sums.once import once
from sumcast_coordinator.sums.relay import relay_of, senders
from sumcast_coordinator.sums.stages import Opened, stages
from sumcast_coordinator.transport.switchboard import receipt

_WARM_UP_ISSUES = 2160
_BLIND = 3
"""The day-ahead series that says where a plant has no weather."""
_MOST_LACKING = 16.0


async def send_signals(
    store: Store, cohort: Cohort, var: Var | DayAheadVar, issues: Ints, fit: int
) -> None:
    """Send the signals of consecutive issues. A signal that was once sent is never sent anew."""
    shelf = stages(store, Kind.SIGNAL, var.product, var.scope)
    size = _issues_at_once(cohort, var)
    # Day-ahead, only a day's first gate has a signal.
    schedule = Schedule.of(cohort.federation, var.product).first_lead
    issues = schedule.issues(int(issues[0]), int(issues[-1]) + 1)
    if len(cohort.federation.owners(cohort.present(var.lineup.plants))) < cohort.federation.quorum:
        return  # Nothing is spent, so a revision can still have its signal.
    for start in range(0, len(issues), size):
        first = int(issues[start])
        last = int(issues[start : start + size][-1])
        if shelf.overlapping(first, last) and not shelf.get(first, last):
            cohort.note("This time's signal was spent on warming up. Plants forecast without one.")
        else:
            await _send(store, cohort, var, first, last, fit)


async def warm_up(store: Store, cohort: Cohort, var: Var, begins: int) -> None:
    """With the first VAR, send signals for the recent past, so that plants learn their worth."""
    federation = cohort.federation
    shelf = stages(store, Kind.SIGNAL, "intraday", var.scope)
    grid = federation.grid
    now = federation.grid.slot(var.at)
    start = max(begins, now - min(_WARM_UP_ISSUES, _issues_at_once(cohort, var)))
    issues = Schedule.of(federation, "intraday").issues(grid.time(start), grid.time(now))
    if len(issues) and issues[0] > shelf.forgotten:
        first = int(issues[0])
        last = int(issues[-1])
        if shelf.get(first, last) or not shelf.overlapping(first, last):
            await _send(store, cohort, var, first, last, var.at)


def _issues_at_once(cohort: Cohort, var: Var | DayAheadVar) -> int:
    if isinstance(var, DayAheadVar):
        width = 2 * cohort.federation.grid.per_day
    else:
        width = intraday_of(cohort.federation).horizons if var.per_horizon else 1
    return max(NUMBERS_AT_ONCE // (len(var.lineup.plants) ** 2 * width), 1)


def _intraday_columns(cohort: Cohort, var: Var) -> Terms:
    layout = var.lineup.layout(intraday_of(cohort.federation))
    coefficients = var.fit.coefficients
    if not var.per_horizon:
        coefficients = coefficients.mean(axis=0, keepdims=True)

    def column(plant: str) -> pb.Share:
        own = layout.owner == var.lineup.plants.index(plant)
        terms = pb.Coefficients(
            series=(layout.series[own] >= layout.plants).astype(int).tolist(),
            offsets=layout.offsets[own].tolist(),
            values=pack(coefficients[..., own].swapaxes(0, 1)),
        )
        return pb.Share(coefficients=terms)

    return column


def _day_ahead_columns(var: DayAheadVar, present: list[str]) -> Terms:
    """The regression is solved for the plants that are there, as its terms largely cancel."""
    predictors = var.lineup.columns[len(var.lineup.plants) :]
    owners = np.array([plant for plant, _ in predictors])
    coefficients = var.ridge.coefficients(np.isin(owners, present))
    whole = var.ridge.squares(coefficients)

    def column(plant: str) -> pb.Share:
        own = owners == plant
        series = [k for owner, k in predictors if owner == plant]
        values = np.zeros((len(coefficients), 2, len(series) + 1))
        values[:, 0, :-1] = coefficients[:, own]
        # The second number is the mean square of the terms that are lacking, over the signal's.
        part = var.ridge.squares(coefficients * own) / np.maximum(whole, 1e-12)
        values[:, 1, -1] = np.minimum(part, _MOST_LACKING)
        terms = pb.Coefficients(
            series=[*series, _BLIND], offsets=[0] * (len(series) + 1), values=pack(values)
        )
        return pb.Share(coefficients=terms)

    return column


async def _send(
    store: Store, cohort: Cohort, var: Var | DayAheadVar, first: int, last: int, fit: int
) -> None:
    federation = cohort.federation
    plants = var.lineup.plants
    taking_part = plants if isinstance(var, Var) else var.joining

    async def collect(topic: Topic, fit: int) -> pb.Relay:
        if isinstance(var, Var):
            shares = await cohort.collect(topic, plants, _intraday_columns(cohort, var), fit)
            return relay_of(topic, shares)
        present = cohort.present(taking_part)
        shares = await cohort.collect(topic, present, _day_ahead_columns(var, present), fit)
        return relay_of(topic, shares if len(shares) == len(present) else {})

    async def deliver(relay: pb.Relay) -> Opened:
        enough = federation.threshold + 1
        answers = None
        if len(federation.owners(senders(relay))) >= federation.quorum:
            answers = await cohort.answers(relay, enough, lambda _: None)
        deliveries = {}
        for plant in cohort.present(taking_part):
            sealed = {m: a.sealed[plant] for m, a in (answers or {}).items() if plant in a.sealed}
            if len(sealed) >= enough:
                delivery = pb.Deliver(topic=relay.combines[0].topic, fit=fit, sealed=sealed)
                deliveries[plant] = pb.Request(deliver=delivery)
        await cohort.ask(deliveries, receipt)
        without = sorted(set(cohort.present(taking_part)) - set(deliveries))
        return Opened(first=first, last=last, without=without)

    per_horizon = isinstance(var, Var) and var.per_horizon
    fields = {"scope": var.scope, "plants": plants, "per_horizon": per_horizon}
    topic = cohort.topic(Kind.SIGNAL, first, last, None, product=var.product, **fields)
    signal = "signal" if var.product == "intraday" else "day-ahead signal"
    if without := (await once(store, topic, fit, collect, deliver)).without:
        cohort.note(
            f"No {signal} for {', '.join(without)}: too few other owners contributed with non-zero "
            f"coefficients (min_plants = {federation.quorum})."
        )
    newcomers = sorted(set(federation.hierarchy.members(var.scope)) - set(plants))
    if newcomers and var.product == "intraday":  # Day-ahead, a plant may have nothing to bring.
        cohort.note(f"No signal for {', '.join(newcomers)}: not yet in any block of the VAR.")
