"""Pass the plants' daily keys on. Plants check the signatures, so nothing here has to be trusted.

Keys travel with the first request that needs them. A plant therefore gets those of its committee,
and only a member gets many.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from sumcast.core.refusals import ProtocolError
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb

if TYPE_CHECKING:  # It loads pandas, which `status` must not wait for.
    from sumcast.protocol.teams import Teams

_SETTING = "daily keys/{}"
_LARGEST = 2048
"""Bytes of one plant's announcement. A real one has about 600, and each is passed on many times."""


class KeyDirectory:
    """What each plant last announced. It is stored, as sums also involve plants that are away."""

    def __init__(self) -> None:
        self.announced: dict[str, pb.DailyKeys] = {}
        self._store: Store | None = None
        self._teams: Teams | None = None

    def load(self, store: Store, plants: Iterable[str], teams: "Teams") -> None:
        """Take up what is stored for the plants of a signed file."""
        self._store = store
        self._teams = teams
        stored = {plant: store.setting(_SETTING.format(plant)) for plant in plants}
        self.announced = {p: pb.DailyKeys.FromString(keys) for p, keys in stored.items() if keys}

    def record(self, plant: str, keys: pb.DailyKeys) -> None:
        """Keep what a plant has announced. An older agent's hello has none, which is kept too."""
        content = keys.SerializeToString()
        if len(content) > _LARGEST:
            raise ProtocolError(f"daily keys take more than {_LARGEST} bytes")
        if keys == self.announced.get(plant, pb.DailyKeys()):
            return
        if self._store:
            with suppress(sqlite3.Error):  # A full disk is reported where it matters.
                self._store.set(_SETTING.format(plant), content)
        if content:
            self.announced[plant] = pb.DailyKeys.FromString(content)
        else:
            del self.announced[plant]

    def enclose(self, plant: str, request: pb.Request, sent: dict[str, pb.DailyKeys]) -> None:
        """Put in the keys that `plant` needs for a request, but for those that it was `sent`."""
        request.ClearField("daily_keys")  # It may have gone out on an earlier connection.
        if plant not in self.announced:
            return
        for peer in self._peers(plant, request):
            keys = self.announced.get(peer)
            if keys is not None and sent.get(peer) is not keys:
                request.daily_keys[peer].CopyFrom(keys)
                sent[peer] = keys

    def for_masks(self, committee: Iterable[str]) -> dict[str, bytes]:
        """For each member that has daily keys, the middle one, which is today's by its clock."""
        listed = {each: self.announced[each].keys for each in committee if each in self.announced}
        return {member: keys[len(keys) // 2] for member, keys in listed.items() if keys}

    def _peers(self, plant: str, request: pb.Request) -> Iterator[str]:
        """The plants that a request has `plant` seal for, or whose seals it has it open."""
        body = request.WhichOneof("body")
        if body not in ("share", "deliver", "confirm", "combine", "add_up"):
            return
        asked = getattr(request, body)
        committee = tuple(asked.topic.committee)
        yield from committee
        teams = []
        if isinstance(asked, pb.Combine):
            yield from asked.topic.plants
            yield from (parcel.sender for parcel in asked.parcels)
            teams = [subtotal.team for subtotal in asked.subtotals]
        if self._teams:
            if request.share.to_deputies and plant in self._teams.team_of:
                teams = [self._teams.team_of[plant]]
            for team in teams:
                yield from self._teams.deputies_of(committee, team).values()
