"""The plant's data and models. Reading and fitting run off the event loop."""

import asyncio
import logging
from collections.abc import Sequence

import numpy as np

from sumcast.arrays import Floats
from sumcast.config.federation import Federation
from sumcast.grid import iso
from sumcast.models.site import Host, Site
from sumcast.node.data import Data, DataFiles
from sumcast.node.intraday import MEMORY
from sumcast.node.model import NodeModel
from sumcast.node.notes import keep_notes
from sumcast.protocol.sizes import least_training_rows
from sumcast.recent import RecentFits
from sumcast.schedule import check_span
from sumcast.series import Series
from sumcast.state.pages import Pages
from sumcast.state.store import Store
from sumcast_agent.config import AgentConfig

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
        self._signals = Pages(store, "signals")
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

    async def model(self, at: int) -> NodeModel:
        """The models as of the time `at`. They are fitted once, however many requests wait."""
        check_span(self.federation.grid, at, at)
        return await asyncio.shield(self._fits.task(at, lambda: self._fit(at)))

    def signals(self, first: int, last: int, fit: int) -> Sequence[Series]:
        """The signals for the issues at these slots, but none from a VAR fitted after `fit`."""
        if not self.federation.intraday:
            return ()
        names = [str(h) for h in range(self.federation.intraday.horizons)]
        stored = self._signals.read(["fit", *names], first - MEMORY, last + 1)
        known = stored["fit"].values <= fit
        if not known.any():
            return ()
        return [Series(first - MEMORY, np.where(known, stored[h].values, np.nan)) for h in names]

    def keep_signals(self, first: int, signals: Floats, fit: int) -> None:
        """Store signals of shape (issues, horizons), from the issue at the slot `first` on.

        A colluder can make a signal anything. So a guarded plant keeps only the first for each
        issue, and cuts it to a size at which no one signal outweighs the rest in its model.
        """
        if self.federation.guarded:
            signals = np.clip(signals, -1, 1)
        columns = {str(h): signal for h, signal in enumerate(signals.T)}
        columns["fit"] = np.full(len(signals), float(fit))
        if self.federation.guarded:
            kept = self._signals.read(list(columns), first, first + len(signals))
            taken = np.isfinite(kept["fit"].values)
            columns = {n: np.where(taken, kept[n].values, new) for n, new in columns.items()}
        self._signals.write(first, columns)

    def _note_model(self, faults: Sequence[str]) -> None:
        self._files.notes.set("model", faults)

    async def _fit(self, at: int) -> NodeModel:
        now = self.federation.grid.slot(at)
        products = set(self.config.policy.products) & set(self.federation.products)
        signals = self.signals(now, now, at - 1)
        data = await self.data()
        least_rows = least_training_rows(self.federation)
        model = await asyncio.to_thread(
            NodeModel, self.federation, self.config, data, at, products, signals, least_rows
        )
        # After a restart, the signals that warmed this very fit up are already in the store.
        stored = self._signals.read(["fit"], now - MEMORY, now)["fit"]
        if "intraday" in products and (stored.values >= at).any():
            model.intraday.relearn()
        log.info("fitted", extra={"plant": self.id, "as_of": iso(at)})
        return model
