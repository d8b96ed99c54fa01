"""Record everything that the coordinator receives in a run of both products."""

from contextlib import closing
from functools import partial
from hashlib import sha256
from itertools import combinations

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from scipy.stats import chisquare

from sumcast.enrolment.credentials import SEALING_KEY, SIGNED_FEDERATION, Credentials, read_key
from sumcast.enrolment.roster import verify_roster
from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.ledger import Ledger
from sumcast_harness.simulation import engines
from tests.support.federations import MadeUp, equal_plants, wide
from tests.support.wiretap import Wiretap


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder, wiretap = tmp_path_factory.mktemp("recorded"), Wiretap()
    made_up = MadeUp(equal_plants(6), history=31)
    backtest = made_up.run(folder, partial(engines.inline, tap=wiretap.tap), intraday={})
    return made_up, backtest, wiretap.received, folder / "out" / "nodes"


def private_values(made_up, backtest):
    """Measurements and base forecasts, in MW and per unit, but for those that anyone can guess."""
    plants = list(made_up.capacities)
    tables = (made_up.power, made_up.forecast, wide(backtest, "base_mw", "intraday"))
    values = np.concatenate([table[plants].to_numpy().ravel() for table in tables])
    values = values[(values > 0) & (values < 10)]
    return np.r_[values, values / 10]


def holds_any(content, values):
    """Whether any eight bytes, at any offset, are one of the values to twelve digits."""
    known = np.unique(np.round(values, 12))
    with np.errstate(all="ignore"):
        for offset in range(8):
            words = np.frombuffer(content, "<f8", (len(content) - offset) // 8, offset)
            if np.isin(np.round(words[(words > 1e-6) & (words < 10)], 12), known).any():
                return True
    return False


def test_the_coordinator_receives_no_measurement_or_base_forecast(recorded):
    made_up, backtest, received, _ = recorded
    values, everything = private_values(made_up, backtest), b"".join(row[3] for row in received)
    kinds = {request.share.topic.kind for _, request, reply, _ in received if reply.shares.sealed}
    assert {pb.KIND_MEASUREMENT, pb.KIND_BASE, pb.KIND_SIGNAL, pb.KIND_MOMENTS} <= kinds
    assert not holds_any(everything, values)
    assert holds_any(everything[:999] + values[7].tobytes() + everything[:999], values)


def test_what_it_can_open_is_sums_over_all_plants(recorded):
    made_up, backtest, received, _ = recorded
    answers, opened = {}, 0
    for member, request, reply, _ in received:
        if reply.answer.share:
            assert {parcel.sender for parcel in request.combine.parcels} == set(made_up.capacities)
            key = request.combine.topic.SerializeToString()
            answers.setdefault(key, {})[member] = reply.answer.share
    for key, shares in answers.items():
        topic = Topic(pb.Topic.FromString(key), backtest.federation)
        assert not topic.in_var
        values = topic.decode(exchange.open_sum(topic, shares, topic.shape))
        if topic.kind == pb.KIND_MEASUREMENT:
            times = backtest.federation.grid.times(topic.slots).astype("datetime64[s]")
            total = made_up.power["total"].tz_localize(None).reindex(times).fillna(0)
            np.testing.assert_allclose(values, total, atol=1e-9)
            opened += 1
    assert opened >= 2


def test_its_store_holds_none_either(recorded):
    made_up, backtest, _, nodes = recorded
    # Where all plants but one stand still, the sum is that plant's value. That is in the promise.
    made_up.power = made_up.power[(made_up.power > 0).sum(axis=1) > 2]
    made_up.forecast = made_up.forecast[(made_up.forecast > 0).sum(axis=1) > 2]
    stored = (nodes / "coordinator" / "state.db").read_bytes()
    assert not holds_any(stored, private_values(made_up, backtest))


def test_any_t_members_together_see_uniform_shares(recorded):
    _, backtest, received, nodes = recorded
    assert backtest.federation.threshold == 2
    root = Credentials.load(nodes / "p0").root
    roster = verify_roster((nodes / "p0" / SIGNED_FEDERATION).read_bytes(), root, "")
    seen = {}
    for member, request, reply, _ in received:
        if reply.HasField("answer") and request.combine.topic.kind == pb.KIND_BASE:
            key = read_key(nodes / member / SEALING_KEY, X25519PrivateKey)
            sealer = Sealer(roster.realm, member, key, roster.keys)
            topic = Topic(request.combine.topic, roster.federation)
            shares = exchange.unseal(topic, request.combine.parcels, sealer)
            seen[member] = seen.get(member, b"") + b"".join(shares.values())
    assert len(seen) == 5
    residues = [field.from_bytes(part, (len(part) // 8,)).ravel() for part in seen.values()]
    for first, second in combinations(residues, 2):
        # Keys are random, so the limit is one that chance passes once in a billion runs.
        counts = np.bincount(first % 8 * 8 + (second >> 17), minlength=64)
        assert chisquare(counts).pvalue > 1e-10


def test_the_ledger_lists_exactly_what_left(recorded):
    _, _, received, nodes = recorded
    with closing(Store(nodes / "p5", read_only=True)) as store:
        ledger = Ledger(store)
        sent = [(len(m), sha256(m).hexdigest()) for plant, _, _, m in received if plant == "p5"]
        assert [(entry.size, entry.digest) for entry in ledger.entries()] == sent
        assert ledger.first_broken() is None


@pytest.mark.parametrize(("count", "min_plants"), [(4, 3), (5, 4)])
def test_a_time_that_too_few_plants_measured_is_not_opened(tmp_path, count, min_plants):
    made_up = MadeUp(equal_plants(count))
    made_up.power.iloc[:100, 1:3] = np.nan
    made_up.power.iloc[200:205, 1] = np.nan
    made_up.run(tmp_path, plants={"p0": {"policy": {"min_plants": min_plants}}})
    with closing(Store(tmp_path / "out/nodes/coordinator", read_only=True)) as store:
        record = store.overlapping("sums/measurement//")[0]
    sums = record.arrays["sum"][0, -made_up.history * 24 :]
    assert not sums[:100].any()
    np.testing.assert_allclose(sums[100:200], made_up.power["total"][100:200], atol=1e-9)
    # A single gap is filled with that plant's own estimate.
    others = made_up.power.drop(columns=["p1", "total"]).sum(axis=1)
    np.testing.assert_allclose(sums[200:205], (others + made_up.forecast["p1"])[200:205], atol=1e-9)
