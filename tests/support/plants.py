"""Real agents, and a coordinator that a test plays by hand."""

import asyncio
from datetime import date

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.config.federation import load_federation
from sumcast.enrolment.credentials import SEALING_KEY, SIGNED_FEDERATION, read_key
from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_harness.nodes import Nodes
from tests.support.federations import FIRST_DAY, MadeUp, equal_plants

HOUR = 3600
START = (FIRST_DAY - date(1970, 1, 1)).days * 24 * HOUR
NOW = START + 31 * 24 * HOUR
"""After 31 days of history."""
PLANTS = list(equal_plants(5))


class Plants:
    """Each question goes to a freshly started agent, so every rule must survive a restart."""

    def __init__(self, folder, plants=None, made_up=None, **settings):
        self.folder = folder
        self.made_up = made_up or MadeUp(equal_plants(5), history=31)
        self._settings = {"plants": plants, "intraday": {}, **settings}
        self.nodes = Nodes(self._write(), folder / "nodes")
        self.federation = self.nodes.federation.public()
        self.names = list(self.federation.hierarchy.plants)
        self._authority = self.nodes.enrol()
        self.roster = self._authority.last_signed()
        self.nodes.configure_agents("127.0.0.1:1")

    def rewrite(self, **settings):
        """Write the data again, as `made_up` now has it."""
        self._settings |= settings
        return self._write()

    def sign(self, only=None, **settings):
        """Sign a new file from `made_up` and these settings, and give it to some plants or all."""
        self.federation = self.rewrite(**settings).public()
        signed = self._authority.sign(self.federation)
        self.roster = self._authority.last_signed()
        for plant in only or self.names:
            (self.nodes.plants[plant] / SIGNED_FEDERATION).write_bytes(signed)

    def ask(self, plant, **body):
        async def converse():
            agent = Agent(self.nodes.plants[plant])
            try:
                return await ask(agent, **body)
            finally:
                agent.close()

        return asyncio.run(converse())

    def share(self, plant, topic, fit=NOW, **terms):
        return self.ask(plant, share=pb.Share(topic=topic, fit=fit, **terms))

    def collect(self, topic, senders=None, **terms):
        """The shares of each plant, none of which may refuse."""
        replies = {plant: self.share(plant, topic, **terms) for plant in senders or self.names}
        assert all(reply.HasField("shares") for reply in replies.values()), replies
        return {plant: reply.shares for plant, reply in replies.items()}

    def parcels(self, topic, senders, **terms):
        """Those for the first member."""
        return parcels_for(topic.committee[0], topic, self.collect(topic, senders, **terms))

    def combine(self, topic, parcels, **fields):
        """Ask the first member."""
        return self.ask(
            topic.committee[0], combine=pb.Combine(topic=topic, parcels=parcels, **fields)
        )

    def confirm(self, topic, shares, members=None, **fields):
        """Each member's reply."""
        return {
            member: self.ask(member, confirm=combine_for(member, topic, shares, **fields))
            for member in members or topic.committee
        }

    def answer(self, member, topic, shares, confirmations=None, **fields):
        request = combine_for(member, topic, shares, **fields)
        for sender, reply in (confirmations or {}).items():
            if member in reply.confirmation.tags:
                request.confirmations[sender] = reply.confirmation.tags[member]
        return self.ask(member, combine=request)

    def answers(self, topic, shares, **fields):
        """Every member's reply, after any confirmations, as an honest coordinator gets them."""
        confirmations = self.confirm(topic, shares, **fields) if self.federation.guarded else None
        return {m: self.answer(m, topic, shares, confirmations, **fields) for m in topic.committee}

    def open(self, topic, shares):
        """The sum over a single cell."""
        answers = {m: reply.answer.share for m, reply in self.answers(topic, shares).items()}
        checked = Topic(topic, self.federation)
        return checked.decode(exchange.open_sum(checked, answers, checked.shape))

    def value(self, plant, topic, **terms):
        """What a plant puts into a topic, by the keys of the whole committee."""
        shares = self.collect(topic, [plant], **terms)
        checked = Topic(topic, self.federation)
        parts = {
            m: exchange.unseal(checked, parcels_for(m, topic, shares), self.sealer(m))[plant]
            for m in topic.committee
        }
        if topic.kind == pb.KIND_MOMENTS:
            shape = (len(checked.slots), checked.series_of(plant))
            residues = exchange.open_sum(checked, parts, shape)
            # `decode` is for products. One series is scaled as a value of one is.
            unit = checked.encode(np.ones(1), plant)
            return field.decode(residues, 0) / field.decode(unit, 0)
        return checked.decode(exchange.open_sum(checked, parts, checked.shape))

    def sealer(self, plant):
        """A plant's keys, as its owner has them."""
        key = read_key(self.nodes.plants[plant] / SEALING_KEY, X25519PrivateKey)
        return Sealer(self.roster.realm, plant, key, self.roster.keys)

    def truth(self, plant, first, last):
        """MW in the hours from `first` to `last`."""
        return self.made_up.power[plant].to_numpy()[
            (first - START) // HOUR : (last - START) // HOUR + 1
        ]

    def topic(self, kind=pb.KIND_BASE, first=NOW, last=None, **fields):
        """A topic whose committee and VAR suit the federation."""
        seats = (
            2 * self.federation.threshold + 1 if kind == pb.KIND_MOMENTS else self.federation.seats
        )
        fields.setdefault("committee", self.names[:seats])
        if kind in (pb.KIND_SIGNAL, pb.KIND_MOMENTS):
            fields.setdefault("plants", self.names)
        return topic(kind, first, first if last is None else last, **fields)

    def _write(self):
        return load_federation(self.made_up.write(self.folder, **self._settings))


async def ask(agent, **body):
    """One request to an agent, and its reply."""
    near, far = MemoryChannel.pair()
    attending = asyncio.create_task(agent.attend(far))
    await near.send(pb.Request(id=1, **body).SerializeToString())
    reply = await near.receive()
    attending.cancel()
    return pb.Reply.FromString(reply)


def parcels_for(member, topic, shares):
    place = list(topic.committee).index(member)
    return [
        pb.Parcel(sender=plant, conditions=sent.conditions, sealed=sent.sealed[place])
        for plant, sent in shares.items()
    ]


def combine_for(member, topic, shares, **fields):
    return pb.Combine(topic=topic, parcels=parcels_for(member, topic, shares), **fields)


def without(shares, *plants):
    return {plant: sent for plant, sent in shares.items() if plant not in plants}


def rules(replies):
    """The rules by which some members refused, with "" for any that did not."""
    return {reply.refusal.rule for reply in replies.values()}


def topic(kind=pb.KIND_BASE, first=NOW, last=NOW, **fields):
    product = {pb.KIND_BASE: "day-ahead", pb.KIND_COUNT: "", pb.KIND_MEASUREMENT: ""}
    defaults = {"product": product.get(kind, "intraday"), "committee": PLANTS[:3]}
    if kind in (pb.KIND_SIGNAL, pb.KIND_MOMENTS):
        defaults |= {"scope": "total", "plants": PLANTS}
    if kind == pb.KIND_MOMENTS:
        defaults["series"] = [1] * len(fields.get("plants", PLANTS))
    return pb.Topic(kind=kind, first=first, last=last, **(defaults | fields))


def block(hours=600, end=NOW, **fields):
    return topic(pb.KIND_MOMENTS, end - hours * HOUR, end - HOUR, **fields)


def column(weights, offset=-1, width=1):
    values = [[[weight]] * width for weight in weights]
    return {"coefficients": pb.Coefficients(series=[0], offsets=[offset], values=pack(values))}


def foreseen(recipients, series=1, offset=0):
    """Day-ahead coefficients that give every recipient one of the plant's series."""
    values = pack([[[1.0], [0.0]]] * recipients)
    return {"coefficients": pb.Coefficients(series=[series], offsets=[offset], values=values)}
