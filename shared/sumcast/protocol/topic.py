"""A topic: what one secure sum is about, and what follows from that and the signed file."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from math import prod, sqrt
from typing import assert_never

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule, check_span
from sumcast.core.arrays import Floats, Ints
from sumcast.core.recent import Recent
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.privacy import field
from sumcast.protocol.kinds import (
    KINDS,
    Extent,
    Kind,
    Reader,
    Rules,
    Span,
    delta_limit,
    var_rules,
)
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.mode import Mode, mode_of
from sumcast.v1 import sumcast_pb2 as pb

_LONGEST_KEPT = 1024


@dataclass(frozen=True, eq=False)
class Topic:
    """A topic from the wire, checked against the federation."""

    message: pb.Topic
    federation: Federation

    def __post_init__(self) -> None:
        message = self.message
        federation = self.federation
        if int(message.kind) not in KINDS:
            raise ProtocolError("a topic is of an unknown kind")
        check_span(federation.grid, message.first, message.last)
        if message.product not in self.rules.products or bool(message.scope) != self.in_var:
            raise ProtocolError("a topic's product or scope does not fit its kind")
        if not _distinct_among(message.committee, federation.plant):
            raise ProtocolError("a committee has a stranger or the same plant twice")
        if not can_sit(federation, self.kind, message.committee):
            seats = seats_for(federation, self.kind)
            raise RefusedError("collusion", f"a committee is not {seats} plants of as many owners")
        if self.mode.one_shot and not self.rules.guardable:
            raise RefusedError("guarded", f"a guarded federation sums no {self.kind.label}")
        if message.per_horizon and message.product == "day-ahead":
            raise ProtocolError("a day-ahead signal has no horizons")
        if self.in_var:
            check_var(federation, message.product, message.scope, message.plants)
        if self.rules.multiplied:
            check_series(federation, message.product, message.plants, message.series)

    @cached_property
    def kind(self) -> Kind:
        """What is summed."""
        return Kind(self.message.kind)

    @cached_property
    def rules(self) -> Rules:
        """The declaration of that kind."""
        return KINDS[self.kind]

    @property
    def mode(self) -> Mode:
        """The rules of a plain or a guarded federation."""
        return mode_of(self.federation)

    @property
    def span(self) -> SumSpan:
        """The times that it spends."""
        return SumSpan(self.kind, self.message.product, self.message.first, self.message.last)

    @property
    def in_var(self) -> bool:
        """Whether this concerns a VAR, whose results are not sums by cell."""
        return self.rules.reader is not Reader.COORDINATOR

    @cached_property
    def digest(self) -> bytes:
        """What seals and claims know the topic by."""
        return topic_digest(self.message)

    def share_context(self, sender: str, conditions: pb.Conditions) -> bytes:
        """What the seal on a plant's share binds. Format 1 has neither its scale nor owners."""
        alike = (self.federation.hierarchy.cell(sender), conditions.SerializeToString())
        if (context := self._contexts.get(alike)) is None:
            stated = [conditions.min_plants, list(conditions.helps), conditions.terms.hex()]
            if conditions.deputies:
                stated.append(conditions.deputies.hex())
            context = self.digest + b"shares" + json.dumps(stated).encode()
            if self.federation.format > 1:
                context += self.scale(sender).encode() + self._owners_around(sender)
            if len(alike[1]) <= _LONGEST_KEPT:  # A peer chose it, and no seal is checked yet.
                self._contexts.put(alike, context)
        return context

    def answer_context(self) -> bytes:
        """What the seal on a member's answer binds."""
        return self.digest + b"answer"

    def scale(self, plant: str) -> str:
        """All that turns a plant's values into shares and can change with the signed file.

        The same values at two scales would be two equations, where once-only allows one.
        """
        cell = self.federation.hierarchy.cell(plant)
        if cell not in self._scales:
            limit = np.ravel(self._limit(cell)).tolist()
            facts = [self.federation.threshold, self.federation.guarded, self._bits, limit]
            self._scales[cell] = json.dumps(facts)
        return self._scales[cell]

    def terms(self, request: pb.Share) -> bytes:
        """A digest of what a plant is asked, which must be the same throughout its cell.

        Asked on different terms, all plants but one could be made to add a known value. Format 1
        has only the mask or the prices in it. In a VAR each plant has terms of its own.
        """
        numbers = _numbers_digest(request)
        if self.in_var or self.federation.format == 1:
            return numbers
        return sha256(numbers + b"fit %d" % request.fit).digest()

    def _owners_around(self, plant: str) -> bytes:
        """Who owns the plants that this one hides among, and those of the committee.

        Members count owners by their own signed file, and the coordinator can hold a new one back.
        """
        federation = self.federation
        cell = "" if self.in_var else federation.cell_digests[federation.hierarchy.cell(plant)]
        return self._named_owners + cell.encode()

    @cached_property
    def _named_owners(self) -> bytes:
        named = (*self.message.committee, *self.message.plants)
        return sha256(json.dumps([self.federation.owner.get(p) for p in named]).encode()).digest()

    @cached_property
    def _contexts(self) -> Recent[tuple[int, bytes], bytes]:
        return Recent(16)

    @cached_property
    def _scales(self) -> dict[int, str]:
        return {}

    @cached_property
    def batch(self) -> Batch:
        """The issues that a topic of forecasts or signals covers."""
        schedule = Schedule.of(self.federation, self.message.product)
        if self.kind is Kind.SIGNAL:  # So no interval's signal is summed twice.
            schedule = schedule.first_lead
        return schedule.batch(self.message.first, self.message.last)

    @cached_property
    def slots(self) -> Ints:
        """The intervals that a topic of counts, measurements or moments covers."""
        grid = self.federation.grid
        ends = [self.message.first, self.message.last]
        first, last = grid.slots(ends)
        if grid.times([first, last]).tolist() != ends:
            raise ProtocolError("a topic does not start or end on an interval")
        return np.arange(first, last + 1)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of each plant's values; for moments, that of all plants' series together."""
        return self.rules.shape(self._extent)

    def series_of(self, plant: str) -> int:
        """How many series a plant brings to a block."""
        return self.message.series[list(self.message.plants).index(plant)]

    def size(self, plant: str) -> int:
        """How many numbers a plant shares."""
        if self.rules.multiplied:
            return len(self.slots) * self.series_of(plant)
        return prod(self.shape)

    def encode(self, values: Floats, plant: str) -> Ints:
        """Turn a plant's values into field elements."""
        return field.encode(values / self._limit(self.federation.hierarchy.cell(plant)), self._bits)

    def decode(self, residues: Ints, cell: int = 0) -> Floats:
        """Turn a cell's sum, a signal or cross-products back into numbers."""
        power = 2 if self.rules.multiplied else 1
        return field.decode(residues, power * self._bits) * self._limit(cell) ** power

    @cached_property
    def _extent(self) -> Extent:
        match self.rules.span:
            case Span.INTERVALS:
                rows = len(self.slots)
            case Span.ISSUES:
                rows = len(self.batch)
            case _:
                assert_never(self.rules.span)
        return Extent(self.federation, self.message, rows)

    @property
    def _bits(self) -> int:
        """Binary places, leaving room for the sum over all plants or all rows of products."""
        if self.rules.multiplied:
            return (field.BITS - len(self.slots).bit_length()) // 2
        return field.BITS - len(self.federation.plants).bit_length()

    def _limit(self, cell: int) -> float | Floats:
        return self.rules.limit(self._extent, float(self.federation.hierarchy.cell_capacity[cell]))


def topic_digest(m: pb.Topic) -> bytes:
    """A digest of every field. Protobuf's own encoding is not canonical."""
    numbers = [m.kind, m.first, m.last, m.attempt, m.round, m.per_horizon, list(m.series)]
    names = [m.product, m.scope, list(m.committee), list(m.plants)]
    return sha256(json.dumps([numbers, names]).encode()).digest()


def seats_for(federation: Federation, kind: Kind) -> int:
    """The size of a committee. One that multiplies needs every answer, so it has none to spare."""
    return 2 * federation.threshold + 1 if KINDS[kind].multiplied else federation.seats


def can_sit(federation: Federation, kind: Kind, committee: Sequence[str]) -> bool:
    """Whether these plants of the roster fill a committee, with one seat for each owner."""
    owners = federation.owners(plant for plant in committee if plant in federation.plant)
    return len(committee) == len(owners) == seats_for(federation, kind)


def _numbers_digest(request: pb.Share) -> bytes:
    name = request.WhichOneof("terms")
    if name is None or name == "coefficients":
        return b""
    if name == "mint":
        mint = request.mint
        arrays = (mint.past, mint.incoherence, mint.multipliers)
        parts = [json.dumps(list(mint.groups)).encode(), *(array.data for array in arrays)]
    else:
        parts = [getattr(request, name).data]
    return sha256(b"".join([name.encode(), *(sha256(part).digest() for part in parts)])).digest()


def delta_rounding(federation: Federation) -> float:
    """About how far, in MW, rounding to fixed point moves a sum of all plants' deltas."""
    plants = len(federation.plants)
    return delta_limit(federation) * 2.0 ** (plants.bit_length() - field.BITS) * sqrt(plants)


def check_var(federation: Federation, product: str, scope: str, plants: Sequence[str]) -> None:
    """Refuse a VAR that the federation file does not name."""
    if scope not in var_rules(federation, product).settings.within or not _distinct_among(
        plants, federation.hierarchy.members(scope)
    ):
        raise ProtocolError("a VAR is not one that the federation file names")


def check_series(
    federation: Federation, product: str, plants: Sequence[str], series: Sequence[int]
) -> None:
    """Refuse a list that does not give each plant a number of series that it can bring."""
    if len(series) != len(plants) or not set(series) <= set(var_rules(federation, product).series):
        raise ProtocolError("a plant of a VAR would bring too few or too many series")


def _distinct_among(names: Sequence[str], known: Iterable[str]) -> bool:
    known = known if isinstance(known, Mapping) else set(known)
    return len(set(names)) == len(names) and all(name in known for name in names)
