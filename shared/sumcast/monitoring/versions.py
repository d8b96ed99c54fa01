"""Which version of Sumcast is installed, and which one a node is running.

The two differ between an upgrade and the node's restart. `status` runs in a process of its own,
so a node writes its version in its store when it starts. It never sends it to another node.
"""

from collections.abc import Mapping
from typing import Any

from sumcast import __version__
from sumcast.state.store import Store

_SETTING = "version"


def record_version(store: Store) -> None:
    """Note that this version is starting to run the node."""
    store.set(_SETTING, __version__.encode())


def versions(running: Store | None) -> dict[str, str | None]:
    """The fields of `status`, given the node's store if the node is running.

    `running_version` is None for a stopped node, and for releases before 0.3.0, which record none.
    """
    recorded = running.setting(_SETTING) if running else None
    return {"version": __version__, "running_version": recorded.decode() if recorded else None}


def version_line(status: Mapping[str, Any]) -> str:
    """The same for a terminal."""
    line = f"Version: {status['version']}"
    if status["running"] and status["running_version"] != status["version"]:
        other = status["running_version"] or "an earlier one"
        line += f" is installed, but the node runs {other}. Restart it."
    return line
