"""Bad callers and bad messages are refused, and a good issue still follows."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import grpc
import pytest

from sumcast.core.grid import DAY
from sumcast.enrolment.authority import Authority
from sumcast.protocol.transport import LIST_PLANTS, MAKE_ISSUE
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import PART_BYTES
from tests.faults import traps
from tests.faults.caller import HELLO, attempt, dial, frame, frames, keys_of, new_keys
from tests.faults.rig import EARLIER, NOW
from tests.faults.variants import (
    GUARDED_IN_FULL,
    IN_FULL,
    MEMBER,
    ONE_AWAY,
    ORDINARY,
    PLANTS,
    TWO_AWAY,
    UNGUARDED,
    cases,
    on,
)
from tests.support.deployment import COORDINATOR, sumcast_here

SOON = EARLIER + DAY
"""An issue that needs no refit."""


def assert_unharmed(rig, product="day-ahead", at=SOON):
    rig.assert_good_issue(product, at)
    rig.assert_nothing_opened_twice()
    rig.assert_no_tracebacks()


def test_a_caller_without_a_good_certificate_gets_nothing(rig, tmp_path):
    rig.start(env={traps.GRACE: "0"})
    ours, theirs = rig.folder("ca"), Authority.create(tmp_path / "other", "sumcast").folder
    revoked = keys_of(rig, ORDINARY)
    callers = {
        "no certificate": ((), "UNAVAILABLE"),
        "foreign": (new_keys(theirs, "plant", MEMBER), "UNAVAILABLE"),
        "foreign coordinator": (new_keys(theirs, "coordinator", "coordinator"), "UNAVAILABLE"),
        "expired": (new_keys(ours, "plant", MEMBER, days=-0.001), "UNAVAILABLE"),
        "not on the roster": (new_keys(ours, "plant", "stranger"), "PERMISSION_DENIED"),
        "not a plant": (new_keys(ours, "coordinator", MEMBER), "PERMISSION_DENIED"),
    }
    for name, (keys, code) in callers.items():
        assert attempt(dial(rig, keys), [frame(HELLO)])[:2] == (0, code), name
    plain = grpc.insecure_channel(rig.address, [("grpc.enable_http_proxy", 0)])
    assert attempt(plain, [frame(HELLO)])[:2] == (0, "UNAVAILABLE")

    order = pb.IssueOrder(product="day-ahead", at=SOON).SerializeToString()
    with dial(rig, keys_of(rig, MEMBER)) as line:
        for method, message in ((MAKE_ISSUE, order), (LIST_PLANTS, b"")):
            with pytest.raises(grpc.RpcError) as refusal:
                line.unary_unary(method)(message, timeout=90)
            assert refusal.value.code().name == "PERMISSION_DENIED"
    assert not rig.run("day-ahead", SOON)
    assert len(rig.logged(COORDINATOR, "plant connected")) == len(PLANTS)
    assert_unharmed(rig)

    sumcast_here(
        "coordinator", "install", rig.folder(COORDINATOR), Authority(ours).revoke(ORDINARY)
    )
    rig.wait(lambda: ORDINARY not in rig.online(), "the revocation")
    ended = attempt(dial(rig, revoked), [frame(HELLO)])
    assert ended == (0, "PERMISSION_DENIED", "the certificate is revoked")
    rig.make("day-ahead", SOON + DAY)
    assert rig.assert_whole("day-ahead", SOON + DAY).estimated == [ORDINARY]


def test_a_bad_message_ends_only_its_own_stream(rig):
    rig.start(without=[ORDINARY])
    done = pb.Reply(id=1, done=pb.Done()).SerializeToString()
    known = pb.Run(product="day-ahead", first=EARLIER, last=EARLIER)
    flood = pb.Reply(hello=pb.Hello(pending=[known] * 100_000)).SerializeToString()
    endless = (frame(bytes(PART_BYTES), number, more=True) for number in count(1))
    greeted = [frame(HELLO)]
    streams = [
        ([frame(HELLO, protocol=2)], "protocol version 2 is unknown"),
        ([b""], "protocol version 0 is unknown"),
        ([b"\xff\xff\xff"], "not a valid Frame"),
        ([frame(b"\xff\xff\xff")], "not a valid Reply"),
        ([frame(done)], "not the hello"),
        (frames(flood), "larger than"),
        ([*greeted, *greeted], "replayed or out of order"),
        ([*greeted, frame(done, 2)], "replayed or out of order"),
        ([*greeted, frame(HELLO, 1)], "answers no request"),
        ([*greeted, frame(done, 1)], "answers no request"),
        ((each for part in (greeted, endless) for each in part), "larger than"),
    ]
    for sent, cause in streams:
        _, code, details = attempt(dial(rig, keys_of(rig, ORDINARY)), sent)
        assert (code, cause in details) == ("INVALID_ARGUMENT", True), (cause, details)
    for squeeze in (0, 2):  # The second is small on the wire, by gzip.
        line = dial(rig, keys_of(rig, ORDINARY), ("grpc.default_compression_algorithm", squeeze))
        assert attempt(line, [frame(bytes(8 * PART_BYTES))])[:2] == (0, "RESOURCE_EXHAUSTED")
    assert {entry["plant"] for entry in rig.logged(COORDINATOR, "plant left")} == {ORDINARY}
    rig.start_agents(ORDINARY)
    assert_unharmed(rig)


def test_a_plant_cannot_pose_as_the_coordinator(rig):
    heard = []

    def attend(requests, _):
        heard.append(next(requests))
        yield b""

    handlers = {"Attend": grpc.stream_stream_rpc_method_handler(attend)}
    service = grpc.method_handlers_generic_handler("sumcast.v1.Coordinator", handlers)
    # Nor can a coordinator of the same authority whose key the signed file does not name.
    poses = [keys_of(rig, MEMBER), new_keys(rig.folder("ca"), "coordinator", "coordinator")]
    with ThreadPoolExecutor(2) as pool:
        server = grpc.server(pool, [service])
        for plant, keys in zip(("p3", "p4"), poses, strict=True):
            port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([keys]))
            rig.configure(plant, coordinator=f"127.0.0.1:{port}")
        server.start()
        try:
            rig.start_agents("p3", "p4")
            for plant in ("p3", "p4"):
                (entry, *_) = rig.wait(lambda p=plant: rig.logged(p, "not connected", plant=p))
                words = ("verif", "handshake", "not in peer certificate")  # By gRPC's version.
                assert any(word in entry["cause"].lower() for word in words)
        finally:
            server.stop(0).wait()
    assert not heard


SPOILT_BASES = [
    (ORDINARY, "base", "alter every seal"),
    (MEMBER, "base", "alter every seal"),
    (ORDINARY, "base", "speak as another"),
    (ORDINARY, "base", "drop a share"),
]
SPOILT_DELTAS = [
    (ORDINARY, "delta", "alter every seal"),
    (MEMBER, "delta", "alter every seal"),
    (ORDINARY, "delta", "replay"),
    (MEMBER, "delta", "send the wrong kind"),
]
SPOILT_SHARES = on([*IN_FULL, TWO_AWAY], SPOILT_BASES) + on([UNGUARDED], SPOILT_DELTAS)
QUICK_SPOILT_SHARES = on([UNGUARDED], [*SPOILT_BASES[2:], SPOILT_DELTAS[2]])


@pytest.mark.parametrize(
    ("variant", "plant", "kind", "action"), cases(SPOILT_SHARES, QUICK_SPOILT_SHARES)
)
def test_spoilt_shares_cost_only_their_sender(rig, plant, kind, action):
    rig.arm(plant, f"{kind} shares", "stored", action, again=True)
    rig.start()
    rig.make("day-ahead", SOON)
    run = rig.assert_whole("day-ahead", SOON)
    assert (run.estimated, run.unreconciled) == (([plant], []) if kind == "base" else ([], [plant]))
    assert any(plant in note for note in run.notes)
    rig.disarm(plant)
    assert_unharmed(rig, at=SOON + DAY)


@pytest.mark.parametrize("variant", cases(IN_FULL, [UNGUARDED]))
@pytest.mark.parametrize(("seals", "estimated"), [("one seal", 0), ("two seals", len(PLANTS))])
def test_a_sum_that_any_member_has_answered_keeps_its_plants(rig, seals, estimated):
    """One answer and t colluders' shares open a sum, so a second would give the plant away."""
    rig.arm(ORDINARY, "base shares", "stored", f"alter {seals}")
    rig.start()
    rig.make("day-ahead", SOON)
    assert len(rig.assert_whole("day-ahead", SOON).estimated) == estimated
    assert_unharmed(rig, at=SOON + DAY)


@pytest.mark.parametrize("variant", cases(IN_FULL, [UNGUARDED]))
def test_a_sum_without_a_spoilt_share_is_resumed_over_the_same_plants(rig, variant):
    rig.arm(ORDINARY, "base shares", "stored", "alter every seal")
    # Each parcel is tried alone. Guarded, the first attempt ends before any answer is asked for.
    rig.arm(COORDINATOR, "base answer", "heard", skip=(variant == UNGUARDED) + len(PLANTS))
    rig.start()
    rig.order_once("day-ahead", SOON)
    rig.restart(COORDINATOR)
    rig.wait(lambda: rig.run("day-ahead", SOON), "the issue")
    assert rig.assert_whole("day-ahead", SOON).estimated == [ORDINARY]
    assert_unharmed(rig, at=SOON + DAY)


MISSHAPEN = [
    *on(
        IN_FULL,
        [
            (ORDINARY, "solve", "send nan"),
            (ORDINARY, "solve", "send infinity"),
            (ORDINARY, "solve", "send the wrong kind"),
            (ORDINARY, "refit", "send the wrong kind"),
            (MEMBER, "base answer", "leave the field"),
        ],
    ),
    (UNGUARDED, MEMBER, "delta answer", "leave the field"),
    *on(
        [*GUARDED_IN_FULL, TWO_AWAY],
        [
            (MEMBER, "base confirm", action)
            for action in ("send the wrong kind", "drop the tags", "alter the tags")
        ],
    ),
]
QUICK_MISSHAPEN = [
    (UNGUARDED, ORDINARY, "solve", "send nan"),
    (UNGUARDED, MEMBER, "base answer", "leave the field"),
    (ONE_AWAY, MEMBER, "base confirm", "alter the tags"),
]


@pytest.mark.parametrize(("variant", "plant", "step", "action"), cases(MISSHAPEN, QUICK_MISSHAPEN))
def test_the_others_make_up_for_a_misshapen_reply(rig, plant, step, action):
    rig.arm(plant, step, "stored", action, again=True)
    rig.start()
    assert_unharmed(rig, "intraday", NOW)
    assert rig.sprung(plant)
    assert rig.has_var()
    if action == "drop the tags":
        assert not rig.logged(COORDINATOR, "plant refused", rule="unconfirmed")
    if plant == ORDINARY:  # A sum does not wait for a member's late answer, good or bad.
        assert rig.logged(COORDINATOR, "refused a plant's reply", plant=plant, rule="malformed")
