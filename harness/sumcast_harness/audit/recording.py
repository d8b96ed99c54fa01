"""Record what each party of a backtest could see, and line it up by slot.

`Recording` taps every channel and holds every plant's key. So it can open what each party could,
and also each plant's own part of a sum, which is the truth that attacks are scored against.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import assert_never

import numpy as np

from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.protocol.exchange import open_sum, unseal
from sumcast.protocol.kinds import Kind, base_layers
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast.wire.channel import Channel
from sumcast_coordinator.coordinator import Coordinator
from sumcast_harness.nodes import Nodes
from sumcast_harness.simulation import engines

_NEAR_HORIZONS = _FAR_HORIZONS = 6
"""How many intraday horizons are kept from the start, and how many spread over the rest. All of
them would make too many features."""
_ROUNDS_KEPT = 2
"""The rounds, from the first, that are kept as they are. Later ones go through `clipping`."""


class Traces:
    """Named tables with one row a slot. Intraday rows go by the slot of their issue."""

    def __init__(self, horizons: int) -> None:
        """Of many intraday `horizons`, the nearest are kept and a spread of the rest."""
        near = np.arange(min(horizons, _NEAR_HORIZONS))
        far = np.linspace(len(near) - 1, horizons - 1, _FAR_HORIZONS + 1).round()
        self._horizons = np.union1d(near, far.astype(np.int64))
        self._pieces: dict[str, list[tuple[Ints, Ints, Floats]]] = defaultdict(list)

    def add(self, name: str, slots: Ints, values: Floats, ahead: Ints | None = None) -> None:
        """Add a value, or a row of them, for each slot. `ahead` gives intraday rows' horizons."""
        values = values.reshape(len(slots), -1)
        places = np.zeros_like(slots)
        if ahead is not None:
            kept = np.isin(ahead, self._horizons)
            slots = (slots - ahead)[kept]
            values = values[kept]
            places = np.searchsorted(self._horizons, ahead[kept])
        self._pieces[name].append((slots, places, values))

    def add_batch(self, name: str, batch: Batch, values: Floats) -> None:
        """Add values for the rows of a batch, as "day-ahead `name`" or "intraday `name`"."""
        ahead = batch.ahead if batch.product == "intraday" else None
        self.add(f"{batch.product} {name}", batch.slots, values, ahead)

    def tables(self, slots: Ints) -> dict[str, Floats]:
        """Each table over these consecutive slots, NaN where nothing passed. Later pieces win."""
        tables = {}
        for name, pieces in sorted(self._pieces.items()):
            depth = 1 + max(int(places.max(initial=0)) for _, places, _ in pieces)
            width = max(values.shape[1] for _, _, values in pieces)
            table = np.full((len(slots), depth, width), np.nan)
            for at, places, values in pieces:
                inside = (at >= slots[0]) & (at <= slots[-1])
                table[at[inside] - slots[0], places[inside], : values.shape[1]] = values[inside]
            tables[name] = table.reshape(len(slots), -1)
        return tables


@dataclass
class _Unopened:
    """What has passed about a sum that the coordinator has not opened yet."""

    asked: dict[int, pb.Share] = field(default_factory=dict)
    """The request to each cell."""
    answers: dict[str, bytes] = field(default_factory=dict)


class Recording:
    """An engine for `simulate`: the inline one, with a tap on each channel."""

    opened: list[Traces]
    """For each cell, the sums that the coordinator opened."""
    received: dict[str, Traces]
    """For each plant, what it was told or could open."""
    sent: dict[str, Traces]
    """For each plant, its own part of those sums. A colluder subtracts its own, and a victim's is
    what an attack tries to recover."""
    fits: dict[int, int]
    """The first slot that each refit served, by the time of the refit."""

    async def __call__(self, coordinator: Coordinator, nodes: Nodes) -> None:
        """Serve the plants until cancelled."""
        roster = coordinator.roster
        self._federation = federation = roster.federation
        self._sealers = {plant: nodes.sealer(plant, roster) for plant in nodes.plants}
        horizons = federation.intraday.horizons if federation.intraday else 1
        self.opened = [Traces(horizons) for _ in federation.hierarchy.cells]
        self.received = {plant: Traces(horizons) for plant in nodes.plants}
        self.sent = {plant: Traces(horizons) for plant in nodes.plants}
        self.fits = {}
        self._committed: set[tuple[int, str, int]] = set()
        self._unopened: dict[bytes, _Unopened] = defaultdict(_Unopened)
        self._rounds: dict[tuple[int, int], list[tuple[Floats, Floats]]] = defaultdict(list)
        await engines.inline(coordinator, nodes, lambda plant, end: _Tap(self, plant, end))

    def note(self, plant: str, request: pb.Request, reply: pb.Reply) -> None:
        """Take in one request to a plant, and its reply."""
        if request.HasField("deliver"):
            self._delivery(plant, request.deliver)
        elif request.commit.HasField("fractions"):
            self._fractions(plant, request.commit)
        elif request.HasField("share"):
            topic = Topic(request.share.topic, self._federation)
            if not topic.in_var:
                self._terms(plant, topic, request.share)
                if reply.HasField("shares"):
                    self._own_part(plant, topic, request.share, reply.shares)
        elif reply.answer.share:
            topic = Topic(request.combine.topic, self._federation)
            if not topic.in_var and topic.digest in self._unopened:
                self._answer(plant, topic, request.combine, reply.answer)

    def _delivery(self, plant: str, delivery: pb.Deliver) -> None:
        topic = Topic(delivery.topic, self._federation)
        sealer = self._sealers[plant]
        if topic.kind is Kind.SIGNAL:
            answers = {
                m: sealer.open(m, topic.answer_context(), s) for m, s in delivery.sealed.items()
            }
            signals = topic.decode(open_sum(topic, answers, topic.shape[1:]))
            if topic.batch.product == "day-ahead":
                self.received[plant].add("day-ahead signal", topic.batch.slots, signals)
            else:
                slots = self._federation.grid.slots(topic.batch.issues)
                self.received[plant].add("signal", slots, signals)

    def _fractions(self, plant: str, commit: pb.Commit) -> None:
        """Guarded, these take the place of prices. A cell's plants are all told the same."""
        run = commit.run
        batch = Schedule.of(self._federation, run.product).batch(run.first, run.last)
        fractions = unpack(commit.fractions, (len(batch),))
        self.received[plant].add_batch("fractions", batch, fractions)
        cell = self._federation.hierarchy.cell(plant)
        if (cell, run.product, run.first) not in self._committed:
            self._committed.add((cell, run.product, run.first))
            self.opened[cell].add_batch("fractions", batch, fractions)

    def _terms(self, plant: str, topic: Topic, request: pb.Share) -> None:
        grid = self._federation.grid
        traces = self.received[plant]
        self._unopened[topic.digest].asked[self._federation.hierarchy.cell(plant)] = request
        if topic.kind is Kind.BASE:
            first = int(topic.batch.slots[0])
            self.fits[request.fit] = min(first, self.fits.get(request.fit, first))
        elif request.HasField("wanted"):
            traces.add("mask", topic.slots, unpack(request.wanted, topic.shape))
        elif request.HasField("mint"):
            batch = topic.batch
            mint = request.mint
            traces.add_batch("multipliers", batch, unpack(mint.multipliers, (len(batch), None)))
            issues, slots = grid.slots(unpack(mint.past, (2, None)))
            ahead = slots - issues if batch.product == "intraday" else None
            incoherence = unpack(mint.incoherence, (len(slots), None))
            traces.add(f"{batch.product} incoherence", slots, incoherence, ahead)
        elif request.HasField("final_prices"):
            traces.add_batch("prices", topic.batch, _prices(request))
        elif request.HasField("prices") and topic.message.round < _ROUNDS_KEPT:
            traces.add_batch(f"prices {topic.message.round}", topic.batch, _prices(request))

    def _own_part(self, plant: str, topic: Topic, request: pb.Share, shares: pb.Shares) -> None:
        """Open a plant's own shares. That takes t + 1 members' keys, which no audited party has."""
        if topic.kind is Kind.DELTA and not request.HasField("final_prices"):
            return
        members = topic.message.committee[: self._federation.threshold + 1]
        parts = {}
        for member, sealed in zip(members, shares.sealed, strict=False):
            parcel = pb.Parcel(sender=plant, conditions=shares.conditions, sealed=sealed)
            parts[member] = unseal(topic, [parcel], self._sealers[member])[plant]
        cell = self._federation.hierarchy.cell(plant)
        _keep(self.sent[plant], topic, topic.decode(open_sum(topic, parts, topic.shape), cell))

    def _answer(self, member: str, topic: Topic, request: pb.Combine, answer: pb.Answer) -> None:
        unopened = self._unopened[topic.digest]
        unopened.answers[member] = answer.share
        if len(unopened.answers) <= self._federation.threshold:
            return
        del self._unopened[topic.digest]
        tree = self._federation.hierarchy
        cells = sorted({tree.cell(parcel.sender) for parcel in request.parcels})
        residues = open_sum(topic, unopened.answers, (len(cells), *topic.shape))
        for place, cell in enumerate(cells):
            values = topic.decode(residues[:, place], cell)
            if topic.kind is Kind.DELTA:
                self._deltas(cell, topic, unopened.asked[cell], values)
            else:
                _keep(self.opened[cell], topic, values)

    def _deltas(self, cell: int, topic: Topic, request: pb.Share, sums: Floats) -> None:
        traces = self.opened[cell]
        batch = topic.batch
        run = (topic.message.attempt, cell)
        if request.HasField("mint"):
            traces.add_batch("mint", batch, sums)
        elif request.HasField("prices"):
            self._rounds[run].append((_prices(request), sums))
            if topic.message.round < _ROUNDS_KEPT:
                traces.add_batch(f"delta {topic.message.round}", batch, sums)
        else:
            prices = _prices(request)
            _keep(traces, topic, sums)
            traces.add_batch("prices", batch, prices)
            traces.add_batch("clipping", batch, clipping(self._rounds.pop(run, []), prices, sums))


def clipping(rounds: list[tuple[Floats, Floats]], prices: Floats, sums: Floats) -> Floats:
    """What a cell's `rounds` of prices and delta sums say about its plants that sit on a bound.

    Near the final `prices`, the sum is a line in the price. Its slope is the variance of the free
    plants, and its intercept the clipped plants' distance from their bounds: for one plant alone
    at zero, minus its base forecast. Returns slope and intercept, shape (rows, 2).
    """
    other_prices = np.zeros_like(prices)
    other_sums = np.zeros_like(sums)
    for asked, answered in rounds:
        apart = np.abs(asked - prices) > 1e-6 * np.abs(prices)
        other_prices[apart] = asked[apart]
        other_sums[apart] = answered[apart]
    run = prices - other_prices
    slope = np.divide(sums - other_sums, run, out=np.full(len(run), np.nan), where=run != 0)
    return np.column_stack([slope, sums - np.nan_to_num(slope) * prices])


def _prices(request: pb.Share) -> Floats:
    if request.HasField("final_prices"):
        return unpack(request.final_prices, (None,))
    prices: Floats = unpack(request.prices, (None, None))[0]
    return prices


def _keep(traces: Traces, topic: Topic, values: Floats) -> None:
    """File a sum, or one plant's part of it. A rehearsal is the base forecasts of history."""
    match topic.kind:
        case Kind.COUNT | Kind.MEASUREMENT:
            traces.add(topic.kind.label, topic.slots, values)
        case Kind.DELTA:
            traces.add_batch("delta", topic.batch, values)
        case Kind.REHEARSAL:
            traces.add_batch("base", topic.batch, values)
        case Kind.BASE:
            layers = base_layers(topic.federation, topic.batch.product)
            for name, row in zip(layers, values, strict=True):
                traces.add_batch("base" if name == "forecast" else name, topic.batch, row)
        case Kind.SIGNAL | Kind.MOMENTS:
            raise ValueError("the results of a VAR are not sums by cell")
        case _:
            assert_never(topic.kind)


class _Tap:
    """The coordinator's end of one plant's channel."""

    def __init__(self, recording: Recording, plant: str, channel: Channel):
        self._recording = recording
        self._plant = plant
        self._channel = channel
        self._unanswered: dict[int, pb.Request] = {}

    async def send(self, message: bytes) -> None:
        request = pb.Request.FromString(message)
        if not request.HasField("welcome"):
            self._unanswered[request.id] = request
        await self._channel.send(message)

    async def receive(self) -> bytes:
        message = await self._channel.receive()
        reply = pb.Reply.FromString(message)
        if request := self._unanswered.pop(reply.id, None):
            self._recording.note(self._plant, request, reply)
        return message
