"""The plant's data and models. Reading, and all but a backtest's short fits, run off the loop."""

import asyncio
import logging
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from sumcast.config.federation import Federation
from sumcast.config.schedule import check_span
from sumcast.core.grid import iso
from sumcast.core.recent import RecentFits
from sumcast.forecast.pipeline import NodeModel
from sumcast.inputs.notes import keep_notes
from sumcast.inputs.sources import DataFiles
from sumcast.inputs.table import NodeData
from sumcast.models.site import Host, Site
from sumcast.monitoring.freshness import freshness
from sumcast.monitoring.observed import Freshness
from sumcast.protocol.sizes import least_training_rows
from sumcast.state.store import Store
from sumcast.system.offload import compute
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
            self.id,
            config,
            self.site,
            federation,
            store.path.parent,
            live=config.live,
            availability=config.availability,
        )
        self.signals = Signals(store, federation)
        self._fits: RecentFits[NodeModel] = RecentFits()
        self._fitted_on = self._files.reach
        if not files:
            self._files.watch(self._follow_sources)
            keep_notes(store, self._files.notes)

    def apart(self) -> "Plant":
        """The same plant with models of its own and an empty store, and so without signals.

        Models learn as they forecast. What this one does cannot change a value that is shared.
        """
        return Plant(self.config, self.federation, Store.scratch(), self._files)

    async def data(self) -> NodeData:
        """The plant's files as they are now."""
        data = await self._files.current()
        keep_notes(self.store, self._files.notes)
        return data

    async def freshness(self, now: int) -> Freshness:
        """How far those files reach at the time `now`."""
        found = await freshness(self._files, now)
        keep_notes(self.store, self._files.notes)
        return found

    async def model(self, at: int) -> NodeModel:
        """The models as of the time `at`. They are fitted once, however many requests wait."""
        check_span(self.federation.grid, at, at)
        self._refit_if_outdated()
        return await asyncio.shield(self._fits.task(at, lambda: self._fit(at)))

    def _note_model(self, faults: Sequence[str]) -> None:
        self._files.notes.set("model", faults)

    def _follow_sources(self) -> None:
        # A note that finds the disk full, or the agent stopped, can wait.
        with suppress(sqlite3.Error):
            keep_notes(self.store, self._files.notes)
            self._refit_if_outdated()

    def _refit_if_outdated(self) -> None:
        """A source that was down at a fit must not be missed until the next."""
        if self._files.has_more_history(self._fitted_on):
            self._fits.renew(self._fit)

    async def _fit(self, at: int) -> NodeModel:
        now = self.federation.grid.slot(at)
        products = set(self.config.policy.products) & set(self.federation.products)
        signals = self.signals.heard("intraday", now, now, at - 1)
        data = await self.data()
        self._fitted_on = self._files.reach
        least_rows = least_training_rows(self.federation)
        fit = partial(
            NodeModel, self.federation, self.config, data, at, products, signals, least_rows
        )
        # A backtest has no deadline to keep meanwhile, and threads would slow its short fits.
        rows = len(data.power.values)
        model = await (asyncio.to_thread(fit) if self.config.live else compute(rows, fit))
        # After a restart, the signals that warmed this very fit up are already in the store.
        if "intraday" in products and self.signals.warmed_up(now, at):
            model.intraday.relearn()
        log.info("fitted", extra={"plant": self.id, "as_of": iso(at)})
        return model
