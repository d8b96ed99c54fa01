"""Who is online, and asking many plants at once."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Generic, TypeVar

from sumcast.core.refusals import RULES, ProtocolError
from sumcast.enrolment.revocations import Revocations
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability, Channel
from sumcast_coordinator.transport.daily_keys import KeyDirectory
from sumcast_coordinator.transport.session import Session

log = logging.getLogger(__name__)
T = TypeVar("T")

_SLOW_SECONDS = 1.0
"""How long the first members get before the others are asked too. Asking costs only traffic."""
_TIME_FOR_A_STEP = 0.25
"""The share of the time left that one wait usually gets, so that most remains for later steps."""
_TIME_FOR_PLANTS = 0.9
"""The share of a deadline for all waits. The rest is kept for computing and storing the result."""


@dataclass
class PlantState:
    """What the coordinator has seen of a plant since it started."""

    session: Session | None = None
    since: int = 0
    """When it last connected or left."""
    drops: int = 0
    suspicions: int = 0
    """How many failed checks its owner may have caused. It says whom to seat, not whom to blame."""
    refusal: str = ""
    """The rule of its last refusal on its present connection."""
    abilities: frozenset[Ability] = frozenset()
    """What its agent last said that it understands."""


class Switchboard:
    """Holds at most one session for each plant."""

    def __init__(self) -> None:
        self.plants: dict[str, PlantState] = defaultdict(PlantState)
        self.revocations = Revocations()
        self.keys = KeyDirectory()
        self._on_connect: set[Callable[[str], None]] = set()

    def connected(self, plant: str) -> bool:
        """Whether the plant has a stream."""
        return self.plants[plant].session is not None

    def available(self, plant: str) -> bool:
        """Whether the plant is connected and keeping up."""
        session = self.plants[plant].session
        return session is not None and not session.overdue

    async def serve(
        self,
        plant: str,
        channel: Channel,
        owed: Iterable[pb.Request],
        abilities: Container[str] = (),
    ) -> None:
        """Run a greeted plant's session, starting with the requests it is `owed`. Always raises."""
        state = self.plants[plant]
        session = Session(channel, plant, self.keys)
        # A stream can linger after its agent has gone, so the newer one always wins.
        self.dismiss(plant, "the plant has connected again")
        state.session = session
        state.since = int(time.time())
        state.refusal = ""
        state.abilities = frozenset(each for each in Ability if each in abilities)
        self._pass_on_revocations(state)
        for request in owed:
            session.ask(request, lambda _: None)
        for callback in list(self._on_connect):
            callback(plant)
        try:
            await session.run()
        finally:
            if state.session is session:
                self.dismiss(plant, "")
            session.abandon()

    def announce(self, revocations: Revocations) -> None:
        """Pass the authority's list on to the plants, now and whenever one connects."""
        if revocations != self.revocations:
            self.revocations = revocations
            for state in self.plants.values():
                self._pass_on_revocations(state)

    def dismiss(self, plant: str, reason: str) -> None:
        """End the plant's stream, if it has one."""
        state = self.plants[plant]
        if state.session:
            state.session.dismiss(reason)
            state.session = None
            state.since = int(time.time())
            state.drops += 1

    async def gather(self, plants: Iterable[str], timeout: float | None) -> None:
        """Wait until each of the plants has connected, or for `timeout` seconds."""
        absent = {plant for plant in plants if not self.plants[plant].session}
        complete = asyncio.Event()

        def arrived(plant: str) -> None:
            absent.discard(plant)
            if not absent:
                complete.set()

        if absent:
            await self._wait(complete, timeout, arrived)

    async def exchange(
        self,
        requests: Mapping[str, pb.Request],
        read: Callable[[str, pb.Reply], T],
        timeout: float | None,
        *,
        enough: int | None = None,
        spare: int = 0,
        persist: bool = False,
        sparing: bool = False,
    ) -> "Exchange[T]":
        """Send each plant its request, and wait for the replies.

        Args:
            requests: By plant.
            read: Takes a plant and its reply, and returns what to keep of it. It raises
                `ProtocolError` if the reply is wrong, which counts as a refusal.
            timeout: Seconds, or None for no limit. A plant that misses it becomes overdue.
            enough: Stop at this many valid replies. By default, all are awaited.
            spare: So many more are welcome. They are awaited from the plants that are keeping up.
            persist: Wait for a plant that is offline, and ask it when it returns.
            sparing: Ask only that many plants at first, and the others once one fails or is slow.
        """
        if enough is not None and timeout is None:  # A backtest must not depend on who restarts.
            enough, spare = enough + spare, 0
        exchange = Exchange(self, requests, read, enough, spare, persist, sparing)
        if sparing and timeout is not None:
            delay = min(_SLOW_SECONDS, timeout * _TIME_FOR_A_STEP)
            if not await self._wait(exchange.finished, delay, exchange.ask):
                exchange.ask_reserves()
            timeout -= delay
        if not await self._wait(exchange.finished, timeout, exchange.ask):
            exchange.give_up()
        exchange.finished.set()
        return exchange

    def _pass_on_revocations(self, state: PlantState) -> None:
        if state.session and Ability.REVOCATIONS in state.abilities and self.revocations.pem:
            state.session.ask(pb.Request(revocations=self.revocations.pem), lambda _: None)

    async def _wait(
        self, event: asyncio.Event, timeout: float | None, on_connect: Callable[[str], None]
    ) -> bool:
        if event.is_set():
            return True
        self._on_connect.add(on_connect)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await event.wait()
        finally:
            self._on_connect.discard(on_connect)
        return event.is_set()


class Exchange(Generic[T]):
    """One request to each of several plants, and what came of it."""

    def __init__(
        self,
        board: Switchboard,
        requests: Mapping[str, pb.Request],
        read: Callable[[str, pb.Reply], T],
        enough: int | None,
        spare: int,
        persist: bool,
        sparing: bool,
    ):
        self.replies: dict[str, T] = {}
        self.refusals: dict[str, str] = {}
        """The rule that each refusing plant named."""
        self.finished = asyncio.Event()
        self._board = board
        self._read = read
        self._persist = persist
        self._enough = len(requests) if enough is None else enough
        self._wanted = self._enough + spare
        self._waiting = dict(requests)
        self._asked: dict[str, tuple[Session, int]] = {}
        self._reserves: list[str] = []
        if sparing and len(ready := list(filter(board.available, requests))) >= self._wanted:
            self._reserves = [plant for plant in requests if plant not in ready[: self._wanted]]
        for plant in requests:
            self.ask(plant)
        self._check()

    def ask(self, plant: str) -> None:
        """Send the plant its request, if that is still open."""
        if plant not in self._waiting or plant in self._reserves:
            return
        if session := self._board.plants[plant].session:
            listener = partial(self._on_reply, plant, session)
            self._asked[plant] = session, session.ask(self._waiting[plant], listener)
        elif not self._persist:
            del self._waiting[plant]

    def ask_reserves(self) -> None:
        """Ask the plants that were spared."""
        while self._reserves:
            self.ask(self._reserves.pop(0))

    def give_up(self) -> None:
        """Mark the plants that have not answered as overdue."""
        for plant in self._waiting.keys() & self._asked.keys():
            session, request = self._asked[plant]
            session.overdue.add(request)
            log.warning("plant did not answer in time", extra={"plant": plant})

    def _on_reply(self, plant: str, session: Session, reply: pb.Reply | None) -> None:
        if self.finished.is_set() or plant not in self._waiting:
            return
        if reply is None:
            self.ask_reserves()
            if self._persist or self._asked[plant][0] is not session:
                self._check()
                return
        elif reply.HasField("refusal"):
            rule = reply.refusal.rule if reply.refusal.rule in RULES else "unknown"
            self._refused(plant, rule, "plant refused")
        else:
            try:
                self.replies[plant] = self._read(plant, reply)
            except ProtocolError as error:
                self._refused(plant, "malformed", f"refused a plant's reply: {error}")
        del self._waiting[plant]
        self._check()

    def _refused(self, plant: str, rule: str, message: str) -> None:
        self.refusals[plant] = rule
        self.ask_reserves()
        state = self._board.plants[plant]
        if state.refusal != rule:
            state.refusal = rule
            log.warning(message, extra={"plant": plant, "rule": rule})

    def _check(self) -> None:
        if self._waiting and len(self.replies) < self._enough:
            return
        if len(self.replies) >= self._wanted or not any(map(self._board.available, self._waiting)):
            self.finished.set()


def expect(reply: pb.Reply, body: str) -> pb.Reply:
    """Return the reply if it is of the kind asked for."""
    if reply.WhichOneof("body") != body:
        raise ProtocolError(f"a reply is not the {body} that was asked for")
    return reply


def receipt(_: str, reply: pb.Reply) -> pb.Reply:
    """Read a reply that only says "done"."""
    return expect(reply, "done")


@dataclass(frozen=True)
class Deadline:
    """The time allowed for a job of many exchanges. The default, for backtests, has no limit."""

    total: float = inf
    """Seconds for the whole job."""
    each: float = inf
    """Seconds for any one wait."""
    started: float = field(default_factory=time.monotonic)

    @property
    def patient(self) -> bool:
        """Whether to wait for every plant, even one that has to be restarted."""
        return self.total == self.each == inf

    @property
    def spent(self) -> float:
        """The share of the time that has passed."""
        return (time.monotonic() - self.started) / self.total

    def step(self, share: float = _TIME_FOR_A_STEP) -> float | None:
        """The seconds for the next wait, or None for no limit.

        Each wait is a `share` of the time that is left, so no number of waits can pass the
        deadline.
        """
        seconds = min(max(_TIME_FOR_PLANTS - self.spent, 0) * self.total * share, self.each)
        return None if seconds == inf else seconds

    def background(self, each: float) -> "Deadline":
        """A deadline for work that may outlast this job: `each` seconds a wait, and no total."""
        return self if self.patient else Deadline(each=each)
