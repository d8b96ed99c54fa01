"""Whether the agent is connected, kept where `sumcast agent status` can read it."""

import json
import sqlite3
import time
from contextlib import suppress
from dataclasses import asdict, dataclass

from sumcast.core.grid import iso
from sumcast.state.store import Store

_SETTING = "link"


@dataclass(frozen=True)
class LinkState:
    """The connection as last recorded."""

    connected: bool = False
    cause: str | None = None
    """Why it is not connected."""
    since: str | None = None


class Link:
    """Whether the agent is connected. Each change is written to the store."""

    def __init__(self, store: Store):
        self._store = store
        self._stored: str | None = ""
        self.connected = False
        self.note("starting")

    def note(self, cause: str | None) -> None:
        """Record why the agent is not connected, or None when it is."""
        self.connected = cause is None
        if cause != self._stored:
            state = LinkState(connected=self.connected, cause=cause, since=iso(int(time.time())))
            with suppress(sqlite3.Error):  # A full disk is reported where it matters.
                self._store.set(_SETTING, json.dumps(asdict(state)).encode())
                self._stored = cause


def last_link(store: Store) -> LinkState:
    """What the agent last recorded."""
    return LinkState(**json.loads(store.setting(_SETTING) or "{}"))
