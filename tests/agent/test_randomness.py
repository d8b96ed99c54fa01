"""Dither, shares and masks hide values only while they follow from secrets."""

import asyncio
import random
import shutil
import time
from contextlib import closing
from itertools import combinations, count

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from scipy.stats import chisquare

from sumcast.config.federation import load_federation
from sumcast.privacy import field, shamir
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_harness.nodes import Nodes
from tests.support.deployment import edit_toml
from tests.support.federations import MadeUp, equal_plants
from tests.support.keys import roster_in, sealer_in

HOUR = 3600
DAY = 24 * HOUR
NOW = 1708128000  # 2024-02-17, after 47 days of history.
CAPACITY = 10.0
DITHER = 0.005
PLANTS = list(equal_plants(5))
PLANT = "p0"
COMMITTEE = ["p3", "p1", "p4"]
HOLDER = "p2"


def ask(folder, **body):
    """Start the agent in this folder, put one request to it, and stop it."""

    async def converse():
        near, far = MemoryChannel.pair()
        with closing(Agent(folder)) as agent:
            attending = asyncio.create_task(agent.attend(far))
            await near.send(pb.Request(id=1, **body).SerializeToString())
            reply = pb.Reply.FromString(await near.receive())
            attending.cancel()
        assert not reply.HasField("refusal"), reply
        return reply

    return asyncio.run(converse())


class Enrolled:
    """The folders of five live plants. Tests start copies, so these never draw a secret."""

    def __init__(self, folder):
        made_up = MadeUp(equal_plants(5, CAPACITY), history=47, days=1)
        intraday = {"dither": DITHER, "horizons": 4, "lags": 2}
        nodes = Nodes(load_federation(made_up.write(folder, intraday=intraday)), folder / "nodes")
        nodes.enrol()
        nodes.configure_agents("127.0.0.1:1")
        self.folders = nodes.plants
        self.roster = roster_in(self.folders[PLANT])
        self.sealers = {plant: sealer_in(path) for plant, path in self.folders.items()}
        self._copies = (folder / f"copy-{number}" for number in count())

    def copy(self, folder=None):
        """A node with the same id, keys, settings and data, and any secret that was drawn."""
        return shutil.copytree(folder or self.folders[PLANT], next(self._copies))

    def topic(self, kind, first, last, **fields):
        message = pb.Topic(kind=kind, first=first, last=last, committee=COMMITTEE, **fields)
        return Topic(message, self.roster.federation)

    def shares(self, folder, topic, **terms):
        """What each member unseals, by its place."""
        sent = ask(folder, share=pb.Share(topic=topic.message, fit=NOW, **terms)).shares
        context = topic.share_context(PLANT, sent.conditions)
        return {
            place: field.from_bytes(self.sealers[member].open(PLANT, context, sealed), topic.shape)
            for place, (member, sealed) in enumerate(zip(COMMITTEE, sent.sealed, strict=True))
        }

    def intraday_forecast(self, folder):
        """The shared base forecasts of a day's issues in MW: shape (issues, horizons)."""
        topic = self.topic(pb.KIND_BASE, NOW, NOW + DAY - HOUR, product="intraday")
        forecast = topic.decode(shamir.interpolate(self.shares(folder, topic)))[0]
        return forecast.reshape(24, -1)


@pytest.fixture(scope="module")
def enrolled(tmp_path_factory):
    return Enrolled(tmp_path_factory.mktemp("enrolled"))


@pytest.fixture
def twins(enrolled, monkeypatch):
    """Two nodes that first started alike in all that an outsider could know or guess."""
    folders = [enrolled.copy(), enrolled.copy()]
    birthplace = folders[0].with_suffix(".first")
    moment = time.time()
    with monkeypatch.context() as patched:
        patched.setattr(time, "time", lambda: moment)
        patched.setattr(time, "time_ns", lambda: int(moment * 1e9))
        for folder in folders:
            random.seed(0)
            np.random.seed(0)  # noqa: NPY002 - the global generator is the guessable one
            Agent(folder.rename(birthplace)).close()
            birthplace.rename(folder)
    return folders


def assert_uniform(residues):
    """Keys are random, so the limit is one that chance passes once in ten billion runs."""
    eighths = residues * 8 // field.primes_like(residues)
    assert chisquare(np.bincount(eighths.ravel(), minlength=8)).pvalue > 1e-10


def assert_unrelated(one, other):
    assert_uniform(field.reduce(one - other))


def random_part(shares):
    """What the first member's share adds to the value."""
    return field.reduce(shares[0] - shamir.interpolate(shares))


def test_live_twins_differ_by_dither_of_the_agreed_size(enrolled, twins):
    one, other = map(enrolled.intraday_forecast, twins)
    inside = (np.minimum(one, other) > 0) & (np.maximum(one, other) < CAPACITY)
    difference = (one - other)[inside]
    assert len(difference) > 80
    assert 0.5 < difference.std() / (np.sqrt(2) * DITHER * CAPACITY) < 1.6
    # Noise that two issues or horizons had in common could be subtracted.
    assert np.diff(np.sort(difference)).min() > 1e-13


def test_a_restart_repeats_the_dither(enrolled, twins):
    """The copy has the secret and no stored forecast, so it must draw the noise again."""
    restored = enrolled.copy(twins[0])
    np.testing.assert_array_equal(
        enrolled.intraday_forecast(restored), enrolled.intraday_forecast(twins[0])
    )


def test_in_a_backtest_the_dither_follows_from_the_seed_alone(enrolled, twins):
    reseeded = enrolled.copy(twins[0])
    for folder, seed in zip([*twins, reseeded], (0, 0, 1), strict=True):
        edit_toml(folder / "agent.toml", backtest_seed=seed)
    one, other = map(enrolled.intraday_forecast, twins)
    np.testing.assert_array_equal(one, other)
    assert not np.allclose(one, enrolled.intraday_forecast(reseeded))


@pytest.mark.parametrize("seed", [None, 0], ids=["live", "backtest"])
def test_twins_split_the_same_values_into_unrelated_shares(enrolled, twins, seed):
    topic = enrolled.topic(pb.KIND_COUNT, NOW - 9 * DAY, NOW - HOUR)
    for folder in twins:
        edit_toml(folder / "agent.toml", backtest_seed=seed)
    one, other = (enrolled.shares(folder, topic) for folder in twins)
    np.testing.assert_array_equal(shamir.interpolate(one), shamir.interpolate(other))
    for place in one:
        assert_unrelated(one[place], other[place])


def test_a_restart_repeats_the_shares(enrolled):
    topic = enrolled.topic(pb.KIND_COUNT, NOW - DAY, NOW - HOUR)
    folder = enrolled.copy()
    np.testing.assert_equal(enrolled.shares(folder, topic), enrolled.shares(folder, topic))


def test_the_same_values_get_new_randomness_in_another_topic(enrolled):
    folder = enrolled.copy()
    topics = [enrolled.topic(pb.KIND_COUNT, end - 9 * DAY, end) for end in (NOW - 10 * DAY, NOW)]
    one, other = (enrolled.shares(folder, topic) for topic in topics)
    np.testing.assert_array_equal(shamir.interpolate(one), shamir.interpolate(other))
    assert_unrelated(random_part(one), random_part(other))


def test_other_values_get_new_randomness_in_the_same_topic(enrolled):
    """Otherwise a member that is sent a round twice learns how the plant's delta changed."""
    folder = enrolled.copy()
    enrolled.shares(folder, enrolled.topic(pb.KIND_BASE, NOW, NOW, product="day-ahead"))
    topic = enrolled.topic(pb.KIND_DELTA, NOW, NOW, product="day-ahead")
    one, other = (enrolled.shares(folder, topic, prices=pack([[price] * 24])) for price in (1, 2))
    assert (shamir.interpolate(one) != shamir.interpolate(other)).any()
    assert_unrelated(random_part(one), random_part(other))


def block(enrolled, end):
    fields = {"product": "intraday", "scope": "total", "plants": PLANTS, "series": [1] * 5}
    return enrolled.topic(pb.KIND_MOMENTS, end - 500 * HOUR, end - HOUR, **fields)


def masks_on(enrolled, topic):
    """For each member, its answer to the holder less the bare product of its shares."""
    folders = {plant: enrolled.copy(folder) for plant, folder in enrolled.folders.items()}
    request = pb.Share(topic=topic.message, fit=NOW)
    sent = {plant: ask(folder, share=request).shares for plant, folder in folders.items()}
    shape = exchange.products_shape(topic)
    masks = []
    for place, member in enumerate(COMMITTEE):
        parcels = [
            pb.Parcel(sender=plant, conditions=shares.conditions, sealed=shares.sealed[place])
            for plant, shares in sent.items()
        ]
        combine = pb.Combine(topic=topic.message, parcels=parcels, holder=HOLDER)
        sealed = ask(folders[member], combine=combine).answer.sealed[HOLDER]
        answer = enrolled.sealers[HOLDER].open(member, topic.answer_context(), sealed)
        opened = exchange.unseal(topic, parcels, enrolled.sealers[member])
        series = [field.from_bytes(opened[plant], topic.slots.shape) for plant in PLANTS]
        products = shamir.cross_products(np.stack(series, axis=2), shape[0])
        bare = shamir.weigh(products, place, range(len(COMMITTEE)))
        masks.append(field.reduce(field.from_bytes(answer, shape) - bare))
    return masks


@pytest.fixture(scope="module")
def masks(enrolled):
    return masks_on(enrolled, block(enrolled, NOW))


def test_answers_about_moments_are_masked_and_the_masks_cancel(masks):
    assert not field.reduce(sum(masks)).any()
    for mask in masks:
        assert_uniform(mask)
    for one, other in combinations(masks, 2):
        assert_unrelated(one, other)


def test_each_block_has_masks_of_its_own(enrolled, masks):
    earlier = masks_on(enrolled, block(enrolled, NOW - 500 * HOUR))
    for one, other in zip(masks, earlier, strict=True):
        assert_unrelated(one, other)


@pytest.mark.parametrize("member", COMMITTEE)
def test_a_mask_needs_the_members_private_key_and_every_peers_key(enrolled, member):
    """So a holder that colludes with one member cannot unmask another."""
    topic = block(enrolled, NOW)
    zeros = dict.fromkeys(PLANTS, bytes(8 * len(topic.slots)))  # Their product is the mask alone.
    public = enrolled.roster.keys

    def mask(key, keys):
        sealer = Sealer(enrolled.roster.realm, member, key, keys)
        return exchange.multiply(topic, member, zeros, sealer)

    own, strange = X25519PrivateKey.generate(), X25519PrivateKey.generate()
    assert_unrelated(mask(own, public), mask(strange, public))
    for peer in set(COMMITTEE) - {member}:
        replaced = {**public, peer: strange.public_key().public_bytes_raw()}
        assert_unrelated(mask(own, public), mask(own, replaced))
