"""The agent's background checks: new files, expiry dates, old keys and the age of its data."""

import asyncio
import logging
import time
from collections.abc import Callable

from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.enrolment import credentials as files
from sumcast.enrolment.roster import verify_roster
from sumcast.monitoring.freshness import LOOK_SECONDS
from sumcast.monitoring.observed import Observed
from sumcast.protocol.mode import mode_of
from sumcast.system.files import read_file, stamp
from sumcast_agent.egress.agent import ROTATION_SECONDS, Agent

log = logging.getLogger(__name__)

_WATCH_SECONDS = 5
"""Between looks at the folder. Files are installed by hand, so a few seconds are soon enough."""
_REST_PER_SECOND = 50
"""Seconds of rest for each second that a look at the data took, which holds it to 2% of the
time."""
_LONGEST_REST = 300
"""Seconds. However slow a look is, the age that `status` shows is no older than this."""


async def watch_folder(agent: Agent, ease: float = 1) -> str:
    """Return, with the cause, once a new file calls for a new connection."""
    seen = {names: _stamp(agent, names) for names in _WATCHED}
    while True:
        await asyncio.sleep(ease * _WATCH_SECONDS)
        for names, (take_up, otherwise) in _WATCHED.items():
            if seen[names] == (now := _stamp(agent, names)):
                continue
            seen[names] = now
            try:
                if cause := take_up(agent):
                    return cause
            except InputError as error:
                log.warning(otherwise, extra={"plant": agent.config.id, "cause": str(error)})


async def warn_daily(agent: Agent) -> None:
    """Log what has less than 30 days left. The agent does so itself when it takes up a file."""
    warnings = agent.credentials.warnings()
    while True:
        for warning in warnings:
            log.warning(warning, extra={"plant": agent.config.id})
        await asyncio.sleep(DAY)
        warnings = agent.credentials.warnings() + agent.roster.warnings()


async def rotate_keys(agent: Agent) -> None:
    """Erase old daily keys on time, whether or not the agent is connected."""
    while True:
        await asyncio.sleep(ROTATION_SECONDS)
        try:
            agent.rotate_keys()
        except InputError as error:
            about = {"plant": agent.config.id, "cause": str(error)}
            log.warning("could not rotate the daily keys", extra=about)


async def watch_data(agent: Agent, ease: float = 1) -> None:
    """Keep the age of the plant's data where `status` can read it. It is sent nowhere."""
    started = int(time.time())
    while True:
        began = time.monotonic()
        try:
            found = await agent.plant.freshness(int(time.time()))
            Observed(started, {agent.config.id: found}).keep(agent.store)
        except Exception:
            log.exception("could not look at the plant's data", extra={"plant": agent.config.id})
        # A long file that grows every minute is read again at each look, so look less often.
        rest = _REST_PER_SECOND * (time.monotonic() - began)
        await asyncio.sleep(min(max(rest, ease * LOOK_SECONDS), _LONGEST_REST))


def _stamp(agent: Agent, names: tuple[str, ...]) -> object:
    return stamp(*(agent.folder / name for name in names))


def _certificate(agent: Agent) -> str | None:
    return "the certificate was renewed" if agent.read_credentials() != agent.credentials else None


def _revocations(agent: Agent) -> None:
    agent.read_revocations()
    agent.revocation.check_coordinator()


def _signed_file(agent: Agent) -> str | None:
    """A cause to hang up, if a newer file is guarded or names another coordinator.

    A coordinator that is not trusted must not keep the plant on an old file by staying connected.
    Any other file waits for the next connection, since the coordinator may not have it yet.
    """
    path = agent.folder / files.SIGNED_FEDERATION
    roster = verify_roster(read_file(path, "Install it again."), agent.credentials.root, path)
    replaced = roster.coordinator != agent.roster.coordinator
    urgent = replaced or mode_of(roster.federation).reconnects_for_new_file
    if urgent and roster.serial > agent.roster.serial:
        return "a newer signed federation file was installed"
    return None


_TLS_FILES = (files.AUTHORITY_CERTIFICATE, files.CERTIFICATE, files.TLS_KEY)
_WATCHED: dict[tuple[str, ...], tuple[Callable[[Agent], str | None], str]] = {
    (files.REVOCATIONS,): (_revocations, "keeping the old revocation list"),
    (files.SIGNED_FEDERATION,): (_signed_file, "keeping the old signed federation file"),
    _TLS_FILES: (_certificate, "keeping the old certificate"),
}
"""For some files: what to do when they change, and what to log if they cannot be used."""
