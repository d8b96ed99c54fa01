"""Requests that break the protocol. Each is refused as malformed, and is not half carried out."""

import asyncio
from contextlib import closing

import numpy as np
import pytest

from sumcast.config.schedule import LATEST
from sumcast.core.refusals import ProtocolError
from sumcast.protocol.topic import Topic
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from tests.support.plants import HOUR, NOW, PLANTS, Plants, block, topic

DAY = 24 * HOUR


@pytest.fixture
def plants(tmp_path):
    return Plants(tmp_path)


def test_a_conversation_must_begin_with_a_welcome(plants):
    async def greet(agent):
        near, far = MemoryChannel.pair()
        await near.send(pb.Request(refit=pb.Refit(at=NOW)).SerializeToString())
        await agent.greet(far)

    with (
        closing(Agent(plants.nodes.plants["p0"])) as agent,
        pytest.raises(ProtocolError, match="did not begin with a welcome"),
    ):
        asyncio.run(greet(agent))


@pytest.mark.parametrize(
    "body", [{}, {"confirm": pb.Combine(topic=topic())}], ids=["empty", "confirm when unguarded"]
)
def test_an_unknown_request_is_not_reported_as_done(plants, body):
    assert plants.ask("p0", **body).refusal.rule == "malformed"


@pytest.mark.parametrize(
    ("first", "last"),
    [(NOW - HOUR, NOW - 2 * HOUR), (-HOUR, -HOUR)],
    ids=["reversed", "before 1970"],
)
def test_a_topic_covers_a_sensible_span(plants, first, last):
    assert plants.share("p0", topic(pb.KIND_COUNT, first, last)).refusal.rule == "malformed"


@pytest.mark.parametrize("at", [-HOUR, LATEST])
def test_a_fit_is_of_a_time_in_range(plants, at):
    assert plants.ask("p0", refit=pb.Refit(at=at)).refusal.rule == "malformed"


@pytest.mark.parametrize(
    ("series", "offsets"),
    [([0], [-1, -2]), ([2], [-1]), ([0], [-100])],
    ids=["more offsets than series", "a third series", "before the oldest lag"],
)
def test_a_signal_names_only_predictors_that_the_var_has(plants, series, offsets):
    asked = pb.Coefficients(series=series, offsets=offsets, values=pack(np.ones((5, 1, 1))))
    assert plants.share("p4", topic(pb.KIND_SIGNAL), coefficients=asked).refusal.rule == "malformed"


@pytest.mark.parametrize(
    "past",
    [np.empty((2, 0)), [[NOW - DAY], [-HOUR]], [[NOW - DAY], [LATEST]]],
    ids=["empty", "before 1970", "too late"],
)
def test_mint_needs_past_rows_at_times_in_range(tmp_path, past):
    plants = Plants(tmp_path, day_ahead={"gate": "0h", "method": "mint-shrink"})
    plants.collect(topic(), ["p4"])
    mint = pb.Mint(
        groups=["total"],
        past=pack(past),
        incoherence=pack(np.ones((np.shape(past)[1], 1))),
        multipliers=pack(np.ones((24, 1))),
    )
    delta = topic(pb.KIND_DELTA, product="day-ahead")
    assert plants.share("p4", delta, mint=mint).refusal.rule == "malformed"


def test_a_commit_without_an_outcome_leaves_the_run_open(plants):
    plants.collect(topic(), ["p4"])
    run = pb.Run(product="day-ahead", first=NOW, last=NOW)
    assert plants.ask("p4", commit=pb.Commit(run=run)).refusal.rule == "malformed"
    plants.ask("p4", commit=pb.Commit(run=run, outcome=pb.OUTCOME_UNRECONCILED))
    with closing(Store(plants.nodes.plants["p4"], read_only=True)) as store:
        (adopted,) = forecasts.stored(store, "day-ahead")
    assert (adopted.status == forecasts.UNRECONCILED).all()


def deliver(plants, asked, members, numbers):
    """Hand p4 an answer of so many zeros from each of these members."""
    context = Topic(asked, plants.federation).answer_context()
    sealed = {m: plants.sealer(m).seal("p4", context, bytes(8 * numbers)) for m in members}
    return plants.ask("p4", deliver=pb.Deliver(topic=asked, fit=NOW, sealed=sealed))


def deliver_block(plants, members):
    settings = plants.federation.intraday
    return deliver(plants, block(), members, (settings.lags + settings.horizons) * 5 * 5)


def test_a_sum_by_cell_is_not_taken_for_a_signal(plants):
    asked = topic(pb.KIND_BASE, product="intraday")
    horizons = plants.federation.intraday.horizons
    assert deliver(plants, asked, PLANTS[:3], horizons).refusal.rule == "malformed"


def test_a_signal_is_not_opened_from_too_few_answers(plants):
    """One share alone is a random number, which the plant would take for its signal."""
    signal = topic(pb.KIND_SIGNAL)
    assert deliver(plants, signal, PLANTS[:1], 1).refusal.rule == "malformed"
    assert deliver(plants, signal, PLANTS[:2], 1).HasField("done")


def test_a_block_is_not_held_without_every_members_answer(plants):
    """The members' masks cancel only in the sum of all their answers."""
    assert deliver_block(plants, PLANTS[:2]).refusal.rule == "malformed"
    assert not plants.ask("p4", refit=pb.Refit(at=NOW)).ready.blocks
    assert deliver_block(plants, PLANTS[:3]).HasField("done")
    assert plants.ask("p4", refit=pb.Refit(at=NOW)).ready.blocks == [block().first]


def describe(plants, /, **changes):
    """Ask p4, as a holder, for the first step of a fit."""
    asked = {"scope": "total", "plants": PLANTS, "series": [1] * 5, "weights": {block().first: 1}}
    return plants.ask("p4", solve=pb.Solve(describe=pb.Done(), **asked | changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"plants": [*PLANTS[:4], "stranger"]},
        {"series": [1, 1, 1, 1, 3]},
        {"weights": {block().first + HOUR: 1}},
    ],
    ids=["a stranger", "three series", "a block that it does not hold"],
)
def test_a_holder_solves_only_for_a_var_of_the_file_and_its_own_blocks(plants, changes):
    deliver_block(plants, PLANTS[:3])
    assert describe(plants).HasField("solved")
    assert describe(plants, **changes).refusal.rule == "malformed"


def test_a_holder_does_not_use_a_block_with_fewer_lags_than_a_new_file_needs(plants):
    deliver_block(plants, PLANTS[:3])
    plants.sign(intraday={"lags": plants.federation.intraday.lags + 1})
    assert describe(plants).refusal.rule == "malformed"
