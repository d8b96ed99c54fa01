"""What a plant reports of the answers that are delivered to it."""

import numpy as np

from sumcast.privacy import field
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from tests.support.plants import NOW, Plants


def test_one_unreadable_answer_does_not_spoil_a_signal_that_can_still_be_checked(tmp_path):
    plants = Plants(tmp_path, guarded=True)
    message = plants.topic(pb.KIND_SIGNAL)
    topic = Topic(message, plants.federation)
    # Shares that are all equal are that value.
    content = field.to_bytes(topic.encode(np.full(topic.shape[1:], 0.1), "p4"))

    def deliver(members, spoilt=(), check=True, junk=b"x" * 24):
        sealed = {m: plants.sealer(m).seal("p4", topic.answer_context(), content) for m in members}
        sealed |= dict.fromkeys(spoilt, junk)
        return plants.ask(
            "p4", deliver=pb.Deliver(topic=message, fit=NOW, sealed=sealed, check=check)
        )

    assert deliver(["p0", "p1"], check=False).HasField("done")  # As an older coordinator asks.
    assert deliver(["p0", "p1", "p2"], ["p3"]).checked == pb.Checked(outvoted=["p3"])
    blank = deliver(["p0", "p1", "p2"], ["p3"], junk=bytes(24))
    assert blank == pb.Reply(id=1, checked=pb.Checked())
    assert deliver(["p0", "p1"], ["p3"]).checked == pb.Checked(failed=True, outvoted=["p3"])
    assert deliver(["p0"], ["p3"]).refusal.rule == "seal"
    assert deliver(["p0", "p1", "p2"], ["p4"]).refusal.rule == "malformed"
    # The agent has restarted since it was asked for a check, and still demands a spare answer.
    assert deliver(["p0", "p1"], check=False).refusal.rule == "range"
