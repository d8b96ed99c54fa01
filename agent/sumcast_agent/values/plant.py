"""The plant's data and models. Reading and fitting run off the event loop."""

import asyncio
import logging
from collections.abc import Sequence

from sumcast.config.federation import Federation
from sumcast.grid import iso
from sumcast.models.site import Host, Site
from sumcast.monitoring.freshness import freshness
from sumcast.monitoring.observed import Freshness
from sumcast.node.data import Data, DataFiles
from sumcast.node.model import NodeModel
from sumcast.node.notes import keep_notes
from sumcast.protocol.sizes import least_training_rows
from sumcast.recent import RecentFits
from sumcast.schedule import check_span
from sumcast.state.store import Store
from sumcast_agent.config import AgentConfig
from sumcast_agent.values.signals import Signals

log = logging.getLogger(__name__)


class Plant:
    """One plant under one signed federation file."""

    def __init__(
        self,
        config: AgentConfig,
        federation: Federation,
        store: Store,
        files: DataFiles | None = None,
    ):
        self.id = config.id
        self.config = config
        self.federation = federation
        self.store = store
        listed = federation.plant[self.id]
        host = Host(config.model_path, self._note_model if config.live else None)
        self.site = Site(listed.kind, listed.capacity_mw, listed.latitude, listed.longitude, host)
        self._files = files or DataFiles(
            config, self.site, federation.grid, config.live, config.availability, node=self.id
        )
        self.signals = Signals(store, federation)
        self._fits: RecentFits[NodeModel] = RecentFits()
        if not files:
            self._files.read()
            keep_notes(store, self._files.notes)

    def apart(self) -> "Plant":
        """The same plant with models of its own and an empty store, and so without signals.

        Models learn as they forecast. What this one does cannot change a value that is shared.
        """
        return Plant(self.config, self.federation, Store.scratch(), self._files)

    async def data(self) -> Data:
        """The plant's files as they are now."""
        data = await self._files.current()
        keep_notes(self.store, self._files.notes)
        return data

    async def freshness(self, now: int) -> Freshness:
        """How far those files reach at the time `now`."""
        await self.data()
        return await freshness(self._files, now)

    async def model(self, at: int) -> NodeModel:
        """The models as of the time `at`. They are fitted once, however many requests wait."""
        check_span(self.federation.grid, at, at)
        return await asyncio.shield(self._fits.task(at, lambda: self._fit(at)))

    def _note_model(self, faults: Sequence[str]) -> None:
        self._files.notes.set("model", faults)

    async def _fit(self, at: int) -> NodeModel:
        now = self.federation.grid.slot(at)
        products = set(self.config.policy.products) & set(self.federation.products)
        signals = self.signals.heard("intraday", now, now, at - 1)
        data = await self.data()
        least_rows = least_training_rows(self.federation)
        model = await asyncio.to_thread(
            NodeModel, self.federation, self.config, data, at, products, signals, least_rows
        )
        # After a restart, the signals that warmed this very fit up are already in the store.
        if "intraday" in products and self.signals.warmed_up(now, at):
            model.intraday.relearn()
        log.info("fitted", extra={"plant": self.id, "as_of": iso(at)})
        return model
