"""Whether the agent is connected, kept where `sumcast agent status` can read it."""

import json
import sqlite3
import time
from contextlib import suppress
from typing import Any

from sumcast.grid import iso
from sumcast.state.store import Store

_SETTING = "link"


class Link:
    """Writes each change of the connection's state to the store."""

    def __init__(self, store: Store):
        self._store = store
        self._stored: str | None = ""
        self.note("starting")

    def note(self, cause: str | None) -> None:
        """Record why the agent is not connected, or None when it is."""
        if cause != self._stored:
            state = {"connected": cause is None, "cause": cause, "since": iso(int(time.time()))}
            with suppress(sqlite3.Error):  # A full disk is reported where it matters.
                self._store.set(_SETTING, json.dumps(state).encode())
                self._stored = cause


def last_link(store: Store) -> dict[str, Any]:
    """`connected`, `cause` and `since` as last recorded."""
    state: dict[str, Any] = json.loads(store.setting(_SETTING) or "{}")
    return state
