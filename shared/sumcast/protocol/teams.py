"""In a large federation, deputies do most of a member's work.

Each cell is cut into teams. In each team, one plant for each seat adds up the team's shares for
that seat, and seals the subtotal for the member. It sees only shares that the member could open,
and only the member can read its result. The member still checks every rule on the whole sum.

So a deputy can learn and falsify no more than its member could, and t owners hold at most t seats'
shares as long as no owner serves two seats, in one team or in several. Hence the signed file gives
each owner the one seat that it may serve, and a member's own owner serves no other.

Another file gives it another seat. So a plant's shares name the file whose deputies got them, at
every repeat, and a member refuses a cell whose shares name two.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from math import ceil

from sumcast.config.federation import Federation
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.roster import Roster
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb

LARGE = 200
"""A federation of more plants has teams."""
LARGEST_TEAM = 100


def has_teams(federation: Federation) -> bool:
    """Whether it is that large."""
    return len(federation.plants) > LARGE


class Teams:
    """Those of one signed file. Every node works them out alike, so the coordinator has no say."""

    def __init__(self, roster: Roster):
        federation = roster.federation
        self.digest = roster.content_digest
        self.plants: list[tuple[str, ...]] = []
        """By team."""
        for cell in federation.hierarchy.cells if has_teams(federation) else ():
            count = ceil(len(cell.plants) / LARGEST_TEAM)
            self.plants += [cell.plants[start::count] for start in range(count)]
        self.team_of = {plant: team for team, plants in enumerate(self.plants) for plant in plants}
        self._owner = federation.owner
        self._able: dict[tuple[int, int], list[str]] = defaultdict(list)
        """By team and seat: the plants that may serve, in order."""
        seat_of: dict[str, int] = {}
        # Each new file gives other plants a turn.
        for plant in sorted(self.team_of, key=lambda p: sha256(self.digest + p.encode()).digest()):
            seat = seat_of.setdefault(self._owner[plant], len(seat_of) % federation.seats)
            self._able[self.team_of[plant], seat].append(plant)

    def deputies(self, topic: Topic, team: int | None) -> Mapping[str, str]:
        """By member, its deputy in a team, if it has one. Only sums by cell have any."""
        if team is None or topic.in_var:
            return {}
        return self.deputies_of(tuple(topic.message.committee), team)

    @lru_cache(maxsize=256)  # noqa: B019 - it soon lets go of an old file's teams
    def deputies_of(self, committee: tuple[str, ...], team: int) -> Mapping[str, str]:
        """The same, for the committee of a sum by cell."""
        seated = {self._owner[member] for member in committee}
        found = {}
        for seat, member in enumerate(committee):
            free = (p for p in self._able.get((team, seat), ()) if self._owner[p] not in seated)
            if deputy := next(free, None):
                found[member] = deputy
        return found

    def senders(self, subtotal: pb.Subtotal) -> list[str]:
        """The plants whose shares a subtotal is said to hold."""
        if subtotal.team >= len(self.plants):
            raise ProtocolError("a subtotal is of a team that the signed file does not have")
        without = set(subtotal.without)
        if not (senders := [plant for plant in self.plants[subtotal.team] if plant not in without]):
            raise ProtocolError("a subtotal is of no plants")
        return senders


@lru_cache(maxsize=2)
def teams_of(roster: Roster) -> Teams:
    """Worked out once for all the nodes of a process."""
    return Teams(roster)


def subtotal_context(topic: Topic, senders: Sequence[str], conditions: pb.Conditions) -> bytes:
    """What a deputy's seal binds: whose shares it added, and all that their seals bound."""
    listed = sha256(json.dumps(sorted(senders)).encode()).digest()
    return b"subtotal" + listed + topic.share_context(senders[0], conditions)
