"""The first half of a secure sum: who can be asked, and collecting their sealed shares."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from sumcast.config.federation import Federation
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.roster import Roster
from sumcast.monitoring.concerns import some
from sumcast.privacy.sealing import SEAL_BYTES
from sumcast.protocol.exchange import SEED_BYTES, seeded_seats
from sumcast.protocol.kinds import Kind
from sumcast.protocol.sizes import least_confirmations, least_in_cell, safe_to_sum
from sumcast.protocol.teams import has_teams, teams_of
from sumcast.protocol.topic import Topic, seats_for
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability
from sumcast_coordinator.sums.relay import NUMBER_BYTES, add_for_deputies, relay_of
from sumcast_coordinator.transport.switchboard import Deadline, Switchboard, expect

log = logging.getLogger(__name__)
T = TypeVar("T")
Terms = Callable[[str], pb.Share]
"""Gives a plant's request, with any prices or coefficients. The topic and the fit are added."""

NUMBERS_AT_ONCE = 4_000_000
"""About the most numbers that all plants together seal for one member in one sum. That is 32 MB,
which the coordinator holds for each member. Larger jobs are cut into pieces."""


def rows_at_once(federation: Federation) -> int:
    """How many numbers a plant may put into one sum by cell. Deputies get a second copy of each."""
    copies = 2 if has_teams(federation) else 1
    return max(NUMBERS_AT_ONCE // (copies * len(federation.plants)), 1)


def name_of(topic: Topic) -> str:
    """What notes call the values of a sum."""
    names = {Kind.BASE: "base forecasts", Kind.MOMENTS: "moments"}
    return f"{topic.message.product} {names.get(topic.kind, f'{topic.kind.label}s')}".strip()


class FailedCheck(str):
    """A note that a result failed a check. The issue that carries it raises an alarm."""


def failed_checks(notes: Iterable[str]) -> list[str]:
    """Those of the notes that tell of one."""
    return [note for note in notes if isinstance(note, FailedCheck)]


class SumClient:
    """The plants as one job sees them. A job is a run or a refit, with its deadline and notes."""

    def __init__(
        self, roster: Roster, board: Switchboard, deadline: Deadline, *, unhurried: bool = False
    ):
        """A run skips plants that owe a reply. An `unhurried` job, such as a refit, asks them
        too."""
        self.federation = roster.federation
        self._roster = roster
        self.teams = teams_of(roster)
        self.board = board
        self.deadline = deadline
        self._can_ask = board.connected if unhurried else board.available
        self.notes: dict[str, None] = {}
        """What users should know about this job, in order and without repeats."""

    def note(self, *texts: str) -> None:
        """Add to `notes`."""
        self.notes |= dict.fromkeys(texts)

    def fail(self, text: str) -> None:
        """Note that a result failed a check."""
        log.warning("failed a check", extra={"cause": text})
        self.note(FailedCheck(text))

    def distrust(self, plants: Iterable[str]) -> None:
        """Give later seats to other owners than those of these plants, as far as there are any.

        If it is not known which member was wrong, all are named here. Each failure then changes
        the committee, until it is one without that member.
        """
        owners = self.federation.owners(plants)
        for plant, owner in self.federation.owner.items():
            self.board.plants[plant].suspicions += owner in owners

    def has_quorum(self, plants: Iterable[str]) -> bool:
        """Whether these plants have enough different owners for a sum to hide each one."""
        return self._owners(plants) >= self.federation.quorum

    def present(self, plants: Iterable[str] | None = None) -> list[str]:
        """Those of the plants that can be asked now."""
        plants = self.federation.hierarchy.plants if plants is None else sorted(plants)
        barred = self.barred()
        return [
            p for p in plants if p not in barred and (self.deadline.patient or self._can_ask(p))
        ]

    def why_barred(self) -> list[str]:
        """Notes on the plants that are not asked, whether or not they are connected."""
        if self._roster.has_expired():
            return self._roster.warnings()
        return [f"{plant} was left out, by the rule 'revoked'." for plant in sorted(self.barred())]

    def steadiest(self) -> list[str]:
        """All plants, those least likely to fail first, and otherwise in the seating order."""
        seating = self._roster.seating
        revoked = self.board.revocations.plants(self._roster)
        states = self.board.plants
        if self.deadline.patient:  # Everyone is waited for, and linked sums need one committee.
            return sorted(seating, key=lambda p: (p in revoked, states[p].suspicions))
        present = set(self.present())
        return sorted(
            seating,
            key=lambda p: (p in revoked, p not in present, states[p].suspicions, states[p].drops),
        )

    def topic(
        self, kind: Kind, first: int, last: int, committee: list[str] | None = None, **fields: Any
    ) -> Topic:
        """The topic of a sum over the times from `first` to `last`, both included.

        Unless a `committee` is given, it is made of the steadiest plants, each of another owner.
        `fields` are further fields of `pb.Topic`.
        """
        if committee is None:
            able = self.steadiest()
            if fields.get("scope") and fields["product"] == "day-ahead":
                # A plant of the first release knows no day-ahead VAR, and so is in none.
                able.sort(key=lambda p: self.federation.format == 1 and p not in fields["plants"])
            seats: dict[str, str] = {}
            for plant in able:
                seats.setdefault(self.federation.owner[plant], plant)
            committee = list(seats.values())[: seats_for(self.federation, kind)]
        message = pb.Topic(
            kind=pb.Kind.Name(kind), first=first, last=last, committee=committee, **fields
        )
        return Topic(message, self.federation)

    async def ask(
        self,
        requests: Mapping[str, pb.Request],
        read: Callable[[str, pb.Reply], T],
        enough: int | None = None,
        *,
        spare: int = 0,
        sparing: bool = False,
    ) -> dict[str, T]:
        """`Switchboard.exchange` within this job's deadline, with a note for each refusal.

        Returns the valid replies that came in time, by plant. A plant that is offline is waited for
        only in a backtest, or if `enough` is given.
        """
        persist = self.deadline.patient or enough is not None
        barred = self.barred()
        requests = {plant: request for plant, request in requests.items() if plant not in barred}
        exchange = await self.board.exchange(
            requests,
            read,
            self.deadline.step(),
            enough=enough,
            spare=spare,
            persist=persist,
            sparing=sparing,
        )
        for plant, rule in sorted(exchange.refusals.items()):
            self.note(f"{plant} refused a request, by the rule '{rule}'.")
        return exchange.replies

    async def collect(
        self, topic: Topic, plants: Iterable[str], terms: Terms, fit: int
    ) -> dict[str, pb.Shares]:
        """Ask plants for their sealed shares.

        Args:
            topic: What is summed, and for which committee.
            plants: Whom to ask, as far as they are present.
            terms: Gives each plant's request.
            fit: The time of the models that plants are to use.

        Returns:
            By plant, the shares that came in time and have the right size and terms.
        """

        def read(plant: str, reply: pb.Reply) -> pb.Shares:
            shares = expect(reply, "shares").shares
            shares.DiscardUnknownFields()
            whole = [NUMBER_BYTES * topic.size(plant)] * len(topic.message.committee)
            seeded = seeded_seats(topic, plant) if common.seeds else 0
            sizes = [len(sealed) - SEAL_BYTES for sealed in shares.sealed]
            if sizes not in (whole, [SEED_BYTES] * seeded + whole[seeded:]):
                raise ProtocolError("shares are of the wrong number or size")
            self._check_copies(topic, plant, shares)
            if len(shares.conditions.helps) > len(topic.message.plants):
                raise ProtocolError("shares name more recipients than there are")
            if shares.conditions.terms != topic.terms(requests[plant].share):
                raise ProtocolError("shares are on other terms than those asked")
            return shares

        requests = {plant: pb.Request(share=terms(plant)) for plant in self.present(plants)}
        common = pb.Share(
            topic=topic.message,
            fit=fit,
            to_deputies=self._has_deputies(topic),
            seeds=self._takes_seeds(topic),
        )
        for request in requests.values():
            request.share.MergeFrom(common)
        return await self.ask(requests, read)

    async def collect_by_cell(
        self,
        topic: Topic,
        plants: Iterable[str],
        terms: Terms,
        fit: int,
        whole: Collection[str] = (),
    ) -> pb.Relay:
        """Collect shares, and keep those of the cells that may be opened.

        A cell that has plants in `whole` is opened over exactly those, or not at all.
        """
        shares = await self.collect(topic, self.worth_asking(plants, whole), terms, fit)
        return self.relay_by_cell(topic, shares, whole)

    def worth_asking(self, plants: Iterable[str] | None, whole: Collection[str]) -> list[str]:
        """Those of the plants whose cells could be opened if they all answered."""
        tree = self.federation.hierarchy
        fixed = tree.by_cell(whole)
        asked = []
        for cell, present in tree.by_cell(self.present(plants)).items():
            members = fixed.get(cell, present)
            if gone := sorted(set(members) - set(present)):
                self.note(
                    f"The cell '{tree.cells[cell].name}' stays closed without {', '.join(gone)}, "
                    "as an earlier sum of this time covered that."
                )
            elif (safe := self._safe(cell, members)) and (cell not in fixed or safe == members):
                asked += safe
        return asked

    def relay_by_cell(
        self, topic: Topic, shares: Mapping[str, pb.Shares], whole: Collection[str]
    ) -> pb.Relay:
        """A relay of the shares of the cells that may be opened."""
        tree = self.federation.hierarchy
        fixed = tree.by_cell(whole)
        kept: dict[str, pb.Shares] = {}
        for cell, present in tree.by_cell(shares).items():
            # Each plant that drops out for its own min_plants may take another with it.
            while present:
                present.sort(key=lambda plant: shares[plant].conditions.min_plants)
                while present and shares[present[-1]].conditions.min_plants > self._owners(present):
                    self.note(f"{present.pop()} was left out, by the rule 'min_plants'.")
                if len(safe := self._safe(cell, present)) == len(present):
                    break
                present = safe
            if (
                present
                and len(present) >= len(fixed.get(cell, ()))
                and self._takes(topic, cell, present)
            ):
                kept |= {plant: shares[plant] for plant in present}
            else:
                self.note(
                    f"Too few plants of the cell '{tree.cells[cell].name}' took part in a sum."
                )
        relay = relay_of(topic, kept)
        if self.teams.plants:
            add_for_deputies(relay, topic, kept, self.teams)
        return relay

    def _safe(self, cell: int, plants: list[str]) -> list[str]:
        """Those of a cell's plants that members will sum, with a note on any that must stay out."""
        safe = safe_to_sum(self.federation, cell, plants)
        if safe and (exposed := sorted(set(plants) - set(safe))):
            self.note(
                f"Too few plants of the same kind and size took part to hide {some(exposed)}, "
                "so the sum is without them."
            )
        return safe

    def _takes(self, topic: Topic, cell: int, plants: list[str]) -> bool:
        """A member of 0.2.0 refuses the whole sum if one cell has too few of all its owners.

        That does no harm while the others are enough to confirm the sum.
        """
        committee = topic.message.committee
        old = [
            member
            for member in committee
            if self.board.connected(member)
            and Ability.SETS_BY_KIND not in self.board.plants[member].abilities
        ]
        able = len(committee) - len(old) >= least_confirmations(self.federation, len(committee))
        return able or self._owners(plants) >= least_in_cell(self.federation, cell)

    def _check_copies(self, topic: Topic, plant: str, shares: pb.Shares) -> None:
        if shares.conditions.deputies not in (b"", self.teams.digest):
            raise ProtocolError("shares are for the deputies of another signed file")
        if shares.for_deputies:
            deputies = self.teams.deputies(topic, self.teams.team_of.get(plant))
            sizes = zip(topic.message.committee, map(len, shares.sealed), strict=True)
            expected = {deputies.get(member): size for member, size in sizes}
            if any(len(copy) != expected.get(to) for to, copy in shares.for_deputies.items()):
                raise ProtocolError("shares are for other deputies, or of the wrong size")

    def _takes_seeds(self, topic: Topic) -> bool:
        first = topic.message.committee[: self.federation.threshold]
        return all(Ability.SEEDS in self.board.plants[member].abilities for member in first)

    def _has_deputies(self, topic: Topic) -> bool:
        """An older member could not open a share that allows for deputies."""
        states = (self.board.plants[member] for member in topic.message.committee)
        able = all(Ability.DEPUTIES in each.abilities for each in states)
        return able and bool(self.teams.plants) and not topic.in_var

    def barred(self) -> Collection[str]:
        """The plants that are never asked: the revoked, or all if the signed file has expired.

        A sum with any of them would be refused, and its times could not be summed again.
        """
        if self._roster.has_expired():
            return self.federation.plant.keys()
        return self.board.revocations.plants(self._roster)

    def _owners(self, plants: Iterable[str]) -> int:
        return len(self.federation.owners(plants))
