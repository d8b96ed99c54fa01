"""The agent: one folder, one conversation with the coordinator, and one way out, `_send`."""

import asyncio
import logging
import os
import sqlite3
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.enrolment import credentials as files
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.daily_keys import live_days, sign_daily_keys
from sumcast.enrolment.held import (
    accept_revocations,
    accept_roster,
    held_roster,
    installed_revocations,
    newest_roster,
)
from sumcast.enrolment.notices import protection
from sumcast.enrolment.revocations import Revocations, verify_revocations
from sumcast.enrolment.roster import Roster, apply_patch
from sumcast.models.catalogue import check_model
from sumcast.models.own_class import OwnClassError
from sumcast.protocol.kinds import Kind
from sumcast.state import forecasts
from sumcast.state.folder import lock_folder
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Ability, Channel, parse
from sumcast_agent.config import AGENT_FILE, load_config
from sumcast_agent.egress.after_restore import newest_issues, note_told
from sumcast_agent.egress.ledger import Ledger
from sumcast_agent.egress.own_keys import OwnKeys
from sumcast_agent.egress.requests import Requests
from sumcast_agent.egress.revocation import RevocationCheck, WarySealer
from sumcast_agent.records import note_weakenings, pending_runs
from sumcast_agent.values.output import write_output
from sumcast_agent.values.plant import Plant

log = logging.getLogger(__name__)

_SECRET = "secret"
_MOST_REQUESTS = 64
ROTATION_SECONDS = 60
"""Between looks at the date. The next day's key is already announced, so a minute late is soon
enough."""


class Agent:
    """A plant's node. Opening it checks its settings, keys and data."""

    def __init__(self, folder: Path, turns: asyncio.Semaphore | None = None):
        """The agents of one process take `turns` to share, so that few shares are in memory."""
        self.folder = folder
        self._turns = turns or nullcontext()
        self.config = load_config(folder)
        try:
            check_model(self.config.model, self.config.model_options, self.config.model_path)
        except InputError as error:
            raise InputError(f"{folder / AGENT_FILE}: {error}") from None
        self.credentials = self.read_credentials()
        self.told: dict[str, int] = {}
        """For each product, the issue that the coordinator last said it had published."""
        self._sealing_key = files.read_key(folder / files.SEALING_KEY, X25519PrivateKey)
        with ExitStack() as opened:
            opened.enter_context(closing(lock_folder(folder)))
            self.store = store = opened.enter_context(closing(Store(folder, sync=self.config.live)))
            self._ledger = Ledger(store)
            # A backtest has its own calendar, and its folder holds every plant's data anyway.
            self._daily_keys = OwnKeys(folder) if self.config.live else None
            self._announced: pb.DailyKeys | None = None
            """What this connection last carried, if its coordinator takes daily keys."""
            # Shares and noise derive from this, so that a retry repeats them. It reaches the disk
            # with the first ledger entry, before anything derived from it leaves.
            self._secret = store.setting(_SECRET) or os.urandom(32)
            store.set(_SECRET, self._secret)
            root = self.credentials.root
            self._revocations = accept_revocations(store, installed_revocations(folder, root), root)
            before = held_roster(store, root)
            self._join(newest_roster(store, folder, root, hold=self.config.live), before)
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Release the folder."""
        self._opened.close()

    def read_credentials(self) -> files.Credentials:
        """The certificate and key that are in the folder now."""
        credentials = files.Credentials.load(self.folder)
        if credentials.identity != Identity("plant", self.config.id):
            raise InputError(
                f"{self.folder / files.CERTIFICATE}: is for {credentials.identity.name!r}, and "
                f"{AGENT_FILE} has id = {self.config.id!r}. Make them agree."
            )
        return credentials

    def read_roster(self) -> None:
        """Take up a newer signed federation file, if one was put in the folder."""
        roster = newest_roster(
            self.store, self.folder, self.credentials.root, hold=self.config.live
        )
        if roster.signed != self.roster.signed:
            self._join(roster, self.roster)

    def read_revocations(self) -> None:
        """Take up a newer revocation list, if one was put in the folder."""
        self._learn(installed_revocations(self.folder, self.credentials.root))

    def rotate_keys(self) -> None:
        """Erase the daily keys whose time is over, and make the next."""
        if self._daily_keys:
            self._sealer.forget_erased()
            self._daily_keys.rotate()

    def note_delivery(self, recipient: str, file: bytes) -> None:
        """Enter a file of the plant's own forecasts, which leaves for where its settings say."""
        self._ledger.enter("delivery", recipient, file)

    async def greet(self, channel: Channel) -> None:
        """Open a conversation, and take up the coordinator's federation file if it is newer."""
        pending = [
            pb.Run(product=product, first=run.first, last=run.last)
            for product in forecasts.PRODUCTS
            for run in pending_runs(self.store, product).overlapping()
        ]
        keys = self._signed_daily_keys()
        hello = pb.Hello(
            serial=self.roster.serial, digest=self.roster.digest, pending=pending, daily_keys=keys
        )
        hello.abilities.extend(Ability)
        hello.newest.update(newest_issues(self.store, self.roster.federation))
        await self._send(channel, pb.Reply(hello=hello), "hello", "coordinator")
        request = parse(pb.Request, await channel.receive())
        if not request.HasField("welcome"):
            raise ProtocolError("the coordinator did not begin with a welcome")
        welcome = request.welcome
        self._announced = keys if welcome.takes_daily_keys else None
        if signed := welcome.signed_federation or apply_patch(self.roster.signed, welcome.patch):
            root = self.credentials.root
            offered = accept_roster(self.store, signed, root, "the coordinator's federation file")
            self._join(offered, self.roster)
        if self.config.live:
            # A crash or a full disk may have left the file behind the store.
            write_output(self.config, self.store)

    async def attend(self, channel: Channel) -> None:
        """Answer requests side by side until the channel ends, which raises EOFError."""
        room = asyncio.Semaphore(_MOST_REQUESTS)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._announce_daily_keys(channel))
                while await room.acquire():
                    request = parse(pb.Request, await channel.receive())
                    if request.daily_keys:  # Here, as a later request may need them and go first.
                        revoked = self._revocations.certificates
                        self._sealer.learn(request.daily_keys, self.credentials.root, revoked)
                    task = tasks.create_task(self._answer_in_turn(channel, request))
                    task.add_done_callback(lambda _: room.release())
                    del request  # It may be large, and the next may be a day away.
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    def _signed_daily_keys(self) -> pb.DailyKeys | None:
        if self._daily_keys is None:
            return None
        self.rotate_keys()
        return sign_daily_keys(self._daily_keys.by_day, self.roster.realm, self.credentials)

    async def _announce_daily_keys(self, channel: Channel) -> None:
        while self._announced is not None:
            await asyncio.sleep(ROTATION_SECONDS)
            if self._announced.first_day != live_days().start:
                self._announced = self._signed_daily_keys()
                reply = pb.Reply(daily_keys=self._announced)
                await self._send(channel, reply, "daily keys", "every plant")

    def _join(self, roster: Roster, before: Roster | None) -> None:
        plant = self.config.id
        if roster.keys.get(plant) != self._sealing_key.public_key().public_bytes_raw():
            raise InputError(
                f"{self.folder}: signed federation file number {roster.serial} does not list "
                f"{plant!r} with this folder's key. Have the authority sign one that does."
            )
        revocation = RevocationCheck(plant, roster, self._revocations)
        sealer = WarySealer(
            plant, self._sealing_key, roster, self._daily_keys, self.store, revocation
        )
        self.plant = Plant(self.config, roster.federation, self.store)
        self._requests = Requests(self.plant, sealer, self._secret, roster)
        self._sealer = sealer
        self.revocation = revocation
        self.roster = roster
        about = {"plant": plant, "serial": roster.serial}
        log.info(protection(roster.federation), extra=about)
        if weaker := roster.weakening_of(plant, before):
            note_weakenings(self.store, weaker)
        for warning in weaker + roster.warnings() + roster.exposure_of(plant):
            log.warning(warning, extra=about)

    def _learn(self, offered: Revocations) -> None:
        newest = accept_revocations(self.store, offered, self.credentials.root)
        if newest != self._revocations:
            self._revocations = newest
            self.revocation.learn(newest)
            about = {"plant": self.config.id, "revoked": sorted(self.revocation.revoked)}
            log.info("took up a revocation list", extra=about | {"number": newest.number})

    async def _reply_to(self, request: pb.Request) -> pb.Reply:
        if request.HasField("revocations"):
            try:
                self._learn(
                    verify_revocations(request.revocations, self.credentials.root, "a list")
                )
            except InputError:
                raise ProtocolError("a revocation list is not the authority's") from None
            return pb.Reply(done=pb.Done())
        self.revocation.check(request)
        reply = await self._requests.answer(request)
        self.revocation.strip(reply)
        return reply

    async def _answer_in_turn(self, channel: Channel, request: pb.Request) -> None:
        # A commit queues too, or it would overtake the base forecast that it is about.
        queues = request.WhichOneof("body") in ("share", "commit")
        async with self._turns if queues else nullcontext():
            await self._answer(channel, request)

    async def _answer(self, channel: Channel, request: pb.Request) -> None:
        about = {"plant": self.config.id, "request": request.WhichOneof("body")}
        self.revocation.check_coordinator()
        try:
            reply = await self._reply_to(request)
        except RefusedError as refusal:
            log.warning("refused", extra=about | {"rule": refusal.rule, "cause": str(refusal)})
            reply = pb.Reply(refusal=pb.Refusal(rule=refusal.rule))
        except sqlite3.Error:
            raise  # Hang up. Whatever was not stored is asked for again on the next connection.
        except OwnClassError as error:
            # Only in a backtest, whose scores would mislead without it. A live plant has a standby.
            raise OwnClassError(f"{self.config.id}: {error}") from None
        except Exception:
            log.exception("failed", extra=about)
            reply = pb.Reply(refusal=pb.Refusal(rule="internal"))
        if request.HasField("commit") and reply.HasField("done") and self.config.live:
            self._after_commit(request.commit.run)
        reply.id = request.id
        await self._send(channel, reply, *_describe(request, reply, self.revocation.revoked))

    async def _send(self, channel: Channel, reply: pb.Reply, kind: str, recipient: str) -> None:
        self.revocation.check_coordinator()
        message = reply.SerializeToString()
        self._ledger.enter(kind, recipient, message)
        await channel.send(message)

    def _after_commit(self, run: pb.Run) -> None:
        about = {"plant": self.config.id, "product": run.product}
        self.told[run.product] = run.last
        note_told(self.store, run.product, run.last)
        runs = write_output(self.config, self.store)
        adopted = (each for each in runs if (each.status != forecasts.ALONE).all())
        if any(each.product == run.product and each.issued[-1] == run.last for each in adopted):
            log.info("adopted", extra=about | {"issued": iso(run.last)})
        self.store.prune(self.config.retention)
        self._ledger.prune(self.config.retention)


def _describe(request: pb.Request, reply: pb.Reply, revoked: frozenset[str]) -> tuple[str, str]:
    """What kind of message a reply is, and who can read it."""
    match reply.WhichOneof("body"):
        case "shares":
            topic = request.share.topic
            members = (member for member in topic.committee if member not in revoked)
            readers = [*members, *sorted(reply.shares.for_deputies)]
            return f"{Kind(topic.kind).label} shares", ", ".join(readers)
        case "answer" if request.HasField("add_up"):
            return "subtotal", ", ".join(reply.answer.sealed)
        case "answer":
            return "committee answer", ", ".join(sorted(reply.answer.sealed)) or "coordinator"
        case "confirmation":
            return "confirmation", ", ".join(sorted(reply.confirmation.tags))
        case "checked" if reply.checked.failed or reply.checked.outvoted:
            return "failed check", "coordinator"
        case "solved":
            return "holder update", "coordinator"
        case "refusal":
            return f"refusal ({reply.refusal.rule})", "coordinator"
    return "receipt", "coordinator"
