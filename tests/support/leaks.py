"""Look for single plants' values in what a party holds.

    secrets = Secrets()
    with secrets.watching():
        ...  # Run the agents in this process, under a `Wiretap`.
    assert not secrets.found_in(received_bytes(wiretap.received))

The functions below the class each give one party's view, as pieces of bytes.
"""

import re
from collections import defaultdict
from contextlib import closing, contextmanager
from itertools import combinations
from unittest.mock import patch

import numpy as np

from sumcast.privacy import field, shamir
from sumcast.protocol import exchange
from sumcast.protocol.topic import Topic
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb

FIELD = "field"
FLOAT = "float"

_ULPS = 16
"""How far a float may be off. Much more, and megabytes of ciphertext would match by chance."""
_DECIMAL = re.compile(rb"-?\d{1,9}\.\d{9,20}(?:e-?\d{1,2})?")


class Secrets:
    """Plants' values, in each form in which they could travel or be stored."""

    def __init__(self):
        self._words = defaultdict(list)
        """By label and form: arrays of eight-byte words."""

    @property
    def labels(self):
        """The kinds of sum of which some value is looked for."""
        return {label for label, _ in self._words}

    @contextmanager
    def watching(self):
        """Learn every value that a plant of this process encodes for a sum."""
        encode = Topic.encode
        sums = defaultdict(dict)

        def watched(topic, values, plant):
            cell = None if topic.in_var else topic.federation.hierarchy.cell(plant)
            sums[topic.digest, cell][plant] = (topic, np.array(values))
            return encode(topic, values, plant)

        with patch.object(Topic, "encode", watched):
            yield
        for parts in sums.values():
            self._add_sum(parts)

    def add_table(self, label, table, capacities):
        """Also look for these floats, shared or not: MW, with a column for each plant of a cell."""
        total = table[list(capacities)].sum(axis=1).to_numpy()
        for plant, capacity in capacities.items():
            values = table[plant].to_numpy()
            self._add_floats(label, values[_is_private(values, total)], capacity)

    def found_in(self, pieces):
        """The (label, form) of each value that is in the pieces, at any offset or as text."""
        words = np.sort(np.concatenate([*_every_word(b"".join(pieces))]))
        found = set()
        for (label, form), arrays in self._words.items():
            known = np.sort(np.concatenate(arrays))
            slack = _ULPS if form == FLOAT else 0
            starts = np.searchsorted(words, known - slack, side="left")
            stops = np.searchsorted(words, known + slack, side="right")
            if (stops > starts).any():
                found.add((label, form))
        return found

    def _add_sum(self, parts):
        for plant, (topic, values) in parts.items():
            multiplied = topic.rules.multiplied
            total = 0 if multiplied else sum(part for _, part in parts.values())
            private = _is_private(values, total)
            if not private.any():
                continue
            label = topic.kind.label
            capacity = topic.federation.plant[plant].capacity_mw
            residues = topic.encode(values, plant)
            self._words[label, FIELD].append(_words(field.to_bytes(residues[:, private])))
            self._add_floats(label, values[private], capacity)
            if not multiplied:
                # Whoever decodes a value has it rounded to the field's fixed point.
                rounded = topic.decode(residues, topic.federation.hierarchy.cell(plant))
                self._add_floats(label, rounded[private], capacity)

    def _add_floats(self, label, values, capacity):
        self._words[label, FLOAT].append(_words(np.r_[values, values / capacity].tobytes()))


def received_bytes(received):
    """All that the coordinator got."""
    return [message for _, _, _, message in received]


def stored_bytes(folder):
    """A node's files, and its records whole, since SQLite cuts long ones into pages."""
    pieces = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    with closing(Store(folder, read_only=True)) as store:
        for note, content in store.sql.execute("SELECT note, content FROM records"):
            pieces += [note.encode(), content]
    return pieces


def interpolated_without_keys(received, threshold):
    """What the coordinator gets by taking each plant's sealed shares for plain ones."""
    for _, _, reply, _ in received:
        # The first t may be seeds.
        if sealed := dict(list(enumerate(reply.shares.sealed))[-threshold - 1 :]):
            # A seal's header may be of any length.
            for offset in range(8):
                yield _interpolate({place: part[offset:] for place, part in sealed.items()})


def unsealed_by_members(received, federation, sealers):
    """For each topic and sender, the share that each member can open, by its place."""
    found = []
    for plant, request, reply, _ in received:
        if reply.HasField("shares"):
            topic = Topic(request.share.topic, federation)
            shares = {}
            for place, member in enumerate(topic.message.committee):
                sealed = reply.shares.sealed[place]
                parcel = pb.Parcel(sender=plant, conditions=reply.shares.conditions, sealed=sealed)
                shares[place] = exchange.unseal(topic, [parcel], sealers[member])[plant]
            found.append(shares)
    return found


def pooled_by_members(unsealed, count):
    """What each `count` members of a committee get by interpolating their shares."""
    for shares in unsealed:
        for places in combinations(shares, count):
            yield _interpolate({place: shares[place] for place in places})


def _is_private(values, total):
    """Anyone can guess a round number. And a plant that alone is not zero is the sum."""
    is_round = np.abs(values - np.round(values, 2)) < 1e-6
    is_the_sum = np.abs(values - total) < 1e-6
    return np.isfinite(values) & ~is_round & ~is_the_sum


def _interpolate(shares):
    """Unlike `field.from_bytes`, this takes any bytes for residues."""
    shifts = np.array([[0], [20], [40]])
    residues = {place: _words(share) >> shifts & 0xFFFFF for place, share in shares.items()}
    return field.to_bytes(shamir.interpolate(residues))


def _every_word(content):
    for offset in range(8):
        yield _words(content[offset:])
    yield _words(np.array([float(text) for text in _DECIMAL.findall(content)]).tobytes())


def _words(content):
    return np.frombuffer(content, "<i8", len(content) // 8)
