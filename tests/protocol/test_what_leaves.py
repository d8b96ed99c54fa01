"""Record everything that the coordinator receives in a run of both products."""

import json
from contextlib import closing
from functools import partial
from hashlib import sha256
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import chisquare

from sumcast.privacy import field, shamir
from sumcast.privacy.sealing import SEAL_BYTES, Sealer
from sumcast.protocol import exchange
from sumcast.protocol.kinds import Kind
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_agent.egress.ledger import Ledger
from sumcast_harness.simulation import engines
from tests.support import leaks
from tests.support.federations import MadeUp, equal_plants, wide
from tests.support.keys import sealer_in
from tests.support.leaks import FIELD, FLOAT
from tests.support.wiretap import Wiretap

LABELS = {kind.label for kind in Kind} - {"count"}
"""A count is zero or one, which a search cannot tell from any other zero or one."""
EVERY_KIND = {(label, FIELD) for label in LABELS}


class Recording:
    """A backtest that uses every kind of sum, and what each party could find in it."""

    def __init__(self, folder, guarded=False):
        self.made_up = made_up = MadeUp(equal_plants(6), history=31, days=2)
        self.secrets = leaks.Secrets()
        wiretap = Wiretap()
        engine = partial(engines.inline, tap=wiretap.tap)
        # MinT calls for a rehearsal, and so does a plain sum.
        settings = {"day_ahead": {"gate": "0h", "method": "mint-shrink"}}
        if guarded:
            settings = {"guarded": True, "plain": ["total"]}
        with self.secrets.watching():
            backtest = made_up.run(folder, engine, intraday={"horizons": 2}, **settings)
        self.secrets.add_table("measurement", made_up.power, made_up.capacities)
        self.secrets.add_table("base", made_up.forecast, made_up.capacities)
        self.best = wide(backtest, "best_mw", "intraday")
        self.federation = backtest.federation
        self.received = wiretap.received
        self.nodes = folder / "out" / "nodes"

    def in_messages(self):
        return self.secrets.found_in(leaks.received_bytes(self.received))

    def in_store(self):
        return self.secrets.found_in(leaks.stored_bytes(self.nodes / "coordinator"))

    def by_interpolating(self):
        view = leaks.interpolated_without_keys(self.received, self.federation.threshold)
        return self.secrets.found_in(view)

    def by_members(self, count):
        return self.secrets.found_in(leaks.pooled_by_members(self.unsealed(), count))

    def unsealed(self):
        sealers = {plant: sealer_in(self.nodes / plant) for plant in self.made_up.capacities}
        return leaks.unsealed_by_members(self.received, self.federation, sealers)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return Recording(tmp_path_factory.mktemp("recorded"))


def switch_off_sharing(monkeypatch):
    """Each share is the value itself. Sums still come out right."""

    def copies(secret, threshold, members, key):
        return np.stack([secret] * members)

    monkeypatch.setattr(shamir, "split", copies)
    monkeypatch.setattr(exchange, "seeded_seats", lambda topic, plant: 0)


def switch_off_sealing(monkeypatch):
    """A seal is only padding, as the coordinator checks the length."""
    monkeypatch.setattr(Sealer, "seal", lambda _, to, context, plain: bytes(SEAL_BYTES) + plain)
    monkeypatch.setattr(Sealer, "open", lambda _, sender, context, sealed: sealed[SEAL_BYTES:])


def test_the_coordinator_receives_no_plants_value(recorded):
    assert recorded.secrets.labels == LABELS
    assert not recorded.in_messages()


def test_its_store_holds_none_either(recorded):
    assert not recorded.in_store()


def test_a_best_forecast_is_found_only_at_its_plant(recorded):
    secrets = leaks.Secrets()
    secrets.add_table("best", recorded.best, recorded.made_up.capacities)
    assert secrets.found_in(leaks.stored_bytes(recorded.nodes / "p0")) == {("best", FLOAT)}
    assert not secrets.found_in(leaks.received_bytes(recorded.received))
    assert not secrets.found_in(leaks.stored_bytes(recorded.nodes / "coordinator"))


def test_a_guarded_coordinator_finds_none_with_t_members_and_all_with_more(tmp_path):
    recorded = Recording(tmp_path, guarded=True)
    t = recorded.federation.threshold
    assert not recorded.in_messages() | recorded.in_store() | recorded.by_members(t)
    assert recorded.by_members(t + 1) == EVERY_KIND - {("delta", FIELD)}


def test_it_cannot_interpolate_the_shares_that_it_relays(recorded):
    assert not recorded.by_interpolating()


def test_it_takes_more_than_t_members_to_find_a_value(recorded):
    assert recorded.federation.threshold == 2
    assert not recorded.by_members(1)
    assert not recorded.by_members(2)
    assert recorded.by_members(3) == EVERY_KIND


def test_without_sharing_and_sealing_every_kind_is_found(tmp_path, monkeypatch):
    switch_off_sharing(monkeypatch)
    switch_off_sealing(monkeypatch)
    broken = Recording(tmp_path)
    assert broken.in_messages() == EVERY_KIND
    # Of the other sums, the coordinator keeps the shares only until they are opened.
    assert ("moments", FIELD) in broken.in_store()


def test_without_sealing_the_coordinator_interpolates_every_kind(tmp_path, monkeypatch):
    switch_off_sealing(monkeypatch)
    broken = Recording(tmp_path)
    assert not broken.in_messages()
    assert broken.by_interpolating() == EVERY_KIND


def test_without_sharing_a_lone_member_reads_every_kind(tmp_path, monkeypatch):
    switch_off_sharing(monkeypatch)
    broken = Recording(tmp_path)
    assert not broken.in_messages()
    assert broken.by_members(1) == EVERY_KIND


@pytest.mark.parametrize("offset", range(8))
def test_one_measurement_is_found_at_any_offset_and_in_any_form(recorded, offset):
    topics = (request.share.topic for _, request, reply, _ in recorded.received if request)
    message = next(topic for topic in topics if topic.kind == pb.KIND_MEASUREMENT)
    power = recorded.made_up.power["p3"][: recorded.made_up.history * 24]
    value = power[power.between(1, 9)].to_numpy()[-1:]
    residues = Topic(message, recorded.federation).encode(value, "p3")

    def found(content):
        return recorded.secrets.found_in([b"x" * offset, content, b"xxx"])

    assert found(field.to_bytes(residues)) == {("measurement", FIELD)}
    assert found(value.tobytes()) == {("measurement", FLOAT)}
    assert found((value / 10).tobytes()) == {("measurement", FLOAT)}
    assert found(json.dumps(value.tolist()).encode()) == {("measurement", FLOAT)}


def test_what_it_can_open_is_sums_over_all_plants(recorded):
    made_up = recorded.made_up
    answers = {}
    for member, request, reply, _ in recorded.received:
        if reply.answer.share:
            assert {parcel.sender for parcel in request.combine.parcels} == set(made_up.capacities)
            key = request.combine.topic.SerializeToString()
            answers.setdefault(key, {})[member] = reply.answer.share
    opened = 0
    for key, shares in answers.items():
        topic = Topic(pb.Topic.FromString(key), recorded.federation)
        if topic.in_var:
            assert (topic.kind, topic.message.product) == (pb.KIND_MOMENTS, "day-ahead")
            continue
        values = topic.decode(exchange.open_sum(topic, shares, topic.shape))
        if topic.kind == pb.KIND_MEASUREMENT:
            times = recorded.federation.grid.times(topic.slots).astype("datetime64[s]")
            total = made_up.power["total"].tz_localize(None).reindex(times).fillna(0)
            np.testing.assert_allclose(values, total, atol=1e-9)
            opened += 1
    assert opened >= 2


def test_any_t_members_together_see_uniform_shares(recorded):
    assert recorded.federation.threshold == 2
    whole = [shares for shares in recorded.unsealed() if len(shares) == 5]
    assert whole
    seen = [b"".join(shares[place] for shares in whole) for place in range(5)]
    residues = [field.from_bytes(part, (len(part) // 8,)).ravel() for part in seen]
    for first, second in combinations(residues, 2):
        # Keys are random, so the limit is one that chance passes once in a billion runs.
        counts = np.bincount(first % 8 * 8 + (second >> 17), minlength=64)
        assert chisquare(counts).pvalue > 1e-10


def test_the_ledger_lists_exactly_what_left(recorded):
    messages = [message for plant, _, _, message in recorded.received if plant == "p5"]
    sent = [(len(message), sha256(message).hexdigest()) for message in messages]
    with closing(Store(recorded.nodes / "p5", read_only=True)) as store:
        ledger = Ledger(store)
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
