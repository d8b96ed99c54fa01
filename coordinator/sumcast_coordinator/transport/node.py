"""What the transport needs of the coordinator that it serves."""

from pathlib import Path
from typing import Protocol

from sumcast.config.federation import Federation
from sumcast.enrolment.credentials import Credentials
from sumcast.enrolment.roster import Roster
from sumcast.state.store import Store
from sumcast.wire.channel import Channel
from sumcast_coordinator.config import CoordinatorConfig
from sumcast_coordinator.transport.switchboard import Switchboard


class Node(Protocol):
    """The credentials and the federation change while it runs, so they are read at each use."""

    folder: Path
    config: CoordinatorConfig
    credentials: Credentials
    roster: Roster
    federation: Federation
    store: Store
    board: Switchboard

    async def attend(self, plant: str, channel: Channel) -> None:
        """Greet an authenticated plant and serve it until its stream ends, which always raises."""
