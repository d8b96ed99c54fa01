"""The steps of a secure sum or secure moments: plants share, members combine, one party opens."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.privacy import field, shamir
from sumcast.privacy.randomness import derive, random_residues
from sumcast.privacy.sealing import Sealer
from sumcast.protocol.kinds import var_rules
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb

_SEED_MARK = b"s"
SEED_BYTES = 33
"""With its mark. No share has this length, which is not a multiple of eight."""


def seeded_seats(topic: Topic, plant: str) -> int:
    """How many members, from the first, get a seed if the coordinator allows that."""
    return topic.federation.threshold if topic.size(plant) >= shamir.FEWEST_FOR_A_SEED else 0


def share(
    topic: Topic,
    plant: str,
    values: Floats,
    conditions: pb.Conditions,
    sealer: Sealer,
    key: bytes,
    deputies: Mapping[str, str] | None = None,
    seeds: bool = False,
) -> pb.Shares:
    """Split a plant's values and seal one share for each member, and for any deputy that it has.

    The randomness follows from `key`, the topic and the values. So a retry gives the same
    shares, and different values never get the same polynomial. With `seeds`, the first t members
    are sent only what their shares were drawn from.
    """
    secret = topic.encode(values, plant)
    seed = derive(key, b"shares", topic.digest, field.to_bytes(secret))
    shares = shamir.split(secret, topic.federation.threshold, len(topic.message.committee), seed)
    seeded = seeded_seats(topic, plant) if seeds else 0
    context = topic.share_context(plant, conditions)
    sent = pb.Shares(conditions=conditions)
    for place, member in enumerate(topic.message.committee):
        if place < seeded:
            part = _SEED_MARK + shamir.seed(seed, place)
        else:
            part = field.to_bytes(shares[place])
        sent.sealed.append(sealer.seal(member, context, part))
        if deputies and member in deputies:
            sent.for_deputies[deputies[member]] = sealer.seal(deputies[member], context, part)
    return sent


def unseal(topic: Topic, parcels: Sequence[pb.Parcel], sealer: Sealer) -> dict[str, bytes]:
    """A member's shares, by sender."""
    shares = {}
    for parcel in parcels:
        if parcel.sender not in topic.federation.plant:
            raise RefusedError("seal", f"{parcel.sender!r} is not on the roster")
        if topic.in_var and parcel.sender not in topic.message.plants:
            raise ProtocolError("a share comes from outside the VAR")
        context = topic.share_context(parcel.sender, parcel.conditions)
        share = sealer.open(parcel.sender, context, parcel.sealed)
        if len(share) == SEED_BYTES:
            size = topic.size(parcel.sender)
            share = field.to_bytes(random_residues(share[1:], (size,)))
        shares[parcel.sender] = share
    if len(shares) < len(parcels):
        raise ProtocolError("a plant's share appears twice")
    return shares


def add(topic: Topic, shares: Sequence[bytes]) -> Ints:
    """A member's share of the sum."""
    size = 8 * prod(topic.shape)
    if any(len(part) != size for part in shares):
        raise ProtocolError("a share has the wrong size")
    total = np.zeros((3, *topic.shape), dtype=np.int64)
    at_once = max(2**20 // size, 1)
    for start in range(0, len(shares), at_once):
        some = shares[start : start + at_once]
        total += field.from_bytes(b"".join(some), (len(some), *topic.shape)).sum(axis=1)
    return field.reduce(total)


def multiply(
    topic: Topic,
    member: str,
    shares: Mapping[str, bytes],
    sealer: Sealer,
    daily_keys: Mapping[str, bytes] | None = None,
) -> Ints:
    """A member's share of a block's cross-products, with the power series first.

    A product of shares says more about the factors than the product does. So each pair of
    members derives a mask that one adds and the other subtracts. The answers are then uniform
    but for their sum, which is the result. `daily_keys` names those that the masks are under.
    """
    message = topic.message
    rows = len(topic.slots)
    blocks = [
        field.from_bytes(shares[plant], (rows, count))
        for plant, count in zip(message.plants, message.series, strict=True)
    ]
    columns = [block[..., k : k + 1] for k in range(max(message.series)) for block in blocks]
    products = shamir.cross_products(np.concatenate(columns, axis=2), products_shape(topic)[0])
    committee = list(message.committee)
    answer = shamir.weigh(products, committee.index(member), range(len(committee)))
    # A new signed file can open a block again at other lags, and no mask may serve twice.
    purpose = topic.digest + (b"%d" % products.shape[1] if topic.federation.format > 1 else b"")
    for peer in committee:
        if peer != member:
            key = derive(sealer.mask_key(peer, daily_keys), purpose)
            mask = random_residues(key, products.shape[1:])
            answer += mask if member < peer else -mask
    return field.reduce(answer)


def open_sum(topic: Topic, answers: Mapping[str, bytes], shape: tuple[int, ...]) -> Ints:
    """Interpolate a sum from the answers of t + 1 members."""
    committee = list(topic.message.committee)
    needed = topic.federation.threshold + 1
    places = [place for place, member in enumerate(committee) if member in answers][:needed]
    if len(places) < needed:
        raise ProtocolError("a sum needs the answers of t + 1 members")
    return shamir.interpolate({i: field.from_bytes(answers[committee[i]], shape) for i in places})


def open_moments(topic: Topic, answers: Mapping[str, bytes]) -> Floats:
    """Add up the answers of all 2t + 1 members: shape (lags, series, series)."""
    if set(answers) != set(topic.message.committee):
        raise ProtocolError("moments need the answers of all members")
    parts = [field.from_bytes(answer, products_shape(topic)) for answer in answers.values()]
    return topic.decode(field.reduce(np.sum(parts, axis=0)))


def products_shape(topic: Topic) -> tuple[int, int, int]:
    """The shape of a block's cross-products: only the lags that the model uses."""
    series = topic.shape[1]
    return (var_rules(topic.federation, topic.message.product).reach, series, series)
