"""Daily keys are erased on time, and a coordinator cannot make a plant do without them."""

import asyncio
import json
import shutil
import zipfile

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from sumcast.commands.recovery import back_up, restore
from sumcast.core.errors import InputError
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.credentials import Credentials
from sumcast.enrolment.daily_keys import sign_daily_keys, today, verify_daily_keys
from sumcast.enrolment.request import read_request
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.system.service import first_to_end
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent import service
from sumcast_agent.cli.status import describe, read_status
from sumcast_agent.egress.after_restore import mend
from sumcast_agent.egress.own_keys import DAILY_KEYS, OwnKeys
from sumcast_agent.transport import watch
from tests.support.days import Days
from tests.support.plants import HOUR, NOW, Plants, block, combine_for, parcels_for

SENDER = "p4"


@pytest.fixture
def days(monkeypatch):
    return Days(monkeypatch)


@pytest.fixture
def plants(tmp_path, days):
    return Plants(tmp_path)


def announced(plants, names=None):
    """What these plants would say in a hello today."""
    folders = {name: plants.nodes.plants[name] for name in names or plants.names}
    return {
        name: sign_daily_keys(OwnKeys(folder).by_day, plants.roster.realm, Credentials.load(folder))
        for name, folder in folders.items()
    }


def hour(plants, ago=1):
    return plants.topic(pb.KIND_MEASUREMENT, NOW - ago * HOUR)


def share(plants, topic, keys, plant=SENDER):
    terms = {"wanted": pack(np.ones(1))} if topic.kind == pb.KIND_MEASUREMENT else {}
    return plants.ask(plant, share=pb.Share(topic=topic, fit=NOW, **terms), daily_keys=keys)


def sealed_under(plants, topic, reply):
    """For each member: whether it got a blank, or what a thief of its long-lived key could open."""
    found = []
    for member in topic.committee:
        (parcel,) = parcels_for(member, topic, {SENDER: reply.shares})
        try:
            exchange.unseal(Topic(topic, plants.federation), [parcel], plants.sealer(member))
            found.append("long-lived")
        except RefusedError:
            found.append("daily" if any(parcel.sealed) else "blank")
    return found


def opens(plants, topic, reply):
    request = combine_for("p0", topic, {SENDER: reply.shares})
    return plants.ask("p0", combine=request, daily_keys=announced(plants)).HasField("answer")


def key_files(folder):
    return {int(path.name): path.read_bytes() for path in (folder / DAILY_KEYS).iterdir()}


def test_a_key_is_overwritten_and_removed_when_the_day_after_its_own_ends(tmp_path, days):
    first = today()
    keys = OwnKeys(tmp_path)
    before = key_files(tmp_path)
    assert sorted(before) == [first - 1, first, first + 1]
    assert len(set(before.values())) == 3
    path = tmp_path / DAILY_KEYS / str(first)
    assert path.stat().st_mode & 0o777 == 0o600
    (blocks := tmp_path / "the same blocks").hardlink_to(path)
    days.go_on(1)
    keys.rotate()
    assert key_files(tmp_path)[first] == before[first]
    days.go_on(1)
    keys.rotate()
    assert sorted(key_files(tmp_path)) == list(keys.by_day) == [first + 1, first + 2, first + 3]
    assert not any(blocks.read_bytes())


def test_a_restart_keeps_the_keys_and_replaces_one_that_a_crash_cut_short(tmp_path, days):
    OwnKeys(tmp_path)
    before = key_files(tmp_path)
    (tmp_path / DAILY_KEYS / str(today() + 1)).write_bytes(b"")
    after = {day: key.private_bytes_raw() for day, key in OwnKeys(tmp_path).by_day.items()}
    assert after == key_files(tmp_path)
    assert [after[day] == before[day] for day in sorted(before)] == [True, True, False]


def test_a_folder_that_cannot_be_written_gets_one_clear_error(tmp_path):
    (tmp_path / DAILY_KEYS).touch()
    with pytest.raises(InputError, match="cannot be written"):
        OwnKeys(tmp_path)


def test_an_agent_that_is_not_connected_erases_its_keys(plants, days, monkeypatch):
    folder = plants.nodes.plants[SENDER]
    first = today()

    async def cut_off(*_):
        days.go_on(3)
        while first + 1 in key_files(folder):
            await asyncio.sleep(0.001)

    monkeypatch.setattr(watch, "ROTATION_SECONDS", 0.001)
    monkeypatch.setattr(service, "favour_memory", lambda: None)
    monkeypatch.setattr(service, "stay_connected", cut_off)
    asyncio.run(first_to_end(service.run_agents([folder]), asyncio.sleep(30)))
    assert sorted(key_files(folder)) == [first + 2, first + 3, first + 4]


def test_a_backup_holds_no_daily_key_and_a_restored_plant_makes_new_ones(plants, tmp_path):
    folder = plants.nodes.plants[SENDER]
    share(plants, hour(plants), announced(plants))
    keys = set(key_files(folder).values())
    back_up(folder, tmp_path / "backup.zip", "plant")
    with zipfile.ZipFile(tmp_path / "backup.zip") as zipped:
        content = b"".join(map(zipped.read, zipped.namelist()))
    assert not [key for key in keys if key in content]

    shutil.rmtree(folder)
    restore(folder, tmp_path / "backup.zip", "plant", mend, moved=True)
    topic = hour(plants, 2)
    assert sealed_under(plants, topic, share(plants, topic, {})) == ["blank"] * 3
    assert opens(plants, topic, share(plants, topic, announced(plants)))
    assert keys.isdisjoint(key_files(folder).values())


def test_a_seal_opens_on_its_day_and_the_next_and_never_again(plants, days):
    topic = hour(plants)
    reply = share(plants, topic, announced(plants))
    assert sealed_under(plants, topic, reply) == ["daily"] * 3
    found = []
    for step in (-1, 1, 1, 1):  # At first the member's clock is behind.
        days.go_on(step)
        found.append(opens(plants, topic, reply))
    assert found == [True, True, True, False]


def test_only_a_plant_that_never_announced_keys_gets_a_long_lived_seal(plants, days, caplog):
    old = announced(plants, ["p0", "p1"])
    topic = hour(plants)
    assert sealed_under(plants, topic, share(plants, topic, old)) == [
        "daily",
        "daily",
        "long-lived",
    ]
    warned = [each.peer for each in caplog.records if "under long-lived keys" in each.message]
    assert warned == ["p2"]
    status = read_status(plants.nodes.plants[SENDER])
    assert status["daily_keys_of"] == ["p0", "p1"]
    assert "Daily keys: not required by the signed file; plants seen: 2" in describe(status)

    plants.sign()  # A new file does not make it forget.
    withheld = {"p0": old["p0"]}
    assert sealed_under(plants, topic, share(plants, topic, withheld))[:2] == ["daily", "blank"]
    days.go_on(2)
    replayed = old | announced(plants, ["p0"])
    topic = hour(plants, 2)
    assert sealed_under(plants, topic, share(plants, topic, replayed))[:2] == ["daily", "blank"]


def test_a_signed_file_can_require_them_from_the_start(plants):
    plants.sign(guarded=True)
    content = json.loads(plants.roster.signed)["content"]
    assert content["format"] == 2 and "require_daily_keys" not in content["federation"]
    plants.sign(guarded=False, require_daily_keys=True)
    assert plants.roster.format == 3
    topic = hour(plants)
    reply = share(plants, topic, announced(plants, ["p0"]))
    assert sealed_under(plants, topic, reply) == ["daily", "blank", "blank"]


class _LowOrder:
    def public_key(self):
        return X25519PublicKey.from_public_bytes(bytes(32))


def test_keys_that_the_plant_did_not_sign_are_not_used(plants, tmp_path):
    realm = plants.roster.realm
    own = Credentials.load(plants.nodes.plants["p0"])
    stranger = Credentials.load(Plants(tmp_path / "other").nodes.plants["p0"])
    keys = {today() + k: X25519PrivateKey.generate() for k in (-1, 0, 1)}
    genuine = sign_daily_keys(keys, realm, own)

    def altered(**fields):
        return pb.DailyKeys(**{f.name: value for f, value in genuine.ListFields()} | fields)

    assert sorted(verify_daily_keys(genuine, "p0", realm, own.root, ())) == sorted(keys)
    forged = {
        "another key": altered(keys=genuine.keys[::-1]),
        "another day": altered(first_day=genuine.first_day + 1),
        "no certificate": altered(certificate=b"x"),
        "another plant's": announced(plants, ["p1"])["p1"],
        "the coordinator's": sign_daily_keys(
            keys, realm, Credentials.load(plants.nodes.coordinator)
        ),
        "another federation's": sign_daily_keys(keys, f"{realm}-2", own),
        "another authority's": sign_daily_keys(keys, realm, stranger),
        "too many days": sign_daily_keys(keys | {today() + 2: keys[today()]}, realm, own),
        "of low order": sign_daily_keys(keys | {today(): _LowOrder()}, realm, own),
    }
    for name, each in forged.items():
        with pytest.raises(ProtocolError, match="daily keys of 'p0'"):
            verify_daily_keys(each, "p0", realm, own.root, ())
            pytest.fail(name)

    plants.sign(require_daily_keys=True)
    topic = hour(plants)
    offered = announced(plants) | {"p0": forged["the coordinator's"], "nobody": genuine}
    assert sealed_under(plants, topic, share(plants, topic, offered)) == ["blank", "daily", "daily"]


def test_keys_under_a_revoked_certificate_are_not_used_once_the_plant_is_back(plants):
    stolen = announced(plants)
    authority = Authority(plants.nodes.authority)
    authority.revoke("p0")
    request = read_request(plants.nodes.plants["p0"] / "request.csr")
    authority.admit(request, 365, reinstate=True)
    shutil.copy(plants.nodes.authority / "revoked.crl", plants.nodes.plants[SENDER])
    plants.sign(require_daily_keys=True)
    topic = hour(plants)
    assert sealed_under(plants, topic, share(plants, topic, stolen)) == ["blank", "daily", "daily"]


def test_a_retry_may_cross_one_midnight_and_only_a_block_is_repeated_later(plants, days):
    topics = [hour(plants), block()]
    found = []
    for _ in range(3):
        keys = announced(plants)
        found.append([share(plants, topic, keys).refusal.rule for topic in topics])
        days.go_on(1)
    assert found == [["", ""], ["", ""], ["once-only", ""]]


def test_masks_are_under_the_named_daily_keys_or_the_member_refuses(tmp_path, days):
    plants = Plants(tmp_path, intraday={"solve_at": "coordinator"})
    topic = block()
    shares = plants.collect(topic)  # Under long-lived keys, as before an upgrade.
    first = announced(plants)

    def answer(member, keys, named):
        request = combine_for(member, topic, shares, mask_keys=named)
        return plants.ask(member, combine=request, daily_keys=keys)

    def answers(keys, named):
        return {member: answer(member, keys, named).answer.share for member in topic.committee}

    def middle(keys):
        return {member: each.keys[1] for member, each in keys.items()}

    long_lived = answers({}, {})
    daily = answers(first, middle(first))
    assert not set(daily.values()) & set(long_lived.values())
    days.go_on(1)
    second = announced(plants)
    at_midnight = answers(second, middle(second) | {"p1": middle(first)["p1"]})
    checked = Topic(topic, plants.federation)
    expected = exchange.open_moments(checked, long_lived)
    for each in (daily, at_midnight):
        np.testing.assert_array_equal(exchange.open_moments(checked, each), expected)

    named = middle(second)
    invented = X25519PrivateKey.generate().public_key().public_bytes_raw()
    wrong = [
        (second, {}),
        (second, {"p0": named["p0"], "p2": named["p2"]}),
        (second, {"p1": named["p1"], "p2": named["p2"]}),
        (second, named | {"p0": invented}),
        (second, named | {"p1": invented}),
        (second | {"p1": first["p1"]}, named | {"p1": first["p1"].keys[0]}),
    ]
    assert [answer("p0", *each).refusal.rule for each in wrong] == ["seal"] * len(wrong)
