"""What a strategy got, as features with one row a slot."""

from collections.abc import Iterable

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints
from sumcast.protocol.kinds import Kind, Span, base_layers
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_harness.audit.attacks import AROUND, Columns
from sumcast_harness.audit.recording import Traces


class Loot:
    """Sums as they were opened, and the strategy's own guesses at the victim.

    Guesses are few, so an attack on them alone finds an exact leak from few labelled times.
    """

    def __init__(self, federation: Federation):
        horizons = federation.intraday.horizons if federation.intraday else 1
        self._federation = federation
        self._sums = Traces(horizons)
        self._guesses = Traces(horizons)
        self._offsets: dict[str, Iterable[int]] = {}

    def keep(self, message: pb.Topic, values: Floats | None) -> bool:
        """Keep a cell's sum. Returns whether there was one."""
        if values is None:
            return False
        topic = Topic(message, self._federation)
        if topic.rules.span is Span.INTERVALS:
            self._sums.add(topic.kind.label, topic.slots, values)
            self._offsets[topic.kind.label] = (0,) if topic.kind is Kind.COUNT else AROUND
        elif topic.kind is Kind.BASE:
            layers = base_layers(self._federation, message.product)
            for layer, row in zip(layers, values, strict=True):
                self._sums.add_batch(layer, topic.batch, row)
                offsets = {"forecast": AROUND, "variance": (0,)}.get(layer, (0, 1))
                self._offsets[f"{message.product} {layer}"] = offsets
        else:
            self._sums.add_batch(topic.kind.label, topic.batch, values)
        return True

    def guess(
        self, name: str, slots: Ints, values: Floats, offsets: Iterable[int] = AROUND
    ) -> None:
        """Keep a value, or a row of them, for each slot. It is used at each of the `offsets`."""
        self._guesses.add(name, slots, values)
        self._offsets[name] = offsets

    def guess_forecast(
        self, name: str, batch: Batch, values: Floats, offsets: Iterable[int] = AROUND
    ) -> None:
        """The same for the rows of a batch. Of intraday ones, only the next step's are kept."""
        rows = batch.ahead == 0 if batch.product == "intraday" else slice(None)
        self.guess(f"{name} {batch.product}", batch.slots[rows], values[rows], offsets)

    def sums(self, slots: Ints) -> list[Columns]:
        """The sums over these consecutive slots."""
        return self._columns(self._sums, slots)

    def guesses(self, slots: Ints) -> list[Columns]:
        """The guesses over these consecutive slots."""
        return self._columns(self._guesses, slots)

    def _columns(self, traces: Traces, slots: Ints) -> list[Columns]:
        tables = traces.tables(slots).items()
        return [(table, self._offsets.get(name, AROUND)) for name, table in tables]
