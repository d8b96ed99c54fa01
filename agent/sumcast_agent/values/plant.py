"""The plant's data and pipelines. Reading and long fits run off the event loop."""

import asyncio
import logging
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from sumcast.config.federation import Federation
from sumcast.config.schedule import check_span
from sumcast.core.grid import iso
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.pipeline import Pipeline
from sumcast.inputs.notes import keep_notes
from sumcast.inputs.sources import DataFiles
from sumcast.inputs.table import NodeData
from sumcast.models.site import Host, Site
from sumcast.monitoring.freshness import freshness
from sumcast.monitoring.observed import Freshness
from sumcast.protocol.sizes import least_training_rows
from sumcast.state.store import Store
from sumcast.system.fits import RecentFits, Refitter
from sumcast.system.offload import compute
from sumcast_agent.config import AgentConfig
from sumcast_agent.values.signals import Signals

log = logging.getLogger(__name__)

_PATIENCE = 20.0
"""The seconds for which a live plant waits for a fit on changed history. After that the fit before
serves until it is ready, since a forecast from old data is better than a missed deadline."""

_Refitter = Refitter[Pipeline, ForecastInputs]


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
        least_rows = least_training_rows(federation)
        self._settings = PipelineSettings.of(federation, config, config.policy.products, least_rows)
        self._fits: RecentFits[_Refitter] = RecentFits()
        self._newest: _Refitter | None = None
        if not files:
            self._files.watch(self._follow_sources)
            keep_notes(store, self._files.notes)

    def apart(self) -> "Plant":
        """The same plant with an empty store, and so without signals, and with fits of its own."""
        return Plant(self.config, self.federation, Store.scratch(), self._files)

    async def data(self, *, hurry: bool = True) -> NodeData:
        """The plant's files as they are now. `hurry` first asks quick sources for new rows."""
        data = await self._files.current(hurry=hurry)
        keep_notes(self.store, self._files.notes)
        return data

    async def freshness(self, now: int) -> Freshness:
        """How far those files reach at the time `now`."""
        found = await freshness(self._files, now)
        self._follow_sources()
        return found

    async def fitted(self, at: int, *, hurry: bool = True) -> tuple[Pipeline, NodeData]:
        """The data as it is now, and the pipeline that it gives as of the time `at`."""
        check_span(self.federation.grid, at, at)
        refitter = await asyncio.shield(self._fits.task(at, lambda: self._first_fit(at)))
        data = await self.data(hurry=hurry)
        patience = _PATIENCE if self.config.live else None
        return await refitter.current(self._history(data, at), patience), data

    def _note_model(self, faults: Sequence[str]) -> None:
        self._files.notes.set("model", faults)

    def _follow_sources(self) -> None:
        """Begin a fit on changed history at once, so that it is ready by the next issue."""
        # A note that finds the disk full, or the agent stopped, can wait.
        with suppress(sqlite3.Error):
            keep_notes(self.store, self._files.notes)
            if self._newest and not self._files.catching_up:
                self._newest.check(self._history(self._files.latest, self._newest.fitted.base.at))

    def _history(self, data: NodeData, at: int) -> ForecastInputs:
        return ForecastInputs(data, self.signals.before_fit(at))

    async def _first_fit(self, at: int) -> _Refitter:
        inputs = self._history(await self.data(), at)
        fit = partial(_fit, self.config, self._settings, at)
        refitter = Refitter(await fit(inputs), inputs, fit)
        if self._newest is None or self._newest.fitted.base.at <= at:
            self._newest = refitter
        return refitter


async def _fit(
    config: AgentConfig, settings: PipelineSettings, at: int, inputs: ForecastInputs
) -> Pipeline:
    fit = partial(Pipeline.fit, settings, inputs, at)
    # A backtest has no deadline to keep meanwhile, and threads would slow its short fits.
    rows = len(inputs.data.power.values)
    pipeline = await (asyncio.to_thread(fit) if config.live else compute(rows, fit))
    log.info("fitted", extra={"plant": config.id, "as_of": iso(at)})
    return pipeline
