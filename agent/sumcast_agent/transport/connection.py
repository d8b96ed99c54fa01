"""Keep the agent connected: dial out, and dial again with back-off whatever goes wrong."""

import asyncio
import gc
import logging
import random
import sqlite3
import time

import grpc

from sumcast.core.errors import InputError
from sumcast.core.refusals import RefusedError
from sumcast.models.own_class import OwnClassError
from sumcast.protocol.transport import ATTEND, dial
from sumcast.system.service import first_to_end
from sumcast.wire.channel import FramedChannel
from sumcast_agent.egress.agent import Agent
from sumcast_agent.transport.link import Link
from sumcast_agent.transport.watch import watch_folder

log = logging.getLogger(__name__)

_SHORTEST_PAUSE = 0.2
"""Seconds before the first new attempt. Most breaks are a restart or a new signed file."""
_LONGEST_PAUSE = 8.0
"""Seconds. It is below the time that a restarted coordinator waits for its plants."""
_BACK_OFF = 1.5
"""The factor by which the pause grows after each failed attempt."""
_GREETING_SECONDS = 120
"""How long to wait for the coordinator's welcome, which may be greeting thousands of plants."""


async def stay_connected(agent: Agent, link: Link, ease: float = 1) -> None:
    """Serve the coordinator until cancelled. `ease` multiplies the time between looks at files."""
    about = {"plant": agent.config.id, "coordinator": agent.config.coordinator}
    if agent.config.proxy:
        about["proxy"] = agent.config.proxy.address
    pause = _SHORTEST_PAUSE
    last_cause = ""
    while True:
        began = time.monotonic()
        try:
            cause = await first_to_end(watch_folder(agent, ease), _converse(agent, link))
        except grpc.aio.AioRpcError as error:
            cause = f"{error.code().name}: {error.details()}"
        except (EOFError, asyncio.InvalidStateError, grpc.aio.InternalError):
            cause = "the coordinator ended the stream"
        except OwnClassError:
            raise  # It ends a backtest, and dialling again would not mend it.
        except (RefusedError, InputError, sqlite3.Error, OSError) as error:
            cause = str(error) or type(error).__name__
        if time.monotonic() - began > _LONGEST_PAUSE:
            pause = _SHORTEST_PAUSE
            last_cause = ""
        link.note(cause)
        if cause != last_cause:
            log.warning("not connected", extra=about | {"cause": cause})
            last_cause = cause
        # A dead channel sits in a cycle with its tracebacks, and holds memory outside Python.
        gc.collect(1)
        # The jitter keeps a federation from returning all at once.
        await asyncio.sleep(pause * random.uniform(0.5, 1))
        pause = min(_BACK_OFF * pause, _LONGEST_PAUSE)


async def _converse(agent: Agent, link: Link) -> str:
    agent.credentials = agent.read_credentials()
    agent.read_roster()
    agent.read_revocations()
    agent.revocation.check_coordinator()
    config = agent.config
    name = agent.roster.coordinator
    async with dial(config.coordinator, agent.credentials, name, config.proxy) as line:
        call: grpc.aio.StreamStreamCall[bytes, bytes] = line.stream_stream(ATTEND)()
        channel = FramedChannel(call.read, call.write)
        try:
            async with asyncio.timeout(_GREETING_SECONDS):
                # Nothing enters the ledger while there is nobody to send it to.
                await call.wait_for_connection()
                await agent.greet(channel)
            log.info("connected", extra={"plant": agent.config.id, "serial": agent.roster.serial})
            link.note(None)
            await agent.attend(channel)
        except asyncio.InvalidStateError:
            await call.read()  # A write after the end says nothing; a read raises the reason.
        finally:
            call.cancel()
    return "the coordinator ended the stream"
