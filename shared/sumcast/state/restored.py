"""The mark that a restore leaves in a store, which then lacks all that its node did afterwards."""

import json
from dataclasses import asdict, dataclass

from sumcast.state.store import Store

_SETTING = "restored"


@dataclass(frozen=True)
class Restored:
    """The latest restore of a store."""

    at: int
    """By then the node that the backup was taken of had stopped."""
    backup: int
    """When the backup was made."""
    gates: list[int]
    """The day-ahead gates in the signed federation file that the backup holds."""

    def save(self, store: Store) -> None:
        """Mark the store for good."""
        store.set(_SETTING, json.dumps(asdict(self)).encode())


def restored(store: Store) -> Restored | None:
    """The mark, if the store has one."""
    found = store.setting(_SETTING)
    return Restored(**json.loads(found)) if found else None
