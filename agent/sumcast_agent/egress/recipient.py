"""A recipient's job: open the answers that members sealed for this plant, and check them.

Nobody else can read those answers, so nobody else can check them. The coordinator is told only
whether they passed and which were outvoted. For a guarded signal that follows from the errors
alone, and says nothing of any plant's series.
"""

import logging
from collections.abc import Mapping

from sumcast.core.arrays import Floats, Ints
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol.checks import possible_moments, possible_signal, read_answers
from sumcast.protocol.exchange import open_moments
from sumcast.protocol.topic import Topic
from sumcast.state.shelf import Stored
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.records import wrong_signals

log = logging.getLogger(__name__)

_DEMANDS_SPARES = "demands spare answers"


class Recipient:
    """Each method returns what the plant may use, if anything, and what to report."""

    def __init__(self, plant: str, store: Store, sealer: Sealer):
        self._plant = plant
        self._store = store
        self._sealer = sealer

    def signals(self, topic: Topic, delivery: pb.Deliver) -> tuple[Floats | None, pb.Checked]:
        """The plant's own signals, if the answers agree or can be corrected beyond doubt."""
        if not delivery.sealed.keys() <= set(topic.message.committee):
            raise ProtocolError("an answer is from outside the committee")
        needed = topic.federation.threshold + 1
        answers, unreadable = self._unseal(topic, delivery.sealed, needed)
        reading = read_answers(topic, answers)
        outvoted = sorted(reading.outvoted | unreadable)
        strict = self._demands_spares(delivery)
        if strict and len(answers) == needed:
            self._warn(topic, "no answer is spare")
            return None, pb.Checked(failed=True, outvoted=outvoted)
        if reading.residues is None or not reading.sure:
            self._drop(topic, "its answers disagree")
            return None, pb.Checked(failed=True, outvoted=outvoted)
        signals = topic.decode(reading.residues)
        if strict and not possible_signal(topic, signals):
            self._drop(topic, "it cannot be true")
            return None, pb.Checked(failed=topic.mode.reports_size_of_signal, outvoted=outvoted)
        # An earlier delivery may have had too few answers for a correction.
        wrong_signals(self._store, topic.message.product).remove(topic.message.last)
        return signals, pb.Checked(outvoted=outvoted)

    def moments(self, topic: Topic, delivery: pb.Deliver) -> tuple[Floats | None, pb.Checked]:
        """A block's cross-products, if they can be true."""
        answers = {
            member: self._sealer.open(member, topic.answer_context(), sealed)
            for member, sealed in delivery.sealed.items()
        }
        products = open_moments(topic, answers)
        if possible_moments(products, len(topic.slots)):
            return products, pb.Checked()
        self._warn(topic, "it cannot be true")
        return None, pb.Checked(failed=True)

    def _unseal(
        self, topic: Topic, sealed: Mapping[str, bytes], needed: int
    ) -> tuple[dict[str, Ints], set[str]]:
        """The answers that can be read, and the members of the others. One must not spoil all."""
        answers = {}
        errors: dict[str, RefusedError] = {}
        for member, each in sealed.items():
            try:
                content = self._sealer.open(member, topic.answer_context(), each)
                answers[member] = field.from_bytes(content, topic.shape[1:])
            except RefusedError as error:
                errors[member] = error
        if len(answers) < needed:
            too_few = ProtocolError("a sum needs the answers of t + 1 members")
            raise next(iter(errors.values()), too_few)
        # A member that sent a blank had no key to seal with. Like a revoked one, it is absent.
        return answers, {
            m for m, error in errors.items() if any(sealed[m]) and error.rule != "revoked"
        }

    def _demands_spares(self, delivery: pb.Deliver) -> bool:
        """A coordinator before 0.3.0 sends none. One that has asked for a check may not go back."""
        if self._store.setting(_DEMANDS_SPARES):
            return True
        if delivery.check:
            self._store.set(_DEMANDS_SPARES, b"1")
        return delivery.check

    def _drop(self, topic: Topic, cause: str) -> None:
        """Leave a record, from which `status` raises an alarm."""
        self._warn(topic, cause)
        message = topic.message
        wrong_signals(self._store, message.product).put(
            Stored(first=message.first, last=message.last)
        )

    def _warn(self, topic: Topic, cause: str) -> None:
        about = {"plant": self._plant, "kind": topic.kind.label, "cause": cause}
        log.warning("failed a check", extra=about)
