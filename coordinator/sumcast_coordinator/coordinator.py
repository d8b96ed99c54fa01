"""The coordinator: one folder, the plants' sessions, and the run from top to bottom."""

import asyncio
import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path

from sumcast.config.exposure import exposure_warnings
from sumcast.config.schedule import Batch
from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.core.refusals import ProtocolError
from sumcast.enrolment.certificates import coordinator_name
from sumcast.enrolment.credentials import CERTIFICATE, SIGNED_FEDERATION, Credentials
from sumcast.enrolment.held import accept_roster, held_roster
from sumcast.enrolment.roster import Roster, verify_roster
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.mode import mode_of
from sumcast.protocol.teams import teams_of
from sumcast.state.folder import lock_folder
from sumcast.state.forecasts import PRODUCTS
from sumcast.state.shelf import Stored
from sumcast.state.store import Store
from sumcast.system.files import read_file
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import Channel, parse
from sumcast_coordinator.config import load_config
from sumcast_coordinator.fit.calendar import Refits
from sumcast_coordinator.history import after_restore, runs
from sumcast_coordinator.history.groups import Groups
from sumcast_coordinator.history.track_record import Archive, TrackRecord
from sumcast_coordinator.run.base import complete_bases, sum_bases
from sumcast_coordinator.run.measurements import Measurements, fallbacks, late_cells
from sumcast_coordinator.run.prices import by_prices
from sumcast_coordinator.run.publish import publish
from sumcast_coordinator.run.reconcile import as_they_stand, in_one_shot
from sumcast_coordinator.run.signals import send_signals
from sumcast_coordinator.sums.client import SumClient, failed_checks
from sumcast_coordinator.sums.linked_sums import limits_of
from sumcast_coordinator.sums.once import asked_nobody, reopen_base
from sumcast_coordinator.transport.admission import Welcomes
from sumcast_coordinator.transport.session import DismissedError
from sumcast_coordinator.transport.switchboard import Deadline, Switchboard, expect, receipt

log = logging.getLogger(__name__)

_TIME_TO_FIT_GROUPS_AGAIN = 0.25
"""The share of an issue's remaining time that it waits for groups whose history has changed."""
_GREETING_SECONDS = 120
"""How long a new stream may take over its hello. A silent one must not stay open for ever."""
_GREETING_BYTES = 2**20
"""The largest hello. It has room for 40,000 runs whose outcome the plant awaits. Each of those is
looked up on the event loop, so an unlimited hello would hold up every other plant."""
_GRACE_SECONDS = 20
"""How long after a start issues wait for plants to connect. Agents redial within 8 seconds."""
_TIME_FOR_MEASUREMENTS = 0.4
"""The share of the time left that a run waits for them. They then go on in the background."""
_EXCHANGES_OF_MEASUREMENTS = 6
"""A count and a sum take up to three exchanges each. A run's deadline is split among them."""
_TIME_FOR_COMMITS = 0.5
"""The share of the time left for telling plants the outcome. It is large, as no wait follows."""


class Coordinator:
    """The aggregator's node. Opening it checks its settings, keys and data."""

    def __init__(self, folder: Path, *, live: bool = True):
        """Lock the folder and open its store.

        Args:
            folder: Holds `coordinator.toml`, the keys and the signed federation file.
            live: False in a backtest, where data files do not grow and writes do not wait for the
                disk.
        """
        self._live = live
        self.folder = folder
        self.config = load_config(folder)
        self.credentials = Credentials.load(folder)
        self.board = Switchboard()
        self.serials: dict[str, int] = {}
        """The number of the signed file that each plant last said it holds."""
        self._background: set[asyncio.Task[bool]] = set()
        self._unreported: list[str] = []
        """The failed checks of sums of measurements that no run has carried yet."""
        with ExitStack() as opened:
            opened.enter_context(closing(lock_folder(folder)))
            self.store = opened.enter_context(closing(Store(folder, sync=live)))
            offered = self.offered_roster()
            held = held_roster(self.store, self.credentials.root)
            # A run that a crash left open must end under the roster that it began with.
            self._join(held if held and self.unfinished() else offered, held)
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Stop background work and release the folder."""
        self._stop_background()
        self._opened.close()

    def offered_roster(self) -> Roster:
        """The signed federation file in the folder, if it may be used."""
        path = self.folder / SIGNED_FEDERATION
        root = self.credentials.root
        signed = read_file(
            path, "Get it from the authority, which writes it with `sumcast ca sign`."
        )
        roster = verify_roster(signed, root, path)
        if held := held_roster(self.store, root):
            roster.check_follows(held, path)
        if roster.coordinator != coordinator_name(self.credentials.own.public_key()):
            raise InputError(
                f"{path}: names another coordinator than the one in {CERTIFICATE}. "
                "Have the authority approve this folder's request and sign the file again."
            )
        return roster

    def take_up(self, roster: Roster) -> None:
        """Change to a newer roster, and read the groups' settings again. No run may be open."""
        self.config = self.config.model_copy(update={"groups": load_config(self.folder).groups})
        before = self.refits
        self._join(roster, self.roster)
        before.stop()
        self._stop_background()
        for plant in list(self.board.plants):
            self.board.dismiss(plant, "there is a new signed federation file")

    def unfinished(self) -> list[tuple[str, Stored]]:
        """The product and span of each run that was started and not published."""
        return [(p, run) for p in PRODUCTS for run in runs.unfinished(self.store, p).overlapping()]

    async def attend(self, plant: str, channel: Channel) -> None:
        """Greet an authenticated plant and serve it until its stream ends, which always raises."""
        async with asyncio.timeout(_GREETING_SECONDS):
            if len(greeting := await channel.receive()) > _GREETING_BYTES:
                raise ProtocolError(f"a hello is larger than {_GREETING_BYTES} bytes")
            hello = expect(parse(pb.Reply, greeting), "hello").hello
            roster = self.roster
            self.serials[plant] = hello.serial
            if hello.serial > roster.serial:
                raise DismissedError(
                    f"the coordinator's signed federation file, number {roster.serial}, "
                    f"is older than the plant's, number {hello.serial}"
                )
            self.board.keys.record(plant, hello.daily_keys)
            welcome = pb.Request(welcome=self._welcomes.answer(hello))
            welcome.welcome.takes_daily_keys = hello.HasField("daily_keys")
            await channel.send(welcome.SerializeToString())
        if roster is not self.roster:
            raise DismissedError("there is a new signed federation file")
        after_restore.record_hello(self.store, plant, hello.newest)
        pending = {(run.product, run.first, run.last): run for run in hello.pending}.values()
        unannounced = [*pending, *self._missed(hello)]
        owed = [c for run in unannounced for c in runs.commits(self.store, run, [plant]).values()]
        if fit := self.refits.newest:  # A restarted plant should not wait for an issue to fit.
            owed.append(pb.Request(refit=pb.Refit(at=fit.at)))
        log.info("plant connected", extra={"plant": plant})
        await self.board.serve(plant, channel, owed, hello.abilities)

    async def run(self, batch: Batch, deadline: Deadline) -> runs.PublishedRun:
        """Make and publish a batch of issues.

        A run that a crash cut short is carried on, and one that is already published is revised.

        Args:
            batch: The issues. A live run has one, and a backtest's has many.
            deadline: The time allowed. Plants that do not answer within it are left out.

        Returns:
            The record of the run. Its forecasts are in the store.
        """
        store = self.store
        federation = self.federation
        mode = mode_of(federation)
        runs.unfinished(store, batch.product).put(Stored(first=batch.first, last=batch.last))
        await self._await_plants(deadline)
        # A live issue may be asked for a little early. A backtest has its own calendar.
        now = batch.last if deadline.patient else min(batch.last, int(time.time()))
        before = runs.published(store, batch.product).get(batch.first, batch.last)
        # A fit that found no plants expires after one second. Each revision therefore asks for
        # the models of one second later, which starts a new fit with the plants that are back.
        as_of = min(batch.first, now) + (before.revision + 1 if before else 0)
        fit = await self.refits.fit_for(as_of, deadline)
        client = SumClient(self.roster, self.board, deadline)
        client.note(*client.why_barred(), *fit.notes_to_report(batch.product, fit.notes))

        # 1. Measurements. If they must cover the same plants as the forecast, step 3 goes first.
        linked = mode.links_measurement_to_forecast and batch.product == "intraday"
        steps = [] if linked else [self._sum_measurements(client, now, fit.at)]

        # 2. Signals. They need no measurements, so the two steps share their waits.
        var_notes = fit.var_notes.get(batch.product, ())
        client.note(*fit.notes_to_report(batch.product, var_notes))
        fitted = fit.vars if batch.product == "intraday" else fit.day_ahead_vars
        steps += [send_signals(store, client, var, batch.issues, fit.at) for var in fitted]
        await asyncio.gather(*steps)

        # 3. Base forecasts
        if before:
            reopen_base(store, batch)
        shared = await sum_bases(store, client, Kind.BASE, batch, fit.at)
        if linked:
            await self._sum_measurements(client, now, fit.at)
        patience = deadline.step(_TIME_TO_FIT_GROUPS_AGAIN)
        base = await complete_bases(store, shared, self.groups, fit.pipelines, patience)
        if self._live:
            client.note(*fallbacks(federation, batch, base.groups))
        # 4. Reconciliation
        earlier = self._archive.before(batch)
        record = TrackRecord(federation, batch, earlier, base.groups.actual)
        if shared.in_doubt:
            agreed = as_they_stand(base)
        else:
            agreed = await (in_one_shot if mode.one_shot else by_prices)(client, base, fit, record)
        # 5. Publication
        run = await publish(store, client, base, agreed, fit, record, before)
        _log(run)
        span = pb.Run(product=batch.product, first=batch.first, last=batch.last)
        commits = runs.commits(store, span, list(federation.hierarchy.plants))
        timeout = deadline.step(_TIME_FOR_COMMITS)
        await self.board.exchange(
            commits, receipt, timeout, enough=len(client.present()), persist=deadline.patient
        )
        store.prune(self.config.retention)
        return run

    def _missed(self, hello: pb.Hello) -> list[pb.Run]:
        """The newest issues that a plant has not heard of. Once told, it stops waiting for them."""
        return [
            pb.Run(product=product, first=run.first, last=run.last)
            for product, run in runs.newest_runs(self.store, self.federation).items()
            if product in hello.newest and hello.newest[product] < run.first
        ]

    def can_revise(self, run: runs.PublishedRun) -> bool:
        """Whether a run was made from no plants, and a cell could now take part."""
        span = SumSpan(Kind.BASE, run.product, run.first, run.last)
        if not asked_nobody(self.store, span):
            return False
        limits = limits_of(self.store, self.federation, span)
        client = SumClient(self.roster, self.board, Deadline(self.config.deadline))
        return bool(client.worth_asking(limits.allowed, limits.whole))

    def _join(self, roster: Roster, before: Roster | None) -> None:
        """Put a signed file in force, and rebuild all that depends on it."""
        federation = roster.federation
        federation.check_can_federate(self.folder / SIGNED_FEDERATION)
        measurements = Measurements(self.store, federation, self.config.settle)
        groups = Groups(
            federation, self.config.groups, measurements.history, self.store, self._live
        )
        if before and before.serial != roster.serial:
            measurements.abandon_unfinished()
        accept_roster(self.store, roster.signed, self.credentials.root, SIGNED_FEDERATION)
        self._welcomes = Welcomes(self.store, roster, before)
        self.board.keys.load(self.store, roster.keys, teams_of(roster))
        self.roster = roster
        self.federation = federation
        self._measurements = measurements
        self.groups = groups
        self._archive = Archive(self.store, federation)
        self.refits = Refits(
            self.store, self.board, roster, measurements, groups, self.config.refit
        )
        self._joined = time.monotonic()
        for warning in exposure_warnings(federation):
            log.warning(warning)

    async def _await_plants(self, deadline: Deadline) -> None:
        timeout = deadline.step()
        if timeout is not None:
            timeout = min(timeout, max(self._joined + _GRACE_SECONDS - time.monotonic(), 0))
        revoked = self.board.revocations.plants(self.roster)
        await self.board.gather(self.roster.keys.keys() - revoked, timeout)

    async def _sum_measurements(self, of_run: SumClient, now: int, fit: int) -> None:
        """Sum the measurements up to the time `now`, filling gaps by the models of the time `fit`.

        Plants refuse a second sum of the same intervals, so one that has begun is never abandoned.
        If the run cannot wait for it, it finishes in the background.
        """
        deadline = of_run.deadline
        # What had not settled by the refit is left to the runs.
        start, stop = self.federation.grid.slots([fit - self.config.settle, now]).tolist()
        each = deadline.total / _EXCHANGES_OF_MEASUREMENTS
        client = SumClient(self.roster, self.board, deadline.background(each))
        task = asyncio.create_task(self._measurements.extend(client, start, stop, fit))
        self._background.add(task)
        task.add_done_callback(self._background.discard)
        task.add_done_callback(lambda _: self._unreported.extend(failed_checks(client.notes)))
        if (await asyncio.wait([task], timeout=deadline.step(_TIME_FOR_MEASUREMENTS)))[0]:
            task.result()
        failed, self._unreported = self._unreported, []
        of_run.note(*failed)
        if self._live and not failed:
            of_run.note(*late_cells(self._measurements.history, self.federation, stop - 1))

    def _stop_background(self) -> None:
        self.refits.stop()
        for task in self._background:
            task.cancel()


def _log(run: runs.PublishedRun) -> None:
    about = {
        "product": run.product,
        "issued": iso(run.last),
        "revision": run.revision,
        "rounds": len(run.residuals),
        "converged": run.converged,
        "seconds": round(run.seconds, 3),
        "unreconciled": run.unreconciled,
        "estimated": run.estimated,
        "notes": run.notes,
    }
    log.info("published", extra=about)
